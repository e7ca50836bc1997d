"""Yang (1997): the weighted curves, the criteria, the search and the test of fit."""

import itertools
from dataclasses import replace
from functools import cache, partial
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxsurv import core
from tests import designs, papers, slow_yang, stepwise
from tests.rows import SIZE, as_sample, awkward, spoilt

pytestmark = pytest.mark.usefixtures("x64")

DEFAULT = core.MinDistance()
PAPER = core.MinDistance(curve_weights="paper")
SLOPES = np.array([1.0, -1.0])
ROWS = 256
KEY = jax.random.key(0)


def cohort(seed, *, square=0.0, used=ROWS):
    """With entries, censoring and padding, so that one program serves every test."""
    rng = np.random.default_rng(seed)
    x = np.column_stack([rng.normal(size=4 * ROWS), rng.random(4 * ROWS) < 0.5])
    life = x @ SLOPES + square * x[:, 0] ** 2 + rng.normal(size=4 * ROWS)
    entry, end = rng.normal(-3, 1.5, 4 * ROWS), rng.normal(1, 1.5, 4 * ROWS)
    y = np.minimum(life, end)
    seen = np.flatnonzero(y > entry)[:ROWS]
    weights = 1.0 * (np.arange(ROWS) < used)
    return SimpleNamespace(
        x=x[seen], y=y[seen], event=(life <= end)[seen], entry=entry[seen], weights=weights
    )


def changed(rows, **columns):
    return SimpleNamespace(**vars(rows) | columns)


def fit(rows):
    return stepwise.fit(DEFAULT, as_sample(rows))


@cache
def fit_of(seed):
    return fit(cohort(seed))


def check(rows, coef):
    return jax.device_get(core.goodness_of_fit(KEY, coef, as_sample(rows), replicates=199))


@pytest.mark.parametrize("seed", range(5))
def test_weighted_curves_are_equations_2_3_and_8(seed):
    rows = awkward(seed)
    d = (rows.x + 1) * rows.weights[:, None]
    dirty = spoilt(rows)
    curves = core.generalised_product_limit(dirty.y, rows.event, d, entry=dirty.entry)
    times = np.unique(rows.y[d.any(axis=1)])
    np.testing.assert_array_equal(curves.time[: times.size], times)
    assert np.isinf(curves.time[times.size :]).all()
    for column, ours in zip(d.T, curves.survival.T, strict=True):
        expected = slow_yang.curve(times, rows.y, rows.event, rows.entry, column)
        np.testing.assert_allclose(ours[: times.size], expected, atol=1e-12)
    hazards, cov = slow_yang.hazards(times, rows.y, rows.event, rows.entry, d)
    np.testing.assert_allclose(curves.cumulative_hazard[: times.size], hazards, atol=1e-12)
    np.testing.assert_allclose(curves.cov[: times.size], cov, atol=1e-12)


def test_the_hazards_covariance_is_their_spread():
    found, x = [], np.random.default_rng(0).random(SIZE)
    d = np.column_stack([x**2, 1 - x])
    for life in np.random.default_rng(1).exponential(size=(1000, SIZE)):
        curves = core.generalised_product_limit(life, life < 3, d, entry=0 * life)
        place = np.searchsorted(np.asarray(curves.time), 0.7) - 1
        found.append([np.asarray(part)[place] for part in (curves.cumulative_hazard, curves.cov)])
    hazards, cov = map(np.array, zip(*found, strict=True))
    scale = np.sqrt(np.outer(*[hazards.var(axis=0)] * 2))
    # 3.5 Monte Carlo errors of a variance.
    np.testing.assert_allclose(cov.mean(axis=0) / scale, np.cov(hazards.T) / scale, atol=0.16)


def test_equal_weights_give_the_product_limit_curve_and_negative_ones_nan():
    rows = awkward(0)
    d = np.tile([1.0, 7.0], (rows.y.size, 1))
    curves = core.generalised_product_limit(rows.y, rows.event, d, entry=rows.entry)
    plain = core.product_limit(rows.y, rows.event, entry=rows.entry)
    np.testing.assert_allclose(curves.survival.T, [plain.survival] * 2, atol=1e-12)
    d[3, 0] = -1
    assert np.isnan(
        core.generalised_product_limit(rows.y, rows.event, d, entry=rows.entry).survival
    ).all()


