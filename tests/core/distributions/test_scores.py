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


@pytest.mark.parametrize(
    ("interior", "tails", "degree"),
    [(0, "straight", 1), (3, "straight", 1), (3, "zero", 1), (3, "straight", 3), (2, "zero", 3)],
)
def test_spline_is_its_definition(interior, tails, degree):
    points, straight = np.linspace(-3, 3, 41), tails == "straight"
    for seed in range(4):
        rows, sample = draw(seed)
        errors = slow_m.masses(*rows, np.ones(N))
        knots, heights = slow_m.spline(*errors, interior, straight, degree=degree)
        expected = slow_m.hats(points, knots, straight, degree)[0] @ heights
        score = core.spline_score(0.0, sample, knots=interior, tails=tails, degree=degree)
        np.testing.assert_allclose(at(score, points), expected, atol=1e-9)


def test_the_spline_of_many_rows_is_its_definition_even_in_32_bits():
    """These rows are summed in blocks, for one spline at a time."""
    y, points = np.float32(np.random.default_rng(0).logistic(size=40_001)), np.linspace(-6, 6, 41)
    knots, heights = slow_m.spline(np.sort(np.float64(y)), np.full(y.size, 1 / y.size), 4, degree=3)
    with jax.enable_x64(False):
        sample = core.Sample(np.zeros_like(y), y, np.ones(y.size, bool))
        actual = at(core.spline_score(0.0, sample, knots=4, degree=3), points)
    np.testing.assert_allclose(actual, slow_m.hats(points, knots, degree=3)[0] @ heights, atol=2e-3)


def dealt(folds):
    order = np.argsort(np.argsort(jax.random.bits(jax.random.key(0), (N,), "uint32")))
    return [1.0 * (order % folds == fold) for fold in range(folds)]


def held_out(rows, folds, interior):
    tests = dealt(folds)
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


def penalised_rule(degree, *layouts):
    def rule(rows):
        errors, events = slow_m.masses(*rows, np.ones(N)), rows[1].sum()
        return lambda k: min(slow_m.penalised(*errors, k, events, one, degree) for one in layouts)

    return rule


CRITERIA = {
    "penalised": ({}, penalised_rule(3, "tails", "even")),
    "penalised, linear": ({"degree": 1}, penalised_rule(1, "quantiles", "tails")),
    "cv": ({"knots": "cv", "most_knots": 3}, lambda rows: lambda k: sum(held_out(rows, 4, k))),
    "imputed": ({"knots": "imputed-cv"}, lambda rows: slow_m.imputed_criterion(*rows, dealt(4))),
    "loo": ({"knots": "loo"}, lambda rows: slow_m.imputed_criterion(*rows, np.eye(N))),
    "jin": ({"knots": "jin"}, jins_rule),
}


@pytest.mark.parametrize("rule", CRITERIA)
def test_each_rule_minimises_its_criterion(rule):
    chosen, (settings, criterion) = set(), CRITERIA[rule]
    for seed, errors in enumerate(2 * ["normal", "two-humped", "contaminated"]):
        rows, sample = draw(seed, errors)
        most = settings.get("most_knots", round(0.92 * rows[1].sum() ** (1 / 3)))
        best = min(range(most + 1), key=criterion(rows))
        assert core.spline_score(0.0, sample, **settings).spline.interior == best
        chosen.add(best)
    assert len(chosen) > 1


@pytest.mark.parametrize(
    "settings",
    [{"degree": 2}, {"most_knots": 11}, {"knots": 3, "most_knots": 5}, {"knots": "other-half"}],
)
def test_settings_that_make_no_spline_are_refused(settings):
    with pytest.raises(ValueError, match=list(settings)[-1]):
        core.AdaptiveM(**settings)
    with pytest.raises(ValueError, match=list(settings)[-1]):
        core.spline_score(0.0, draw(0)[1], **settings)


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


@pytest.mark.parametrize("errors", ["normal", "two-humped", "extreme-value"])
def test_the_smooth_forms_are_near_the_exact_ones(errors):
    (y, event, _), sample = draw(0, errors, 2000)
    points = np.quantile(y[event], np.linspace(0.05, 0.95, 30))
    exact, smooth = (core.spline_score(0.0, sample, smooth=smooth) for smooth in (False, True))
    assert smooth.spline.interior == exact.spline.interior
    pairs = [(exact, smooth)]
    exact, smooth = (core.kernel_score(0.0, sample, smooth=smooth) for smooth in (False, True))
    pairs += [(getattr(exact, name), getattr(smooth, name)) for name in ("score", "density")]
    for exact, smooth in pairs:
        expected = at(exact, points)
        assert np.linalg.norm(at(smooth, points) - expected) < 0.05 * np.linalg.norm(expected)
