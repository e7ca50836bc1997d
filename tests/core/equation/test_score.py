from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxsurv import core
from jaxsurv.core.data.sample import unpack
from jaxsurv.core.risk.binned import anchored_axis, fitted_axis
from tests import designs, slow
from tests.rows import as_sample, awkward

pytestmark = pytest.mark.usefixtures("x64")


def bump(level):
    return 1 + level * (1 - level)


METHODS = {
    "gehan": (core.Gehan(), lambda level, at_risk: at_risk, slow.no_taper),
    "tapered gehan": (core.Gehan(taper=core.Taper()), lambda f, y: y, slow.default_taper),
    "logrank": (core.LogRank(), lambda f, y: 1, slow.default_taper),
    "plain logrank": (core.LogRank(taper=None), lambda f, y: 1, slow.no_taper),
    "peto": (core.Peto(), lambda f, y: 1 - f, slow.default_taper),
    "plain grho": (core.GRho(1.5, taper=None), lambda f, y: (1 - f) ** 1.5, slow.no_taper),
    "paper": (
        core.CustomRank(bump, taper=core.PaperTaper(c=0.1, lam=0.05)),
        lambda f, y: bump(f),
        slow.paper_taper(0.1, 0.05),
    ),
}


def coef_for(seed):
    return np.random.default_rng(seed).integers(-2, 3, 2) / 2


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize(("closed", "weight_type"), [(False, "sampling"), (True, "frequency")])
def test_exact_score_is_the_papers(name, closed, weight_type):
    method, weight, taper = METHODS[name]
    frequency = weight_type == "frequency"
    for seed in range(25):
        rows, coef = awkward(seed, whole_weights=frequency), coef_for(seed)
        sample = as_sample(rows, closed_entry=closed, weight_type=weight_type)
        options = {"closed": closed, "taper": taper, "frequency": frequency}
        expected = slow.score(weight, coef, **vars(rows), **options)
        np.testing.assert_allclose(core.score(method, coef, sample), expected, atol=1e-9)


@pytest.mark.parametrize("name", METHODS)
def test_binned_score_is_its_definition(name):
    method, weight, taper = METHODS[name]
    for seed in range(10):
        rows, coef = awkward(seed), coef_for(seed)
        axis = axis_at(coef, as_sample(rows), anchored_axis)
        grid = {"centre": axis.centre.item(), "scale": axis.scale.item()}
        expected = slow.binned_score(
            weight, coef, **vars(rows), **grid, intervals=float(axis.intervals), taper=taper
        )
        actual = core.score(method, coef, as_sample(rows), smooth=True)
        np.testing.assert_allclose(actual, expected, atol=1e-9)


@partial(jax.jit, static_argnames="kind")
def axis_at(coef, sample, kind=fitted_axis):
    columns, outcomes = unpack(sample)
    return kind(outcomes.shifted(coef @ columns))


@pytest.mark.parametrize("outlier", [0, 1e3, 1e12])
def test_axis_finds_the_median_and_iqr_despite_an_outlier(outlier):
    y = np.append(np.random.default_rng(0).normal(5, 2, 999), outlier)
    axis = axis_at(np.zeros(1), core.Sample(y, y, np.ones(1000)))
    lower, median, upper = np.quantile(y, [0.25, 0.5, 0.75])
    assert axis.centre == pytest.approx(median, abs=0.1)
    assert axis.scale == pytest.approx((upper - lower) / 1.35, rel=0.1)


@pytest.mark.parametrize("tie", [0.0, 7.3])
def test_axis_falls_back_to_the_deviation_when_ties_leave_no_iqr(tie):
    y = np.append(np.full(900, tie), np.linspace(-9, 20, 100))
    assert axis_at(np.zeros(1), core.Sample(y, y, np.ones(1000))).scale == pytest.approx(y.std())


def test_equal_rows_stay_tied_whatever_the_rounding():
    rng = np.random.default_rng(3)
    x = rng.normal(size=(4, 5))[rng.integers(0, 4, 203)]
    y, coef = rng.integers(0, 3, 203) / 10, rng.normal(size=5)
    rows = {"x": x, "y": y, "event": rng.random(203) < 0.7, "entry": y - 1, "weights": np.ones(203)}
    expected = slow.score(lambda f, y: 1, coef, **rows)
    actual = core.score(core.LogRank(taper=None), coef, core.Sample(**rows))
    np.testing.assert_allclose(actual, expected, atol=1e-9)


def test_three_rows_by_hand():
    # At 1, rows 0 and 1 are at risk; row 2 enters then. At 2, rows 1 and 2 are.
    sample = core.Sample([0, 1, 4], [1, 2, 3], [1, 1, 0], entry=[0, 0, 1])
    assert core.score(core.Gehan(), [0], sample) == pytest.approx((0 - 1) + (1 - 4))
    assert core.score(core.Peto(taper=None), [0], sample) == pytest.approx(-0.5 - 0.5 * 1.5)


