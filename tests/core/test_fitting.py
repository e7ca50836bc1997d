from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, sparse, stats

from jaxsurv import core
from jaxsurv.core.result import critical_value
from tests import designs, stepwise

pytestmark = pytest.mark.usefixtures("x64")

ROWS = 400


def cohort(seed=0, n=ROWS):
    return designs.base(np.random.default_rng(seed), n)


def fit(rows, method=None, *, weights=None, **options):
    """Gehan's runs as one program, which is where it has its fast path."""
    sample = rows.sample(weights=np.ones(len(rows.y)) if weights is None else weights, **options)
    if method is None or method.name == "gehan":
        return jax.device_get(core.fit(method or core.Gehan(), sample))
    return stepwise.fit(method, sample)


def assert_same(first, second):
    assert first.converged
    np.testing.assert_allclose(first.coef, second.coef, rtol=1e-7)
    np.testing.assert_allclose(first.cov, second.cov, rtol=1e-6)
    np.testing.assert_allclose(first.df, second.df, rtol=1e-6)


def gehan_loss(rows):
    """Without entries Gehan's root minimises the sum of (e_j - e_i)+ over events i and rows j.

    Returns that loss, and its minimiser by linear programming.
    """
    i, j = np.nonzero(np.outer(rows.event, np.ones(len(rows.y))))
    dx, dy = rows.x[j] - rows.x[i], rows.y[j] - rows.y[i]
    dual = optimize.linprog(-dy, A_eq=sparse.csr_array(dx.T), b_eq=np.zeros(3), bounds=(0, 1))
    return lambda coef: np.maximum(dy - dx @ coef, 0).sum(), -dual.eqlin.marginals


@pytest.mark.parametrize("seed", range(6))
def test_gehan_finds_the_exact_minimum(seed):
    rows = replace(cohort(seed, 120), entry=None)
    result, (_, best) = fit(rows), gehan_loss(rows)
    assert np.abs((result.coef - best) / result.se).max() < 0.05


@pytest.mark.parametrize("seed", range(6))
def test_gehan_finds_the_floor_of_a_loss_full_of_ties(seed):
    rows = replace(cohort(seed, 120), entry=None)
    rows = replace(rows, x=np.round(rows.x), y=np.round(rows.y, 1))
    result, (loss, best) = fit(rows), gehan_loss(rows)
    # Ties make level valleys, so distance is measured by the loss, which is quadratic at large.
    moves = result.cov / result.se[:, None]
    one_error = np.mean([loss(best + move) - loss(best) for move in (*moves, *-moves)])
    assert loss(result.coef) - loss(best) < 0.05**2 * one_error


@pytest.mark.parametrize("method", [core.Gehan(), core.GRho(0.5)])
@pytest.mark.parametrize("seed", range(4))
def test_the_score_changes_sign_at_the_fit(method, seed):
    rows = cohort(seed)
    result = fit(rows, method)
    for term, step in enumerate(0.1 * np.diag(result.se)):
        below, above = (core.score(method, result.coef + s, rows.sample()) for s in (-step, step))
        assert below[term] < 0 < above[term]


@pytest.mark.parametrize("method", [core.Gehan(), core.GRho(0.5)])
@pytest.mark.parametrize("seed", range(4))
def test_units_and_origins_change_nothing_else(method, seed):
    rows, scale = cohort(seed), np.array([1e6, -1e-7, 3.0])
    original = fit(rows, method)
    moved = replace(rows, x=(rows.x + np.array([2, -50, 1e4])) * scale)
    moved = fit(replace(moved, y=7 * rows.y + 100, entry=7 * rows.entry + 100), method)
    back = scale / 7
    assert_same(
        original, replace(moved, coef=moved.coef * back, cov=moved.cov * np.outer(back, back))
    )


def test_the_order_of_rows_and_the_size_of_weights_change_nothing():
    rng = np.random.default_rng(0)
    weights, order = rng.uniform(0.2, 3, ROWS), rng.permutation(ROWS)
    for method in (core.Gehan(), core.GRho(0.5)):
        shuffled = fit(cohort().take(order), method, weights=1e9 * weights[order])
        assert_same(fit(cohort(), method, weights=weights), shuffled)


def test_padding_changes_nothing():
    rows, real = cohort(), np.arange(ROWS) < 150
    spoilt = replace(
        rows, x=np.where(real[:, None], rows.x, np.nan), y=np.where(real, rows.y, np.inf)
    )
    assert_same(fit(rows.take(real)), fit(spoilt, weights=1.0 * real))


def test_frequencies_are_copies():
    counts = np.random.default_rng(0).multinomial(ROWS, np.full(120, 1 / 120))
    rows, method = cohort(n=120), core.GRho(0.5)
    copied = fit(rows.take(np.repeat(np.arange(120), counts)), method)
    assert_same(copied, fit(rows, method, weights=1.0 * counts, weight_type="frequency"))


