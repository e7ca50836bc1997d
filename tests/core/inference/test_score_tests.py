"""The score test against its definition, and the search against profiles that are known."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from jaxsurv import core
from jaxsurv.analysis.fit.profiles import LiveProfile, StoredProfile
from jaxsurv.analysis.solving import fit_sample
from jaxsurv.core.equation.score import Equation
from jaxsurv.core.equation.weighting import PowerWeighting
from jaxsurv.core.inference.score_tests import ScoreTester
from jaxsurv.core.models.problem import standard_problem
from jaxsurv.runtime.programs import Effort, in_stages, run, seeded_key
from tests import designs, slow
from tests.rows import SIZE, as_sample, awkward

CLUSTER = np.arange(SIZE) // 4


def solved(method, sample):
    settings = {"variance": True, "for_bootstrap": False}
    sample = replace(sample, weights=np.ones(len(sample.y)))  # as a frame's, to share its programs
    fit, found = fit_sample(method, core.pad(sample), seeded_key(0), Effort.FULL, **settings)
    return fit, found.tester


def at_zero(sample, combinations):
    """Any combinations of the scores will do, so no root is needed."""
    problem = standard_problem(sample)
    equation = Equation(PowerWeighting(by_risk_set=True), problem.model, problem.outcomes)
    return ScoreTester.of(equation, problem, None, problem.origin, combinations, combinations)


def slow_moments(columns, rows, copies, units):
    """Gehan's score at slopes of zero, and its martingale, plain-hazard and robust variances."""
    weights, (martingale, plain), parts = rows.weights, np.zeros((2, 2, 2)), np.zeros((SIZE, 2))
    for _, risk, dying, _, hazard in slow.hazards(rows.y, rows.event, rows.entry, weights):
        weight = weights[risk].sum()
        centred = (columns - np.average(columns[risk], axis=0, weights=weights[risk])) * weight
        parts += (weights * (dying - hazard * risk))[:, None] * centred
        spread = (centred[risk].T * weights[risk] ** 2 / copies[risk]) @ centred[risk]
        martingale += hazard * spread
        plain += copies[dying].sum() / copies[risk].sum() * spread
    totals = parts[copies > 0] / np.sqrt(copies[copies > 0, None])
    if units is not None:
        totals = np.array([parts[units == unit].sum(axis=0) for unit in np.unique(units)])
    return parts.sum(axis=0), martingale, plain, totals.T @ totals


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("tested", [[True, False], [True, True]], ids=["single", "joint"])
@pytest.mark.parametrize("kind", ["plain", "entries", "frequency", "sampling", "heavy", "cluster"])
def test_the_statistic_is_as_defined(seed, tested, kind):
    rows = awkward(seed, whole_weights=kind == "frequency")
    used, joint = rows.weights > 0, all(tested)
    if kind in ("plain", "entries"):
        rows.weights = 1.0 * used
    if kind == "plain":
        rows.entry = np.full(SIZE, -np.inf)
    if kind == "heavy":
        rows.weights[np.argmax(used)] = 30.0 * 4**seed
    units, copies = CLUSTER if kind == "cluster" else None, 1.0 * used
    options = {"weight_type": "frequency"} if kind == "frequency" else {"cluster": units}
    copies = rows.weights if kind == "frequency" else copies
    combinations = np.array([[1.0, -0.3], [0.2, 2.0]])
    tester = run(at_zero, as_sample(rows, **options), combinations, rows=0)
    with in_stages(rows=0):
        found = tester.statistic(np.array(tested), np.zeros(2), single=not joint)

    columns = rows.x / tester.scale @ combinations.T
    score, martingale, _, robust = slow_moments(columns, rows, copies, units)

    def against(variance, score=score):
        return score[tested] @ np.linalg.solve(variance[np.ix_(tested, tested)], score[tested])

    events = copies[rows.event].sum()
    factor = 1 if kind == "cluster" else (events - 1) / events
    wanted = {
        "plain": [martingale],
        "entries": [martingale, robust],
        "frequency": [martingale, robust],
        "heavy": [martingale, robust],
    }.get(kind, [robust])
    if joint and kind in ("plain", "entries", "frequency"):
        wanted = [(martingale + robust) / 2]
    wanted = factor * min(map(against, wanted))
    if kind == "heavy":
        columns = rows.x @ np.linalg.inv(np.cov(rows.x[used].T))
        other, _, plain, _ = slow_moments(columns, rows, copies, units)
        wanted = min(wanted, against(0.4 * plain, other))
    assert found == pytest.approx(wanted, rel=1e-8)