@pytest.mark.parametrize("entries", [False, True])
@pytest.mark.parametrize("curve_weights", ["paper", "whitened"])
@pytest.mark.parametrize("measure", ["lebesgue", "estimated"])
def test_the_criteria_are_their_definitions(measure, curve_weights, entries):
    method = core.MinDistance(measure=measure, curve_weights=curve_weights)
    for seed, coef in itertools.product(range(4), np.array([[0.5, -1], [0.317, 0.829]])):
        rows = awkward(seed)
        rows.x += 1
        dirty = vars(spoilt(rows))
        if not entries:
            rows.entry = dirty["entry"] = None
        expected = slow_yang.distance(coef, rows, measure=measure, paper=curve_weights == "paper")
        assert core.distance(method, coef, core.Sample(**dirty)) == pytest.approx(expected, 1e-7)


POINTS = [(-2, 0), (0, 3), (1, 3), (2.1, 4)]


def own_matrix(rows):
    """With rubbish in the padding."""
    d = np.column_stack([rows.x + 1, rows.x[:, 0] ** 2])
    return np.where(rows.weights[:, None] > 0, d, np.nan)


@pytest.mark.parametrize(
    ("measure", "slow_measure", "curve_weights"),
    [
        ("estimated", "estimated", "paper"),
        (jnp.tanh, np.tanh, "paper"),
        (POINTS, lambda t: np.interp(t, *np.transpose(POINTS)), "whitened"),
    ],
    ids=["estimated", "function", "points"],
)
def test_a_matrix_measure_and_end_of_ones_own(measure, slow_measure, curve_weights):
    for seed, end in itertools.product(range(3), [0.5, 1.6]):
        rows, coef = awkward(seed), np.array([0.5, -1])
        d = own_matrix(rows)
        method = core.MinDistance(
            measure=measure, curve_weights=curve_weights, curve_matrix=d, end=end
        )
        expected = slow_yang.distance(
            coef, rows, measure=slow_measure, paper=curve_weights == "paper", matrix=d, end=end
        )
        assert core.distance(method, coef, as_sample(rows)) == pytest.approx(expected, 1e-7)
    d[np.argmax(rows.weights)] = np.nan
    assert np.isnan(core.distance(replace(method, curve_matrix=d), coef, as_sample(rows)))


def test_a_measure_that_falls_gives_no_distance():
    assert np.isnan(core.distance(core.MinDistance(measure=jnp.cos), SLOPES, as_sample(awkward(0))))


def test_frequencies_count_as_copies_in_the_criterion():
    rows, coef = awkward(0, whole_weights=True), np.array([0.5, -1])
    copies = np.repeat(np.arange(rows.y.size), rows.weights.astype(int))
    repeated = SimpleNamespace(**{name: column[copies] for name, column in vars(rows).items()})
    repeated.weights = np.ones(copies.size)
    expected = slow_yang.distance(coef, repeated, measure="lebesgue", paper=False)
    ours = core.distance(DEFAULT, coef, as_sample(rows, weight_type="frequency"))
    assert ours == pytest.approx(expected, 1e-7)


def test_the_papers_weights_must_not_be_negative():
    assert np.isnan(core.distance(PAPER, [0.5, -1.0], as_sample(awkward(0))))
    sample = papers.stanford(0)
    centred = core.Sample(sample.x - [40, 0], sample.y, sample.event, weights=sample.weights)
    result = core.fit(PAPER, centred)
    assert result.status == core.Status.INVALID_INPUT
    assert result.suspect.tolist() == [True, False]


@pytest.mark.parametrize(("least_days", "bound"), [(10, 0.1094), (0, 0.1466)])
def test_the_stanford_fit_is_as_near_as_the_papers(least_days, bound):
    sample = papers.stanford(least_days)
    coef = np.asarray(core.fit(PAPER, sample).coef)
    assert slow_yang.distance(coef, sample, measure="lebesgue", paper=True) <= bound
    assert coef[0] > 0 > coef[1]


def test_steps_that_climb_do_not_lead_to_a_false_minimum():
    """With the paper's weights, (23) is lowest where both Stanford slopes have the wrong sign."""
    method = core.MinDistance(measure="estimated", curve_weights="paper")
    result = core.fit(method, papers.stanford(0))
    assert result.coef[0] > 0 > result.coef[1]
    assert result.status == core.Status.WEAK_ROOT


