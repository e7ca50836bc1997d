import chex
import jax
import numpy as np
import pytest

from jaxsurv import core
from tests import designs

pytestmark = pytest.mark.usefixtures("x64")


def test_folds_of_nearly_one_size_share_a_program_and_keep_their_results():
    @jax.jit
    @chex.assert_max_traces(n=1)
    def score(sample):
        return core.score(core.Peto(), np.ones(3), sample)

    rows = designs.base(np.random.default_rng(0))
    folds = [rows.take(np.arange(n)).sample() for n in (300, 399, 400)]
    padded = [score(core.pad(fold)) for fold in folds]
    np.testing.assert_allclose(padded[-1], core.score(core.Peto(), np.ones(3), folds[-1]))
    assert not np.allclose(padded[0], padded[1])


def test_every_column_and_setting_is_kept_under_jit_too():
    sample = core.Sample.right_truncated(
        [[1.0, 2], [3, 4]], [1.0, 2], [5.0, 6], cluster=[7, 8], weights=[2, 3]
    )
    for padded in (core.pad(sample), jax.jit(core.pad)(sample), core.pad(core.pad(sample))):
        chex.assert_trees_all_equal(jax.tree.map(lambda column: column[:2], padded), sample)
        assert (padded.x.shape, padded.weights.sum()) == ((256, 2), 5)


def test_columns_of_other_lengths_are_refused():
    with pytest.raises(ValueError, match="must have 3 rows"):
        core.pad(core.Sample([1, 2], [1.0, 2, 3], [1, 1, 1]))