@pytest.mark.parametrize("method", [core.Gehan(), core.LogRank(), core.Huber()], ids=repr)
def test_a_refit_solves_the_other_equations_and_keeps_the_tested_slope(method):
    rows = designs.base(np.random.default_rng(0), 200)
    rows.x[:, 2] += rows.x[:, 1]
    _, tester = solved(method, rows.sample())
    tested, others = np.arange(8) == 1, [0, 2]
    start = np.where(tested, 0, tester.estimate)
    with in_stages(rows=0):
        coef = tester.refit(tested, start)
        scores = [tester.equation.score(at, None)[others] for at in (start, coef)]
    jacobian = np.linalg.inv(tester.inverse_jacobian[:3, :3])[np.ix_(others, others)]
    errors = np.diag(np.linalg.inv(tester.precision))[others] ** 0.5
    before, after = (abs(np.linalg.solve(jacobian, score) / errors).max() for score in scores)
    assert (coef[1], before > 2, after < 0.3) == (0, True, True)


def profile(z_at, estimate, events=100):
    """`z_at` takes a distance in standard errors, which are 1."""
    distances = np.union1d(np.sinh(np.linspace(-9, 9, 20_001)), [-estimate])
    return StoredProfile(
        *map(np.float64, (estimate, 1)), events, estimate + distances, z_at(distances)
    )


@pytest.mark.parametrize(
    ("z_at", "estimate", "ends"),
    [
        (abs, 5.0, [5 - 1.96, 5 + 1.96]),
        (lambda d: abs(d) * np.where(d > 0, 0.01, 3), 5.0, [5 - 1.96 / 3, 5 + 196]),
        (lambda d: np.minimum(abs(d), np.where(d > 0, 1.5, 9)), 5.0, [5 - 1.96, np.inf]),
        (lambda d: abs(d) * (abs(d) < 4), -0.5, [-0.5 - 1.96, -0.5 + 1.96]),  # accepts far out
        (lambda d: 3.0 * (abs(d + 40) < 0.1), 40.0, [0.1, np.inf]),  # rejects only near zero
        (lambda d: abs(d) * (abs(d) < 4), 6.0, [-np.inf, 6 + 1.96]),  # accepts zero, past a ridge
    ],
)
def test_the_search_finds_the_ends_of_a_known_profile(z_at, estimate, ends):
    found = profile(z_at, estimate)
    assert_allclose(found.interval(0.05), ends, atol=0.01 if estimate < 40 else 0.6)
    assert found.unbounded(0.05).tolist() == np.isinf(ends).tolist()


@pytest.mark.parametrize("events", [100, 5000])
def test_any_profile_gives_intervals_that_agree_with_p(events):
    rng, alphas = np.random.default_rng(0), [0.5, 0.2, 0.05, 0.01, 0.001]
    for _ in range(60):
        knots, noise = np.linspace(-8, 8, 60), rng.choice([0.03, 0.3, 2]) * rng.normal(size=60)
        found = profile(
            lambda d, k=knots, n=noise: abs(d + np.interp(d, k, n)), 2.5 * rng.normal(), events
        )
        lower, upper = np.array([found.interval(alpha) for alpha in alphas]).T
        assert ((lower > 0) | (upper < 0)).tolist() == [found.p_value < a for a in alphas]
        assert (lower < found.estimate).all()
        assert (found.estimate < upper).all()
        if events == 100:
            assert (lower[1:] <= lower[:-1]).all()
            assert (upper[1:] >= upper[:-1]).all()


def test_the_compiled_search_gives_the_stepwise_ones_ends(x64):
    sample = designs.base(np.random.default_rng(0), 200).sample()
    fit, tester = solved(core.LogRank(), sample)
    slopes = zip(fit.coef, fit.se, np.eye(8, dtype=bool), strict=False)
    profiles = [LiveProfile(coef, se, 100, tester, tested) for coef, se, tested in slopes]
    ends = core.score_interval(core.LogRank(), replace(fit, influence=None), sample, alpha=0.1)
    assert np.abs((ends - np.array([one.interval(0.1) for one in profiles])).T / fit.se).max() < 0.1
    for one, pair in zip(profiles, ends, strict=True):
        coef, trend = one.start
        z = [one.test(end, coef + (end - one.estimate) * trend).z for end in np.asarray(pair)]
        assert_allclose(z, -special.ndtri(0.05), atol=0.1)