@pytest.mark.parametrize("seed", range(3))
def test_the_fit_is_near_the_best_point_of_a_grid(seed):
    rows = cohort(seed)
    result = fit_of(seed)
    offsets = np.array(list(itertools.product(np.linspace(-2, 2, 21), repeat=2)))
    trials = np.asarray(result.coef + offsets * result.se)
    distances = jax.vmap(core.distance, (None, 0, None))(DEFAULT, trials, as_sample(rows))
    assert result.status == core.Status.ROOT
    assert np.abs(offsets[np.argmin(distances)]).max() <= 0.6


def test_estimates_are_unbiased_and_their_errors_are_their_spread():
    fits = [fit_of(seed) for seed in range(150)]
    coef, se = (np.array([getattr(result, name) for result in fits]) for name in ("coef", "se"))
    spread = coef.std(axis=0)
    # Each bound is 3.5 Monte Carlo errors.
    assert np.abs((coef.mean(axis=0) - SLOPES) / spread).max() < 0.29
    np.testing.assert_allclose(se.mean(axis=0), spread, rtol=0.2)


@pytest.mark.parametrize("scale", [(1000, 0.01), (-2, 1)])
def test_the_default_ignores_origins_and_units(scale):
    rows = cohort(0)
    usual = fit_of(0)
    moved = changed(
        rows, x=(rows.x + np.array([50, -3])) * scale, y=3 * rows.y + 7, entry=3 * rows.entry + 7
    )
    result = fit(changed(moved, weights=40 * rows.weights))
    np.testing.assert_allclose(result.coef * np.array(scale) / 3, usual.coef, rtol=1e-6)
    np.testing.assert_allclose(result.se * np.abs(np.array(scale)) / 3, usual.se, rtol=1e-6)


def test_the_order_of_the_rows_and_of_the_padding_changes_nothing():
    rows = cohort(0, used=200)
    order = np.random.default_rng(0).permutation(ROWS)
    shuffled = SimpleNamespace(**{name: column[order] for name, column in vars(rows).items()})
    usual, result = fit(rows), fit(shuffled)
    np.testing.assert_allclose(result.coef, usual.coef, rtol=1e-8)
    np.testing.assert_allclose(result.influence, usual.influence[order], atol=1e-8)
    assert not usual.influence[200:].any()


def test_a_flat_criterion_is_reported():
    """With a constant hazard after entry, every slope fits as well as any other."""
    statuses = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        entry, wait = rng.uniform(0, 3, ROWS), rng.exponential(size=ROWS)
        rows = changed(cohort(seed), y=entry + np.minimum(wait, 1), event=wait < 1, entry=entry)
        result = fit(rows)
        statuses.append(int(result.status))
        assert np.isnan(result.coef).all() == (not result.converged)
    assert core.Status.FLAT in statuses
    assert statuses.count(core.Status.ROOT) <= 3


def test_faults_of_the_data_are_reported():
    rows = cohort(0)
    collinear = changed(rows, x=rows.x[:, :1] * [1, 2])
    invalid = changed(rows, entry=rows.y + 1)
    assert fit(collinear).status == core.Status.UNIDENTIFIED
    assert fit(invalid).status == core.Status.INVALID_INPUT
    assert not fit(changed(rows, event=np.zeros(ROWS, bool))).converged
    assert np.isnan(core.distance(DEFAULT, SLOPES, as_sample(invalid)))
    assert all(np.isnan(check(bad, SLOPES).p_value) for bad in (collinear, invalid))
    assert np.isnan(check(rows, np.full(2, np.nan)).p_value)


def test_bad_settings_are_refused():
    with pytest.raises(ValueError, match="measure must be one of"):
        core.MinDistance(measure="counting")
    for settings in ({"measure": [(0, 1), (1, 0)]}, {"end": np.nan}, {"curve_matrix": "age"}):
        with pytest.raises(ValueError, match=next(iter(settings))):
            core.MinDistance(**settings)
    for settings, words in [
        ({"curve_matrix": np.ones((300, 2))}, "a row for each"),
        ({"curve_matrix": np.ones(ROWS)}, "a column for each"),
        ({"curve_formula": "age"}, "is for aft"),
    ]:
        with pytest.raises(ValueError, match=words):
            core.distance(core.MinDistance(**settings), SLOPES, as_sample(cohort(0)))
    with pytest.raises(TypeError, match="MinDistance"):
        core.distance(core.Gehan(), SLOPES, as_sample(cohort(0)))
    with pytest.raises(ValueError, match="replicates"):
        core.goodness_of_fit(KEY, SLOPES, as_sample(cohort(0)), replicates=0)
    with pytest.raises(ValueError, match="smooth=True"):
        core.fit(DEFAULT, as_sample(cohort(0)), smooth=True)