def test_right_truncation_compares_each_event_with_the_earlier_ones_that_could_reach_it():
    rows, coef = awkward(0), coef_for(1)
    limit = rows.y + np.arange(len(rows.y)) % 5 / 4
    e, reach = rows.y - rows.x @ coef, limit - rows.x @ coef
    pairs = (e[None, :] <= e[:, None]) & (e[:, None] <= reach[None, :])
    expected = np.einsum("ij,ijk->k", pairs, rows.x[None, :] - rows.x[:, None])
    sample = core.Sample.right_truncated(rows.x, rows.y, limit)
    np.testing.assert_allclose(core.score(core.Gehan(), coef, sample), expected, atol=1e-9)


@pytest.mark.parametrize("smooth", [False, True])
def test_no_entries_are_entries_at_minus_infinity(smooth):
    rows = awkward(0)
    rows.entry[:] = -np.inf
    plain = core.Sample(rows.x, rows.y, rows.event, weights=rows.weights)
    scores = [core.score(core.Peto(), [1, 0], s, smooth=smooth) for s in (plain, as_sample(rows))]
    np.testing.assert_allclose(*scores, atol=1e-10)


def test_estimators_with_the_same_fields_do_not_share_a_program():
    sample, jitted = as_sample(awkward(0)), jax.jit(core.score)
    for method, weight, taper in 3 * list(METHODS.values()):
        expected = slow.score(weight, np.zeros(2), **vars(awkward(0)), taper=taper)
        np.testing.assert_allclose(jitted(method, np.zeros(2), sample), expected, atol=1e-9)


def test_vmap_over_rho_spans_logrank_and_peto():
    sample, coef = as_sample(awkward(1)), np.zeros(2)
    grid = jax.vmap(lambda rho: core.score(core.GRho(rho), coef, sample))(jnp.array([0.0, 1.0]))
    ends = [core.score(method, coef, sample) for method in (core.LogRank(), core.Peto())]
    np.testing.assert_allclose(grid, ends, atol=1e-10)


def test_grho_has_a_finite_gradient_where_the_curve_is_zero():
    gradient = jax.grad(lambda s: core.GRho(0.5).rank_weight(s, s).sum())(jnp.array([0.25, 0.0]))
    np.testing.assert_allclose(gradient, [1, 0])


def test_the_smooth_scores_derivative_matches_a_difference_of_exact_scores():
    cohort = designs.base(np.random.default_rng(0), 4000)
    sample, slopes, step = cohort.sample(), cohort.slopes, 0.05 * np.eye(3)
    slope = jax.jacrev(lambda b: core.score(core.Gehan(), b, sample, smooth=True))(slopes)
    exact = jax.vmap(lambda b: core.score(core.Gehan(), b, sample))
    difference = (exact(slopes + step) - exact(slopes - step)).T / 0.1
    np.testing.assert_allclose(slope, difference, atol=0.03 * np.abs(difference).max())


def test_the_smooth_scores_derivative_does_not_depend_on_the_covariates_origins():
    cohort = designs.base(np.random.default_rng(0), 4000)
    samples = (
        core.Sample(cohort.x + origin, cohort.y, cohort.event, entry=cohort.entry)
        for origin in (0, 60)
    )
    slope = jax.jacrev(lambda b, sample: core.score(core.Gehan(), b, sample, smooth=True))
    np.testing.assert_allclose(*(slope(cohort.slopes, sample) for sample in samples), rtol=1e-6)


def test_the_exact_score_refuses_a_derivative():
    with pytest.raises(TypeError, match="smooth=True"):
        jax.grad(lambda b: core.score(core.Gehan(), b, as_sample(awkward(0))).sum())(jnp.zeros(2))


@pytest.mark.parametrize(
    ("column", "value"),
    [("y", np.nan), ("x", np.inf), ("entry", 99), ("weights", -1), ("event", 2)],
)
def test_an_invalid_row_makes_the_score_nan(column, value):
    rows = awkward(0)
    rows.event = rows.event.astype(int)
    getattr(rows, column)[np.argmax(rows.weights)] = value
    assert np.isnan(core.score(core.Gehan(), np.zeros(2), as_sample(rows))).all()


@pytest.mark.parametrize("column", ["x", "y", "event", "entry", "weights"])
def test_shapes_never_broadcast(column):
    rows = vars(awkward(0))
    rows[column] = rows[column][:1] if column == "x" else rows[column][:, None]
    with pytest.raises(ValueError, match="has shape"):
        core.score(core.Gehan(), np.zeros(2), core.Sample(**rows))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: core.GRho(-1.0), "rho must be 0 or more, not -1"),
        (lambda: core.Taper(lower=3, upper=3), "Taper needs 0 <= lower < upper, not 3 and 3"),
        (lambda: core.PaperTaper(c=1, lam=0), "0 < lam <= 1, not 1 and 0"),
        (lambda: core.Sample([1], [1], [1], weight_type="counts"), "weight_type must .* 'counts'"),
    ],
)
def test_impossible_settings_raise(make, message):
    with pytest.raises(ValueError, match=message):
        make()
