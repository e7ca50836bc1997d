"""The map (1.6) from a complete-data score function."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

from jaxsurv import core
from tests import slow
from tests.rows import as_sample, awkward

pytestmark = pytest.mark.usefixtures("x64")


def normal_psi(u):
    return stats.norm.ppf(u) - integrate.quad(stats.norm.ppf, u, 1)[0] / (1 - u)


@pytest.mark.parametrize(
    ("method", "psi"),
    [
        (core.LinearRank(lambda u: 2 * u - 1), lambda u: u - 1),
        (core.LinearRank(lambda u: -1 - jnp.log1p(-u)), lambda u: -1),
        (core.LinearRank(jax.scipy.special.ndtri), normal_psi),
        (core.NormalScores(), normal_psi),
    ],
    ids=["wilcoxon", "log-rank", "by quadrature", "normal"],
)
def test_the_map_gives_the_known_weights(method, psi):
    levels = np.array([0.001, 0.1, 0.5, 0.9, 0.999])
    weights, sign = jax.jit(lambda: (method.psi_above(1 - levels), method.orientation()))()
    np.testing.assert_allclose(weights, [psi(u) for u in levels], rtol=1e-6)
    assert sign == -1


@pytest.mark.parametrize("seed", range(3))
def test_normal_scores_are_equation_1_5(seed):
    rows, coef = awkward(seed), np.array([0.5, -1])
    n = (rows.weights > 0).sum()
    expected = slow.score(
        lambda f, _: normal_psi((n * f + 1) / (n + 1)), coef, **vars(rows), taper=slow.default_taper
    )
    ours = core.score(core.NormalScores(), coef, as_sample(rows))
    np.testing.assert_allclose(ours, expected, rtol=1e-6)
