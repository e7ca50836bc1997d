"""Fits by the M-estimators and the adaptive ones. All samples have one shape, to share programs."""

from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxsurv import core
from jaxsurv.core.data.padding import pad_rows
from tests import designs, distributions, papers, stepwise

pytestmark = pytest.mark.usefixtures("x64")

ROWS = 400
METHODS = {
    "buckley-james": core.BuckleyJames(),
    "huber": core.Huber(),
    "adaptive": core.AdaptiveM(),
    "adaptive-rank": core.AdaptiveRank(),
    "weighted least squares": core.WeightedLeastSquares(),
}
EACH = pytest.mark.parametrize("name", METHODS)


def cohort(seed=0, errors="logistic"):
    return distributions.cohort(np.random.default_rng(seed), distributions.ERRORS[errors], ROWS, 3)


def complete(seed):
    rows = designs.complete_cauchy(np.random.default_rng(seed))
    return replace(rows, entry=np.full(ROWS, -np.inf))


def sample_of(rows, weights=None, cluster=None):
    weights = np.ones(ROWS) if weights is None else 1.0 * weights
    return rows.sample(weights=weights, cluster=np.arange(ROWS) if cluster is None else cluster)


def fit(name, rows, *, seed=0, **options):
    return stepwise.fit(METHODS[name], sample_of(rows, **options), seed=seed)


@cache
def usual(name):
    return fit(name, cohort())


def with_ones(x):
    return np.column_stack([np.ones(len(x)), x])


@pytest.mark.parametrize("name", ["buckley-james", "weighted least squares"])
def test_complete_data_give_least_squares_and_its_sandwich(name):
    rows, weights = complete(0), np.random.default_rng(0).uniform(0.5, 2, ROWS)
    design = with_ones(rows.x)
    hat = np.linalg.solve(design.T * weights @ design, design.T * weights)
    influence = (hat * (rows.y - design @ hat @ rows.y)).T
    result = fit(name, rows, weights=weights)
    assert_allclose([result.intercept, *result.coef], hat @ rows.y, rtol=1e-8)
    assert_allclose(result.influence, influence[:, 1:], atol=1e-8)
    sandwich = influence.T @ influence * ROWS / (ROWS - 1)
    assert_allclose(result.cov, sandwich[1:, 1:], rtol=1e-6)
    assert_allclose(result.joint_cov, sandwich, rtol=1e-6)
    assert result.unseen_tail == 0


@pytest.mark.parametrize("rows", [399, 400])
def test_complete_data_give_hubers_reweighted_least_squares(rows):
    data = complete(1)
    design, y, coef = with_ones(data.x[:rows]), data.y[:rows], np.zeros(4)
    for _ in range(200):
        size = np.abs(y - design @ coef)
        weights = np.minimum(1, 1.345 * np.median(size) / 0.6745 / size)
        coef = np.linalg.solve(design.T * weights @ design, design.T * weights @ y)
    result = fit("huber", data, weights=np.arange(ROWS) < rows)
    assert_allclose([result.intercept, *result.coef], coef, atol=0.001 * result.se.min())


@EACH
def test_units_origins_and_the_size_of_weights_change_nothing_else(name):
    rows, scale = cohort(), np.array([1e5, -1e-4, 3.0])
    shift = np.array([2, -50, 1e3]) * scale
    moved = replace(rows, x=rows.x * scale + shift, y=7 * rows.y + 100, entry=7 * rows.entry + 100)
    first, second = usual(name), fit(name, moved, weights=np.full(ROWS, 1e6))
    assert first.status == core.Status.ROOT
    assert_allclose(second.coef * scale / 7, first.coef, rtol=1e-6)
    assert_allclose(second.se * np.abs(scale) / 7, first.se, rtol=1e-5)
    if name != "adaptive-rank":
        assert second.intercept + shift @ second.coef == pytest.approx(7 * first.intercept + 100)


@EACH
def test_padding_may_stand_anywhere_and_hold_anything(name):
    rows, real = cohort(), np.arange(ROWS) % 3 > 0
    spoilt = replace(rows, y=np.where(real, rows.y, np.nan))
    order = np.argsort(~real, kind="stable")
    first = fit(name, spoilt, weights=real)
    second = fit(name, rows.take(order), weights=real[order])
    assert_allclose(first.coef, second.coef, rtol=1e-7)
    assert_allclose(first.se, second.se, rtol=1e-6)
    assert not first.influence[~real].any()


@pytest.mark.parametrize("name", ["buckley-james", "huber", "weighted least squares"])
def test_influence_predicts_the_effect_of_leaving_a_row_out(name):
    whole = usual(name)
    rows = np.argsort(-np.abs(whole.influence[:, 0]))[3:23]
    changes = [
        whole.coef[0] - fit(name, cohort(), weights=np.arange(ROWS) != row).coef[0] for row in rows
    ]
    line = stats.linregress(whole.influence[rows, 0], changes)
    assert line.rvalue > 0.95
    assert line.slope == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("name", list(METHODS)[:4])