def test_p_values_are_even_when_the_model_holds():
    tests = [check(cohort(seed), fit_of(seed).coef) for seed in range(100)]
    for p in np.array([[test.p_value, test.paper_p_value] for test in tests]).T:
        # Each bound is 3.5 Monte Carlo errors.
        assert p.mean() == pytest.approx(0.5, abs=0.1)
        assert (p <= 0.05).mean() < 0.127


def test_only_the_test_with_squares_sees_a_missing_square():
    tests = [check(rows, fit(rows).coef) for rows in map(partial(cohort, square=0.3), range(20))]
    assert sum(test.p_value <= 0.05 for test in tests) >= 17
    assert sum(test.paper_p_value <= 0.05 for test in tests) <= 8


def test_the_tests_ignore_units():
    rows = cohort(0)
    usual, moved = check(rows, SLOPES), check(changed(rows, x=rows.x * 50), SLOPES / 50)
    np.testing.assert_allclose(jax.tree.leaves(moved), jax.tree.leaves(usual), rtol=1e-6)
    shifted = check(changed(rows, x=rows.x + 9), SLOPES)
    assert shifted.statistic == pytest.approx(usual.statistic)
    assert shifted.p_value == usual.p_value


def test_yangs_statistic_is_his_distance_at_the_fit():
    rows = cohort(0, used=200)
    rows.x[:, 1] += 2
    shifted = rows.x - [rows.x[:200, 0].min(), 0]
    expected = slow_yang.distance(SLOPES, rows, measure="lebesgue", paper=True, matrix=shifted)
    assert check(rows, SLOPES).paper_statistic == pytest.approx(expected, 1e-7)


def by_distance(rows, coef):
    return jax.device_get(core.distance_test(KEY, DEFAULT, coef, as_sample(rows), replicates=199))


def test_the_distance_test_holds_its_level_and_has_power():
    p = np.array([by_distance(cohort(seed), SLOPES).p_value for seed in range(100)])
    # Each bound is 3.5 Monte Carlo errors.
    assert p.mean() == pytest.approx(0.5, abs=0.1)
    assert (p <= 0.05).mean() < 0.127
    wrong = by_distance(rows := cohort(0), coef := SLOPES + np.array([0.5, 0]))
    assert wrong.p_value <= 0.01
    expected = slow_yang.distance(coef, rows, measure="lebesgue", paper=False)
    assert wrong.statistic == pytest.approx(expected, 1e-7)
    assert np.isnan(by_distance(changed(rows, entry=rows.y + 1), SLOPES).p_value)


def test_copies_in_one_cluster_are_no_new_evidence():
    half = cohort(0, used=ROWS // 2)
    place = np.arange(ROWS) % (ROWS // 2)
    twice = SimpleNamespace(**{name: column[place] for name, column in vars(half).items()})
    sample = as_sample(twice, cluster=place)
    clustered = core.goodness_of_fit(KEY, SLOPES, sample, replicates=199)
    assert clustered.p_value == pytest.approx(check(half, SLOPES).p_value, abs=0.05)
    assert check(twice, SLOPES).p_value < clustered.p_value


@pytest.mark.usefixtures("side_by_side")
def test_a_32_bit_batch_matches():
    cohorts = [cohort(0), cohort(1, used=200)]
    samples = designs.stacked(map(as_sample, cohorts))

    def analyse(sample):
        test = core.goodness_of_fit(KEY, SLOPES, sample, replicates=199)
        return core.fit(DEFAULT, sample), test

    with jax.enable_x64(False):
        fits, tests = jax.device_get(jax.jit(jax.vmap(analyse))(samples))
    assert fits.coef.dtype == tests.p_value.dtype == np.float32
    for place, rows in enumerate(cohorts):
        expected = fit(rows)
        assert np.abs((fits.coef[place] - expected.coef) / expected.se).max() < 0.05
        np.testing.assert_allclose(fits.se[place], expected.se, rtol=0.01)
        assert tests.p_value[place] == pytest.approx(check(rows, SLOPES).p_value, abs=0.011)
