import jax
import numpy as np
import pytest
from scipy import stats

from jaxsurv import core
from jaxsurv.core.data.sample import unpack
from jaxsurv.core.distributions.masses import masses
from jaxsurv.core.risk.sorted import sorted_cells
from tests import distributions, slow, slow_m
from tests.rows import as_sample, awkward

pytestmark = pytest.mark.usefixtures("x64")

N = 100


def draw(seed, errors="two-humped", n=N):
    """Truncated and censored errors, as columns and as a sample whose slope is to be 0."""
    cohort = distributions.cohort(np.random.default_rng(seed), distributions.ERRORS[errors], n)
    rows = cohort.y - cohort.x[:, 0], cohort.event, cohort.entry - cohort.x[:, 0]
    return rows, core.Sample(np.zeros(n), *rows[:2], entry=rows[2])


@jax.jit
def at(function, points):
    return function(points)


@jax.jit
def row_masses(sample):
    _, outcomes = unpack(sample)
    return masses(sorted_cells(outcomes), outcomes).mass


@pytest.mark.parametrize("seed", range(10))
def test_masses_are_their_definition(seed):
    rows = awkward(seed)
    values, expected = slow_m.masses(rows.y, rows.event, rows.entry, rows.weights)
    actual = (rows.y == values[:, None]) @ np.asarray(row_masses(as_sample(rows)))
    np.testing.assert_allclose(actual, expected, atol=1e-12)


@pytest.mark.parametrize(("interior", "tails"), [(0, "straight"), (3, "straight"), (3, "zero")])
def test_spline_is_its_definition(interior, tails):
    points = np.linspace(-3, 3, 41)
    for seed in range(4):
        rows, sample = draw(seed)
        errors = slow_m.masses(*rows, np.ones(N))
        knots, heights = slow_m.spline(*errors, interior, tails == "straight")
        expected = slow_m.hats(points, knots, tails == "straight")[0] @ heights
        score = core.spline_score(0.0, sample, knots=interior, tails=tails)
        np.testing.assert_allclose(at(score, points), expected, atol=1e-9)


def held_out(rows, folds, interior):
    order = np.argsort(np.argsort(jax.random.bits(jax.random.key(0), (N,), "uint32")))
    tests = [1.0 * (order % folds == fold) for fold in range(folds)]
    fits = [slow_m.spline(*slow_m.masses(*rows, 1 - test), interior) for test in tests]
    return [slow_m.risk(*fit, *slow_m.masses(*rows, t)) for fit, t in zip(fits, tests, strict=True)]


def first_minimum(values, start=0):
    return next((k for k in range(start, 10) if values[k] < values[k + 1]), 10)


def jins_rule(rows):
    found = [
        first_minimum(half) for half in np.transpose([held_out(rows, 2, k) for k in range(11)])
    ]
    u, mass = slow_m.masses(*rows, np.ones(N))
    fits = [slow_m.spline(u, mass, k) for k in range(11)]
    scores = [slow_m.hats(u, knots)[0] @ heights for knots, heights in fits]
    mass = mass * (fits[0][0][0] <= u) * (u <= fits[0][0][-1])
    change = [0] + [
        np.mean([mass @ (scores[j] - scores[k]) ** 2 for j in range(k)]) for k in range(1, 11)
    ]
    chosen = min(first_minimum(change, max(min(found), 1)), max(found) ** 2)
    return lambda k: abs(k - chosen)


def penalised_rule(rows):
    errors, events = slow_m.masses(*rows, np.ones(N)), rows[1].sum()
    return lambda k: min(slow_m.penalised(*errors, k, events, leaning) for leaning in (False, True))


CRITERIA = {
    "penalised": penalised_rule,
    "cv": lambda rows: lambda k: sum(held_out(rows, 4, k)),
    "loo": lambda rows: slow_m.leave_one_out(*rows),
    "jin": jins_rule,
}


@pytest.mark.parametrize("rule", CRITERIA)
def test_each_rule_minimises_its_criterion(rule):
    chosen = set()
    for seed, errors in enumerate(2 * ["normal", "two-humped", "contaminated"]):
        rows, sample = draw(seed, errors)
        best = min(range(round(0.92 * rows[1].sum() ** (1 / 3)) + 1), key=CRITERIA[rule](rows))
        assert core.spline_score(0.0, sample, knots=rule).spline.interior == best
        chosen.add(best)
    assert len(chosen) > 1


def test_leave_one_out_states_its_limit():
    with pytest.raises(ValueError, match="4,096 rows"):
        core.spline_score(0.0, draw(0, n=5000)[1], knots="loo")


@pytest.mark.parametrize("values", [np.arange(10.0), np.repeat([1.0, 2.0], [99, 1]), np.ones(100)])
def test_few_events_or_tied_knots_fall_back_to_a_straight_line(values):
    padded, real = np.resize(values, N), np.arange(N) < len(values)
    score = core.spline_score(0.0, core.Sample(np.zeros(N), padded, real, weights=real))
    assert score.fallback
    np.testing.assert_allclose(
        at(score, padded)[real], (values - values.mean()) / (values.var() or 1), atol=1e-9
    )


def test_kernel_estimates_are_their_definition():
    (y, event, entry), sample = draw(0, "normal")
    steps = [
        (u, h) for u, risk, _, _, h in slow.hazards(y, event, entry, np.ones(N)) if risk.sum() > 2
    ]
    (u, hazard), points, width = np.transpose(steps), np.linspace(-1.5, 1.5, 7), 0.8
    v = np.clip((points[:, None] - u) / width, -1, 1)
    level = 15 / 16 * (1 - v**2) ** 2 @ hazard / width
    slope = -15 / 4 * v * (1 - v**2) @ hazard / width**2
    estimate = core.kernel_score(0.0, sample, bandwidth=width)
    np.testing.assert_allclose(at(estimate.hazard, points), level, rtol=0.005)
    np.testing.assert_allclose(at(estimate.score, points), level - slope / level, atol=0.02)
    assert np.isnan(at(estimate.density, 100.0))


def test_a_large_sample_recovers_the_normal_distribution():
    _, sample = draw(0, "normal", 50_000)
    points, kernel = np.linspace(-1.5, 1.5, 7), core.kernel_score(0.0, sample)
    np.testing.assert_allclose(at(core.spline_score(0.0, sample), points), points, atol=0.1)
    np.testing.assert_allclose(at(kernel.score, points), points, atol=0.2)
    np.testing.assert_allclose(at(kernel.density, points), stats.norm.pdf(points), atol=0.02)
    hazard = stats.norm.pdf(points) / stats.norm.sf(points)
    np.testing.assert_allclose(at(kernel.hazard, points), hazard, rtol=0.1)