def test_repeated_rows_in_clusters_gain_no_precision(name):
    index = np.repeat(np.arange(ROWS // 2), 2)
    clustered = fit(name, cohort().take(index), cluster=index)
    pairs = clustered.influence[::2] + clustered.influence[1::2]
    assert_allclose(clustered.influence[::2], clustered.influence[1::2], atol=1e-12)
    assert np.all(clustered.se >= np.sqrt((pairs**2).sum(axis=0)))
    assert np.abs((clustered.coef - cohort().slopes) / clustered.se).max() < 4


@EACH
@pytest.mark.parametrize("slopes", [[0, 0, 0], [1, 2, 3]])
def test_an_exact_fit_reports_no_standard_error_of_zero(name, slopes):
    rows = complete(0)
    assert not fit(name, replace(rows, y=rows.x @ slopes + 0.1)).converged


def test_a_split_is_repeatable_by_its_key():
    first, again, other = (fit("adaptive-rank", cohort(), seed=seed).coef for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).all()


@cache
def squared_error_on_two_humps(name):
    draws = [cohort(seed, "two-humped") for seed in range(30)]
    return np.mean([(fit(name, rows).coef - rows.slopes) ** 2 for rows in draws])


@pytest.mark.parametrize("name", ["adaptive", "adaptive-rank"])
def test_adapting_pays_on_two_humps(name):
    assert squared_error_on_two_humps(name) < squared_error_on_two_humps("buckley-james") / 3


def test_few_events_fall_back():
    few = np.arange(ROWS) < 22
    adaptive, plain = (fit(name, cohort(), weights=few) for name in ("adaptive", "buckley-james"))
    assert adaptive.fallback
    assert_allclose(adaptive.coef, plain.coef, atol=0.01 * plain.se.min())
    assert fit("adaptive-rank", cohort(), weights=np.arange(ROWS) < 45).fallback
    assert not usual("adaptive").fallback
    assert not usual("adaptive-rank").fallback


def test_a_jump_over_zero_is_a_converged_fit():
    rng, method, x = np.random.default_rng(0), METHODS["buckley-james"], np.linspace(-1, 1, 50)
    jumps = 0
    for _ in range(100):
        life, end = x + rng.normal(size=50), rng.normal(size=50)
        sample = core.Sample(x, np.minimum(life, end), life <= end, entry=np.full(50, -np.inf))
        sample = pad_rows(sample, 100)  # to share the program of `papers.two_humps`
        result = jax.device_get(core.fit(method, sample))
        assert result.converged
        below, above = (core.score(method, result.coef + h, sample)[0] for h in (-1e-5, 1e-5))
        assert below < 0 < above
        # A continuous score would rise by about 2e-5 times the sum of x², which is 17.
        jumps += above - below > 0.01
    assert jumps > 0


def test_an_early_lone_event_spoils_neither_scale_nor_intercept():
    rows = cohort()
    rows.y[0], rows.entry[0], rows.event[0] = -50, -51, True
    spoilt = fit("huber", rows)
    assert spoilt.early_collapse
    assert spoilt.intercept == pytest.approx(usual("huber").intercept, abs=0.02)


@pytest.mark.parametrize("name", ["buckley-james", "adaptive"])
def test_score_intervals_end_where_the_test_starts_to_reject(name):
    """With no truncation, so that the test's variance is that of `score_statistic`."""
    rows = replace(cohort(), entry=np.full_like(cohort().y, -np.inf))
    method, result, sample = METHODS[name], fit(name, rows), rows.sample()
    ends = core.score_interval(method, result, sample)
    assert_allclose(ends, result.conf_int(), atol=0.5 * result.se.max())
    for term, side in np.ndindex(3, 2):
        coef = result.coef + result.cov[term] / result.cov[term, term] * (
            ends[term, side] - result.coef[term]
        )
        statistic = core.score_statistic(method, coef, sample, pilot=result.pilot)
        assert statistic == pytest.approx(stats.chi2.isf(0.05, 1), rel=0.1)


def test_the_papers_printed_sample():
    sample = papers.lai_ying_table_1()
    assert stepwise.fit(core.Huber(c=1.0, location=0.0), sample).coef[0] == pytest.approx(
        0.79, abs=0.02
    )
    assert stepwise.fit(core.BuckleyJames(), sample).coef[0] == pytest.approx(4.795, abs=0.01)


@pytest.mark.parametrize("design", list(papers.KIM_LAI_TABLE_2)[1:])
@pytest.mark.parametrize("name", ["buckley-james", "huber"])
def test_a_slope_that_runs_away_says_so(name, design):
    rng = np.random.default_rng(0)
    samples = [papers.two_humps(rng, *design) for _ in range(50)]
    fits = jax.device_get([core.fit(METHODS[name], sample) for sample in samples])
    clear = [result for result in fits if result.status == core.Status.ROOT]
    assert len(clear) < len(fits)
    assert all(abs(result.coef[0] - 1) < 5 * result.se[0] for result in clear)


@pytest.mark.parametrize("name", list(METHODS)[1:])
@pytest.mark.usefixtures("side_by_side")
def test_a_32_bit_batch_matches(name):
    samples = designs.stacked(cohort(s).sample() for s in (0, 1))
    expected = usual(name)
    with jax.enable_x64(False):
        batch = jax.jit(jax.vmap(lambda sample: core.fit(METHODS[name], sample)))(samples)
    assert batch.coef.dtype == np.float32
    assert_allclose(batch.coef[0], expected.coef, atol=0.05 * expected.se.min())
    assert_allclose(batch.se[0], expected.se, rtol=0.02)


def test_steps_that_wander_among_jumps_keep_their_best_point():
    rng = np.random.default_rng(0)
    samples = [
        distributions.cohort(rng, distributions.ERRORS["contaminated"], 200, 3).sample()
        for _ in range(400)
    ]
    assert all(core.fit(core.BuckleyJames(), sample).converged for sample in samples)
