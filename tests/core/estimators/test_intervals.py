"""Interval censoring in the core: Turnbull's curve, and the conditional Gehan fit."""

from dataclasses import replace
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxsurv import core
from jaxsurv.core.data.sample import unpack
from jaxsurv.core.distributions.npmle.curve import turnbull, turnbull_variances
from jaxsurv.core.equation.intervals import IntervalEquation
from jaxsurv.core.equation.weighting import GehanWeighting
from jaxsurv.core.models.centring import Centring
from jaxsurv.core.models.linear import BoundLinear
from jaxsurv.core.risk import hazard
from jaxsurv.core.risk.binned import Axis
from tests import designs, slow_intervals, stepwise
from tests.interval_designs import DESIGNS
from tests.rows import SIZE, awkward

pytestmark = pytest.mark.usefixtures("x64")

GEHAN, KEY = core.Gehan(), jax.random.key(0)
ROWS = 400
AXIS = 0.237, 1.5, 8.0  # off the rows' grid, as the score has a kink where a row is at a knot
curve_of, variances_of = jax.jit(turnbull), jax.jit(turnbull_variances)


def mixed(seed):
    """Tied, truncated, weighted and padded rows: exact, and censored in all three ways."""
    rows, rng = awkward(seed), np.random.default_rng([3, seed])
    lower = np.maximum(rows.y - rng.choice([0, 0, 0.25, 1, 2, np.inf], SIZE), rows.entry)
    ends = np.where(rows.event, lower, rows.y), np.where(rows.event, rows.y, np.inf)
    return SimpleNamespace(x=rows.x, ends=(*ends, rows.entry), weights=rows.weights)


def as_sample(rows, **options):
    """With rubbish in the padding, which nothing may read."""
    lower, upper, entry = (np.where(rows.weights == 0, np.nan, end) for end in rows.ends)
    event = np.isfinite(rows.ends[1])
    return core.Sample(
        rows.x, lower, event, upper=upper, entry=entry, weights=rows.weights, **options
    )


