import jax
import numpy as np
import pytest

from jaxsurv.runtime.memo import Memo
from jaxsurv.runtime.parallel import in_chunks


def draw(_=None):
    return np.asarray(jax.random.uniform(jax.random.key(0), (1, 2)))


@pytest.mark.parametrize(
    ("setting", "value"),
    [(jax.threefry_partitionable, False), (jax.default_prng_impl, "rbg"), (jax.enable_x64, True)],
)
def test_workers_draw_the_numbers_that_their_caller_would(setting, value):
    usual, memo = draw(), Memo()
    with setting(value):
        wanted = draw()
        found = in_chunks(draw, 3, 1, serial=False, label="Drawing")
        memo.begin("early", draw)
    assert not np.array_equal(wanted, usual)
    np.testing.assert_array_equal([*found, *memo.get("early", list)], [*wanted] * 4)
