import jax
import numpy as np
import pytest

from jaxsurv import core
from tests import designs, slow, slow_m
from tests.rows import SIZE, as_sample, awkward

pytestmark = pytest.mark.usefixtures("x64")

COEF = np.array([0.5, -1.0])


def identity(u):
    return u


def falling(z):
    return -jax.numpy.tanh(z)


METHODS = {
    "buckley-james": (core.BuckleyJames(), identity, {}),
    "huber": (core.Huber(c=1.0, location=0.5), lambda u: np.clip(u - 0.5, -1, 1), {}),
    "custom": (core.CustomM(falling, scale=2.0, location=0.0), lambda u: 2 * np.tanh(u / 2), {}),
    "late taper": (core.BuckleyJames(taper=core.MTaper(d=0.5)), identity, {"d": 0.5}),
    "both tapers": (
        core.BuckleyJames(taper=core.MTaper(c=0.7, d=0.0)),
        identity,
        {"c": 0.7, "d": 0},
    ),
}


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("closed", [False, True])
def test_exact_score_is_minus_the_papers(name, closed):
    method, psi, tapers = METHODS[name]
    for seed in range(6):
        rows = awkward(seed)
        expected = slow_m.m_score(psi, COEF, **vars(rows), closed=closed, **tapers)
        actual = core.score(method, COEF, as_sample(rows, closed_entry=closed))
        np.testing.assert_allclose(actual, -expected, atol=1e-9)


@pytest.mark.parametrize(
    "method",
    [core.BuckleyJames(taper=core.MTaper(c=0.5, d=0.5)), core.Huber(), core.AdaptiveRank()],
)
def test_binned_score_is_within_a_tenth_of_a_deviation_of_the_exact(method):
    cohort = designs.base(np.random.default_rng(0), 2000)
    sample, coef = cohort.sample(), cohort.slopes + 0.05
    exact, binned = (core.score(method, coef, sample, smooth=smooth) for smooth in (False, True))
    deviation = np.sqrt(np.diag(core.score_variance(method, coef, sample)))
    assert np.abs((binned - exact) / deviation).max() < 0.1 < 1 < np.abs(exact / deviation).max()


@pytest.mark.parametrize(
    ("method", "weight"),
    [
        (core.Gehan(), lambda u, rows: slow.risk_set(u, *rows[::2], rows[3], False) @ rows[3]),
        (core.BuckleyJames(), lambda u, rows: slow_m.tail_mean(identity, u, *rows, False) - u),
    ],
)
def test_variance_and_statistic_are_the_papers(method, weight):
    for seed in range(5):
        rows = awkward(seed, whole_weights=True)
        sample = as_sample(rows, weight_type="frequency")
        variance, score = (
            slow_m.variance(weight, COEF, **vars(rows)),
            core.score(method, COEF, sample),
        )
        np.testing.assert_allclose(core.score_variance(method, COEF, sample), variance, rtol=1e-9)
        statistic = score @ np.linalg.solve(variance, score)
        assert core.score_statistic(method, COEF, sample) == pytest.approx(statistic)


@pytest.mark.parametrize("clustered", [False, True])
def test_weights_and_clusters_get_the_sum_of_squared_contributions(clustered):
    # Log-rank's weight does not depend on the rows' weights, so a contribution is w dS/dw.
    rows, method = awkward(0), core.LogRank(taper=None)
    units = np.arange(SIZE) % 8 if clustered else np.arange(SIZE)

    def score(unit, step):
        nudged = vars(rows) | {"weights": rows.weights * (1 + step * (units == unit))}
        return slow.score(lambda level, at_risk: 1, COEF, **nudged)

    parts = np.array([(score(unit, 1e-6) - score(unit, -1e-6)) / 2e-6 for unit in set(units)])
    sample = as_sample(rows, cluster=units if clustered else None)
    np.testing.assert_allclose(
        core.score_variance(method, COEF, sample), parts.T @ parts, rtol=1e-6
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: core.Huber(c=0), "^c must be positive, not 0"),
        (lambda: core.Huber(location=np.inf), "location must be finite, not inf"),
        (lambda: core.CustomM(identity, scale=-1), "scale must be positive, not -1"),
        (lambda: core.MTaper(c=-1), "c and d of 0 or more, not -1"),
        (lambda: core.AdaptiveM(knots="many"), "knots must be one of .* not 'many'"),
        (lambda: core.AdaptiveM(folds=1), "folds must be a whole number from 2 to 100, not 1"),
        (lambda: core.AdaptiveM(tails="flat"), "tails must be 'straight' or 'zero', not 'flat'"),
        (lambda: core.AdaptiveRank(bandwidth=0), "bandwidth must be positive, not 0"),
    ],
)
def test_impossible_settings_raise(make, message):
    with pytest.raises(ValueError, match=message):
        make()