def test_clusters_undo_the_false_precision_of_repeated_rows():
    index = np.repeat(np.arange(ROWS // 2), 2)
    twice = cohort().take(index)
    # Two equal influences in a cluster double the variance; 200 / 199 is for the lost degree.
    clustered = fit(twice, cluster=index * 1000 - 7)
    np.testing.assert_allclose(clustered.cov, fit(twice).cov * 2 * 200 / 199, rtol=1e-8)
    too_few = fit(twice, cluster=index % 3)
    assert too_few.status == core.Status.TOO_FEW_CLUSTERS
    assert np.isnan(too_few.se).all()


def test_standard_errors_match_the_spread_of_reweighted_fits():
    rows, rng = cohort(), np.random.default_rng(0)
    weights = rng.uniform(0.2, 3, ROWS)
    refits = [fit(rows, weights=weights * rng.exponential(size=ROWS)).coef for _ in range(600)]
    np.testing.assert_allclose(fit(rows, weights=weights).se, np.std(refits, axis=0), rtol=0.12)


def test_a_rare_level_gets_few_degrees_of_freedom():
    result = fit(designs.base(np.random.default_rng(0), exposed=0.03))
    assert result.df[0] < 15 < result.df[1:].min()
    reach = stats.t.ppf(0.95, result.df) * result.se
    np.testing.assert_allclose(result.conf_int(alpha=0.1)[:, 1], result.coef + reach, rtol=1e-6)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-5), (np.float32, 1e-3)])
@pytest.mark.parametrize("alpha", [0.5, 0.05, 0.001])
def test_t_quantiles_are_scipys(dtype, tolerance, alpha):
    df = np.array([1, 1.7, 4, 20, 49.9, 50, 300, 1e7], dtype)
    np.testing.assert_allclose(
        critical_value(alpha, df), stats.t.isf(alpha / 2, df), rtol=tolerance
    )


def wilcoxon(level):
    """What (1.6) makes of the Wilcoxon score."""
    return level - 1


def test_a_negative_psi_has_the_same_root():
    assert_same(fit(cohort(), core.CustomRank(wilcoxon)), fit(cohort(), core.GRho(1.0)))


def test_the_smooth_fit_is_a_root_of_the_smooth_score_near_the_exact_one():
    sample, exact = cohort().sample(), fit(cohort())
    smooth = core.fit(core.Gehan(), sample, smooth=True, start=[3.0, 0, -1], variance=False)
    assert smooth.cov is None
    assert np.abs((smooth.coef - exact.coef) / exact.se).max() < 0.1
    for term, step in enumerate(0.05 * np.diag(exact.se)):
        ends = [
            core.score(core.Gehan(), smooth.coef + s, sample, smooth=True) for s in (-step, step)
        ]
        assert ends[0][term] < 0 < ends[1][term]


def test_right_truncation_is_corrected():
    rng = np.random.default_rng(0)
    x = rng.normal(size=6000)
    y, limit = x + rng.normal(size=6000), rng.normal(0, 1, 6000)
    x, y, limit = (values[y <= limit] for values in (x, y, limit))
    result = core.fit(core.Gehan(), core.Sample.right_truncated(x, y, limit))
    assert abs(result.coef[0] - 1) < 3 * result.se[0] < 1 - np.polyfit(x, y, 1)[0]


@pytest.mark.parametrize(
    ("spoil", "status", "suspect"),
    [
        (lambda rows: rows.x[:, 1].fill(0.1), "UNIDENTIFIED", [0, 1, 0]),
        (lambda rows: np.copyto(rows.x[:, 2], 3 * rows.x[:, 0] - 1), "UNIDENTIFIED", [1, 0, 1]),
        (lambda rows: np.putmask(rows.event, rows.x[:, 0] == 1, False), "UNIDENTIFIED", [1, 0, 0]),
        (lambda rows: rows.event.fill(False), "UNIDENTIFIED", [1, 1, 1]),
        (lambda rows: rows.y.put(0, np.nan), "INVALID_INPUT", [0, 0, 0]),
        (lambda rows: rows.entry.put(0, 99), "INVALID_INPUT", [0, 0, 0]),
    ],
)
def test_a_failed_fit_has_a_status_and_no_numbers(spoil, status, suspect):
    rows = cohort()
    spoil(rows)
    result = fit(rows)
    assert result.status == core.Status[status]
    np.testing.assert_array_equal(result.suspect, suspect)
    assert not result.converged
    assert np.isnan([result.coef, result.se, result.df]).all()


def test_flat_stretches_and_runaways_are_told_apart():
    rng = np.random.default_rng(0)
    draws = [designs.flat_hazard(rng) for _ in range(40)]
    statuses = {core.Status(fit(rows).status) for rows in draws}
    assert {core.Status.FLAT, core.Status.RUNAWAY} <= statuses


def test_a_fit_refuses_a_derivative():
    rows = cohort()
    with pytest.raises(TypeError, match="no useful derivative"):
        jax.jacfwd(lambda y: core.fit(core.Gehan(), replace(rows, y=y).sample()).coef)(
            jnp.array(rows.y)
        )