def visits(seed, name="Entries"):
    return DESIGNS[name](np.random.default_rng(seed), ROWS).sample()


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_the_curve_has_the_greatest_likelihood(seed, closed):
    rows = mixed(seed)
    curve = jax.device_get(curve_of(as_sample(rows, closed_entry=closed), -np.inf)[0])
    jumps = np.diff(curve.cumulative_hazard, prepend=0).clip(0, 1)
    own = slow_intervals.curve_likelihood(
        curve.time, jumps, *rows.ends, rows.weights, closed=closed
    )
    best = slow_intervals.turnbull(*rows.ends, rows.weights, closed=closed)
    assert [own, curve.log_likelihood] == pytest.approx([best, best], abs=1e-6)
    assert_allclose(curve.survival, np.cumprod(1 - jumps), atol=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_with_no_intervals_the_curve_is_the_product_limit(seed):
    rows = awkward(seed)
    rows.ends = rows.y, np.where(rows.event, rows.y, np.inf), rows.entry
    ours, fitted, before, _ = curve_of(as_sample(rows), -1.0)
    outcome = {"entry": rows.entry, "weights": rows.weights, "start": -1.0}
    plain = jax.device_get(core.product_limit(rows.y, rows.event, **outcome))
    alive = np.isfinite(plain.time) & (plain.time >= -1) & (plain.survival > 0)
    steps = np.searchsorted(ours.time, plain.time).astype(np.int32)
    se = ours.survival[steps] * np.sqrt(variances_of(fitted, None, before, steps))
    assert_allclose(ours.survival_at(plain.time)[alive], plain.survival[alive], atol=1e-8)
    assert_allclose(se[alive], plain.se[alive], atol=1e-6)


@pytest.mark.parametrize("cluster", [None, np.arange(SIZE) // 3], ids=["rows", "clusters"])
def test_the_curves_errors_are_the_infinitesimal_jackknifes(cluster):
    rows, units = mixed(0), np.arange(SIZE) if cluster is None else cluster
    curve, fitted, before, _ = curve_of(as_sample(rows), -2.0)
    steps = np.flatnonzero((curve.survival > 0.05) & (curve.survival < 1)).astype(np.int32)

    def nudged(unit, step):
        weights = rows.weights * (1 + step * (units == unit))
        return np.log(curve_of(replace(as_sample(rows), weights=weights), -2.0)[0].survival[steps])

    influence = np.array([(nudged(u, 1e-4) - nudged(u, -1e-4)) / 2e-4 for u in np.unique(units)])
    assert len(steps) > 5
    assert_allclose(variances_of(fitted, cluster, before, steps), (influence**2).sum(0), rtol=1e-4)


@pytest.mark.parametrize("name", DESIGNS)
def test_the_search_converges_whatever_the_weights(name):
    rng = np.random.default_rng(0)
    for spread in np.linspace(0, 2, 10):
        rows = DESIGNS[name](rng, SIZE)
        rows = replace(rows, entry=np.zeros(SIZE) if rows.entry is None else rows.entry)
        sample = rows.sample(weights=np.exp(spread * rng.normal(size=SIZE)))
        assert curve_of(sample, -np.inf)[1].maximum.gap < 1e-9


@jax.jit
def equation_at(coef, sample):
    """The score, its Jacobian, and the rows' weights times its derivative in them."""
    x, outcomes = unpack(sample)
    model, axis = (
        BoundLinear.of(x, outcomes, Centring.COLUMNS_ONLY),
        Axis(*map(jax.numpy.array, AXIS)),
    )
    start = hazard.SplineLikelihood.of(outcomes, axis).maximum()
    parts = GehanWeighting(), model, outcomes.with_left_events()
    equation, unit = IntervalEquation(*parts, axis=axis, heights=start), np.eye(2)
    found = equation.linearise(coef, axis)
    return found.score, found.jacobian(unit), -equation.row_influence(coef, axis, unit), model.x


@pytest.mark.parametrize("seed", range(4))
def test_the_score_and_its_derivatives_are_the_definitions(seed):
    rows, coef = mixed(seed), np.array([0.3, -0.2])
    score, jacobian, influence, x = jax.device_get(equation_at(coef, as_sample(rows)))
    kept = rows.weights > 0

    def slow(coef, weights=rows.weights):
        ends = ((end - rows.x @ coef)[kept] for end in rows.ends)
        found = slow_intervals.gehan_score(x.T[kept], *ends, weights[kept], AXIS)
        return found * weights[kept].mean() ** 2

    size = np.linalg.norm(influence)
    assert_allclose(score, slow(coef), atol=1e-4 * size)
    rises = [(slow(coef + step) - slow(coef - step)) / 2e-3 for step in 1e-3 * np.eye(2)]
    assert_allclose(jacobian, np.transpose(rises), atol=0.01 * np.abs(jacobian).max())
    # The prior's weight follows the total, so this change keeps the total as it is.
    change = np.random.default_rng(0).normal(size=SIZE) * kept
    change -= np.average(change, weights=rows.weights)
    up, down = (slow(coef, rows.weights * (1 + step * change)) for step in (1e-2, -1e-2))
    assert_allclose(influence @ change, (up - down) / 2e-2, atol=0.01 * size)


def test_pooling_many_rows_moves_no_score_by_a_hundredth_of_its_error(monkeypatch):
    sample = DESIGNS["Half of the events exact"](np.random.default_rng(0), 8000).sample()

    def parts():
        def by_row(sample):
            x, outcomes = unpack(sample)
            rows = outcomes.shifted(designs.SLOPES[:2] @ x)
            likelihood = hazard.SplineLikelihood.of(rows, hazard.hazard_axis(rows))
            return x * likelihood.scores(h := likelihood.maximum(), h * likelihood.at_risk)

        return np.asarray(jax.jit(by_row)(sample))

    pooled = parts()
    monkeypatch.setattr(hazard, "_POOLS", 100)
    moved = np.abs((parts() - pooled).sum(axis=1)) / np.linalg.norm(pooled, axis=1)
    assert 0 < moved.max() < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_with_no_intervals_the_fit_is_gehans(seed):
    plain = designs.base(np.random.default_rng(seed), ROWS, p=2).sample()
    usual, ours = (stepwise.fit(GEHAN, rows) for rows in (plain, replace(plain, upper=plain.y)))
    assert np.abs((ours.coef - usual.coef) / usual.se).max() < 0.1
    assert_allclose(ours.se, usual.se, rtol=0.1)


def test_the_fit_is_unbiased_and_its_errors_are_its_spread():
    name = "Entries, dependent visits, skewed errors"
    fits = [stepwise.fit(GEHAN, visits(seed, name)) for seed in range(100)]
    coef, se = (np.array([getattr(result, name) for result in fits]) for name in ("coef", "se"))
    # Each bound is 3.5 Monte Carlo errors.
    assert np.abs((coef.mean(axis=0) - designs.SLOPES[:2]) / coef.std(axis=0)).max() < 0.35
    assert_allclose(se.mean(axis=0), coef.std(axis=0), rtol=0.25)


def out_of_order():
    """With the ends of one row swapped, and with two stray ends."""
    sample, first = visits(0), np.arange(ROWS) == np.argmax(visits(0).event)
    return [
        replace(sample, upper=np.where(first, sample.y - 1, sample.upper)),
        replace(sample, entry=np.where(first, sample.y + 1e-3, sample.entry)),
        replace(sample, event=sample.event & ~first),
    ]


def batch_in_32_bits():
    """The same rows; in other units; and `out_of_order`."""
    sample = visits(0)
    times = {name: 3 * getattr(sample, name) - 2 for name in ("y", "upper", "entry")}
    samples = [sample, replace(sample, x=100 * (sample.x + 5), **times), *out_of_order()]

    def fit_and_median(rows):
        fit = core.fit(GEHAN, rows)
        outcome = {"entry": rows.entry, "upper": rows.upper}
        curve = core.residual_curve(rows.x @ fit.coef, rows.y, rows.event, **outcome)
        return fit, curve.quantile(rows.x[:1] @ fit.coef, 0.5)[0]

    with jax.enable_x64(False):
        batch = designs.stacked(samples)
        return jax.device_get(jax.jit(jax.vmap(fit_and_median))(batch))


@pytest.mark.usefixtures("side_by_side")
def test_origins_units_batches_and_32_bits_change_nothing():
    (fits, medians), usual = batch_in_32_bits(), stepwise.fit(GEHAN, visits(0))
    assert fits.coef.dtype == medians.dtype == np.float32
    units = np.array([[1], [100 / 3]])
    assert np.abs((fits.coef[:2] * units - usual.coef) / usual.se).max() < 0.02
    assert_allclose(fits.se[:2] * units, [usual.se] * 2, rtol=0.01)
    assert medians[1] == pytest.approx(3 * medians[0] - 2, abs=0.02)
    assert medians[0] == pytest.approx(visits(0).x[0] @ designs.SLOPES[:2], abs=0.15)
    assert fits.status[2:].tolist() == [core.Status.INVALID_INPUT] * 3
    assert np.isnan([fits.coef[2:, 0], medians[2:]]).all()


def test_ends_out_of_order_give_no_numbers():
    for fit in (stepwise.fit(GEHAN, sample) for sample in out_of_order()):
        assert fit.status == core.Status.INVALID_INPUT
        assert np.isnan(fit.coef).all()


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_level_that_is_always_censored_one_way_is_unidentified(side):
    sample = visits(0)
    level = sample.event & (sample.y == sample.entry) if side == "left" else ~sample.event
    sample.x[:, 0] = level & (np.arange(ROWS) % 2 == 0)
    result = stepwise.fit(GEHAN, sample)
    assert result.status == core.Status.UNIDENTIFIED
    assert result.suspect.tolist() == [True, False]


COEF = np.array([0.5, -0.5])
NEED_EXACT_TIMES = {
    "logrank": lambda rows: core.fit(core.LogRank(), rows),
    "huber": lambda rows: core.fit(core.Huber(), rows),
    "taper": lambda rows: core.fit(core.Gehan(taper=core.Taper()), rows),
    "smooth": lambda rows: core.fit(GEHAN, rows, smooth=True),
    "scale": lambda rows: core.fit(GEHAN, rows, model=core.LocationScale(1)),
    "score": lambda rows: core.score(GEHAN, COEF, rows),
    "smooth score": lambda rows: core.score(GEHAN, COEF, rows, smooth=True),
    "score_variance": lambda rows: core.score_variance(GEHAN, COEF, rows),
    "conditional_tau": core.conditional_tau,
    "distance": lambda rows: core.distance(core.MinDistance(), COEF, rows),
    "distance_test": lambda rows: core.distance_test(KEY, core.MinDistance(), COEF, rows),
    "goodness_of_fit": lambda rows: core.goodness_of_fit(KEY, COEF, rows),
    "kernel_score": lambda rows: core.kernel_score(COEF, rows),
    "spline_score": lambda rows: core.spline_score(COEF, rows),
    "signed_masses": core.signed_masses,
    "dabrowska_masses": lambda rows: core.dabrowska_masses(rows, rows.event),
}


@pytest.mark.parametrize("name", NEED_EXACT_TIMES)
def test_nothing_takes_an_interval_for_an_exact_time(name):
    with pytest.raises(ValueError, match=r"interval.censor|no upper"):
        jax.eval_shape(NEED_EXACT_TIMES[name], visits(0))


def test_upper_takes_no_other_kind_of_row():
    sample, labels = visits(0, "One visit"), np.arange(ROWS) % 2
    for name in "stratum", "left_censored":
        with pytest.raises(ValueError, match="upper cannot be combined"):
            replace(sample, **{name: labels})
    doubly = replace(sample, upper=None, left_censored=labels, stratum=labels)
    with pytest.raises(ValueError, match="with no strata"):
        core.fit(GEHAN, doubly)
