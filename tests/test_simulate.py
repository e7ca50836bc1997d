"""Simulated designs, and studies of methods on them."""

import math
import subprocess
import sys
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from jaxsurv import core, simulate
from jaxsurv.simulate import Design, Exponential, Normal, Tilted, Uniform, papers

pytestmark = pytest.mark.usefixtures("x64")

KEY = jax.random.key(0)
MANY = 20_000
ROWS = 100
GEHAN = core.Gehan()


def usual(*, slope=0.5, entry=-1.0, end=1.5):
    return Design([slope], entry=Normal(mean=entry), censoring=Normal(mean=end))


def draw(design, n=MANY):
    return jax.device_get(design.sample(KEY, n))


def follows(draws, cdf):
    return stats.kstest(draws, cdf).pvalue > 1e-4


def study(design, methods=GEHAN, **options):
    return simulate.study(KEY, design, methods, n=ROWS, **options)


@pytest.mark.parametrize(
    ("errors", "cdf"),
    [
        (Normal(mean=2, sd=3), stats.norm(2, 3).cdf),
        (Uniform(-1, 3), stats.uniform(-1, 4).cdf),
        (Exponential(start=1, scale=2), stats.expon(1, 2).cdf),
        (Exponential(start=1, scale=-2), lambda t: stats.expon(-1, 2).sf(-t)),
        (simulate.ExtremeValue(location=1, scale=2), stats.gumbel_l(1, 2).cdf),
        (jax.random.logistic, stats.logistic.cdf),
        (
            simulate.Mixture([1, 0, 3], [Normal(mean=-3), Uniform(8, 9), jax.random.normal]),
            lambda t: 0.25 * stats.norm.cdf(t + 3) + 0.75 * stats.norm.cdf(t),
        ),
    ],
)
def test_errors_follow_their_distribution(errors, cdf):
    sample = draw(Design(2, errors=errors))
    assert follows(sample.y - 2 * sample.x[:, 0], cdf)
    assert sample.event.all()


def test_covariates_may_be_mixed_and_errors_may_depend_on_them():
    design = Design(
        [1, -1],
        covariates=simulate.Columns(Uniform(0, 1), simulate.Coin(chance=0.2)),
        errors=simulate.Given(lambda key, x: (1 + x[:, 1]) * jax.random.normal(key, x.shape[:1])),
    )
    sample = draw(design)
    (even, coin), y = sample.x.T, sample.y
    assert follows(even, stats.uniform.cdf)
    assert coin.mean() == pytest.approx(0.2, abs=0.01)
    assert abs(np.corrcoef(even, coin)[0, 1]) < 0.03
    assert follows((y - even + coin) / (1 + coin), stats.norm.cdf)


def test_truncation_is_exact():
    """Normal values that exceed another normal are skew normal. The second design keeps 13%."""
    sample = draw(Design(1, errors=Normal(sd=0), entry=Normal(mean=0)))
    assert follows(sample.x[:, 0], stats.skewnorm(1).cdf)
    sample = draw(Design(1, entry=Tilted(Normal(mean=1.13, sd=0), 1)))
    assert follows(sample.y - sample.x[:, 0], stats.truncnorm(1.13, np.inf).cdf)
    assert follows(sample.x[:, 0], stats.norm.cdf)
    assert np.unique(sample.y).size == MANY
    assert sample.weights is None


def test_rows_censored_before_entry_are_lost_unless_follow_up_counts_from_it():
    limits = {"entry": Normal(), "censoring": Uniform(0.5, 0.5)}
    fixed, counted = draw(Design(0, **limits)), draw(Design(0, **limits, follow_up=True))
    assert (fixed.y > fixed.entry).all()
    assert (fixed.y[~fixed.event] == 0.5).all()
    np.testing.assert_allclose((counted.y - counted.entry)[~counted.event], 0.5)
    assert counted.entry.max() > 0.5


def test_without_refilling_lost_rows_are_padding():
    sample = draw(papers.lai_ying_3(1, 0.6, 1.2), 100)
    np.testing.assert_array_equal(sample.x[:, 0], np.linspace(-1, 3, 100))
    np.testing.assert_array_equal(sample.weights, sample.y > sample.entry)
    assert 0 < sample.weights.sum() < 100


@pytest.mark.parametrize(
    "design", [papers.ren_gu("A"), Design(1, left=Normal(), censoring=Normal())]
)
def test_doubly_censored_samples_give_back_the_distribution_of_the_lives(design):
    sample, lives = (
        draw(design),
        draw(replace(design, left=None, censoring=None, follow_up=False)).y,
    )
    left, right = sample.left_censored, ~sample.left_censored & ~sample.event
    assert not (left & sample.event).any()
    np.testing.assert_allclose(sample.y[sample.event], lives[sample.event], rtol=0, atol=1e-14)
    assert (lives[left] <= sample.y[left]).all()
    assert (lives[right] > sample.y[right]).all()
    curve = jax.device_get(core.doubly_censored_curve(sample.y, sample.event, left))
    times = np.array([0.0, 1.0])
    np.testing.assert_allclose(
        curve.survival_at(times), (lives > times[:, None]).mean(axis=1), atol=0.02
    )


def test_the_papers_designs_lose_the_shares_that_they_state():
    """Lai & Ying give 1.5% and 50% censored for Table 2, and up to 43% truncated for Table 3."""
    assert papers.lai_ying_2(0.4, 20).shares()["censored"] == pytest.approx(0.015, abs=0.005)
    assert papers.lai_ying_2(0.4, 0).shares()["censored"] == pytest.approx(0.5, abs=0.005)
    truncated = [papers.lai_ying_3(errors, 0.6, 1.2).shares()["truncated"] for errors in (1, 2, 3)]
    np.testing.assert_allclose(truncated, [0.42, 0.43, 0.39], atol=0.015)
    # Both limits move with x, so only the errors and the limits' own noise count.
    noise = np.linspace(-8, 8, 1601)
    seen = stats.norm.pdf(noise) * stats.norm.sf(noise - 1) * stats.norm.sf(noise - 2)
    shares = papers.kim_lai_2(1, -4, -2).shares()
    assert shares["truncated"] == pytest.approx(1 - np.trapezoid(seen, noise), abs=0.005)


@pytest.mark.parametrize(("truncated", "censored"), [(0.6, 0.3), (0.1, 0.9)])
def test_calibration_meets_both_targets(truncated, censored):
    design = usual(slope=3).calibrated(truncated=truncated, censored=censored)
    before = draw(replace(design, refill=False))
    assert 1 - before.weights.mean() == pytest.approx(truncated, abs=0.015)
    assert 1 - draw(design).event.mean() == pytest.approx(censored, abs=0.015)


def test_calibration_finds_the_known_shift_and_leaves_other_limits_alone():
    design = Design(0, left=Normal(mean=-500), censoring=Normal(mean=900))
    shifts = design.calibrated(left_censored=0.2).shifts
    assert shifts[0] == pytest.approx(500 + np.sqrt(2) * stats.norm.ppf(0.2), abs=0.02)
    assert shifts[1] == 0
    sample = draw(papers.ren_gu("B").calibrated(left_censored=0.4, censored=0.1))
    assert sample.left_censored.mean() == pytest.approx(0.4, abs=0.015)
    assert sample.event.mean() == pytest.approx(0.5, abs=0.015)


def test_a_target_that_no_shift_meets_is_refused():
    two_values = Design(0, errors=simulate.Coin(), censoring=Normal(sd=0))
    with pytest.raises(ValueError, match="No shift"):
        two_values.calibrated(censored=0.3)
    traced = jax.jit(lambda share: two_values.calibrated(censored=share).sample(KEY, ROWS))(0.3)
    assert np.isnan(traced.y).all()


def test_a_design_too_severe_says_so():
    severe = usual(entry=9.0)
    for call in (lambda: severe.sample(KEY, ROWS), lambda: study(severe, replicates=2, chunk=3)):
        with pytest.raises(ValueError, match="cannot fill the sample"):
            call()
    sample = jax.jit(lambda design: design.sample(KEY, ROWS))(severe)
    assert np.isnan(sample.y).all()
    assert core.fit(GEHAN, sample).status == core.Status.INVALID_INPUT


@pytest.mark.parametrize("name", ["errors", "entry", "censoring"])
def test_a_distribution_that_gives_nan_is_not_mistaken_for_truncation(name):
    design = replace(usual(), **{name: lambda key, shape: jnp.log(jax.random.normal(key, shape))})
    with pytest.raises(ValueError, match="NaN"):
        design.sample(KEY, ROWS)


def test_sampling_maps_over_keys_and_over_a_designs_numbers():
    keys, means = jax.random.split(KEY, 3), jnp.array([-3.0, 0.0, 1.0])
    batch = jax.jit(jax.vmap(lambda key, mean: usual(entry=mean).sample(key, ROWS)))(keys, means)
    for place, (key, mean) in enumerate(zip(keys, means.tolist(), strict=True)):
        np.testing.assert_allclose(batch.y[place], usual(entry=mean).sample(key, ROWS).y)
    with jax.enable_x64(False):
        assert usual().calibrated(censored=0.2).sample(KEY, ROWS).y.dtype == np.float32


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Design(1, entry=Normal(), left=Normal()), "entry and left"),
        (lambda: Design(1, censoring=Normal(), follow_up=True), "follow_up needs"),
        (lambda: Design([[1.0]]), "slopes must"),
        (lambda: Design([1, 2], covariates=np.ones(9)), "2 slopes"),
        (lambda: Design(1, covariates=np.ones(9), entry=Normal()), "refill=False"),
        (lambda: Design(1, covariates=np.ones(9)).sample(KEY, 10), "fixed at 9 rows"),
        (lambda: Design(1, errors=lambda key, shape: 0.0).sample(KEY, 10), "was asked for"),
        (lambda: Design(1, covariates=simulate.Columns(Normal(), Normal())).sample(KEY, 5), "gave"),
        (lambda: usual().sample(KEY, 0), "n must be"),
        (lambda: usual().calibrated(censored=30), "between 0 and 1"),
        (lambda: usual().calibrated(left_censored=0.1), "needs left"),
        (lambda: usual().calibrated(), "Give a target"),
        (lambda: simulate.Mixture([1], [Normal(), Normal()]), "one share for each"),
        (lambda: simulate.Mixture([2, -1], [Normal(), Normal()]), "0 or more"),
        (lambda: papers.ren_gu("D"), "case must be"),
        (lambda: study(usual(), replicates=0), "replicates must be"),
        (lambda: study(usual(), alpha=5), "alpha must be"),
        (lambda: study(usual(), variance="sandwich"), "variance must be"),
        (lambda: study(usual(), [core.Huber(), core.Huber(c=1)]), "a name for each"),
        (lambda: study(usual(), []), "at least one"),
    ],
)
def test_mistakes_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("method", ["gehan", core.Gehan])
def test_a_method_must_be_an_estimator(method):
    with pytest.raises(TypeError, match="must be an estimator"):
        study(usual(), method)


def test_a_replicate_is_the_fit_of_its_own_sample():
    found = simulate.estimates(KEY, usual(), GEHAN, n=ROWS, replicates=30)["Gehan"]
    for r in (0, 1, 29):
        fit = core.fit(GEHAN, usual().sample(jax.random.fold_in(KEY, r), ROWS))
        ours = [found.coef[r], found.se[r], found.lower[r], found.upper[r]]
        # The solver stops within 0.01 standard errors of a root.
        expected = [fit.coef, fit.se, *fit.conf_int().T]
        np.testing.assert_allclose(ours, expected, rtol=0, atol=0.01 * float(fit.se[0]))


def test_a_studys_figures_leave_out_and_count_the_failures():
    """Few rows have events, so some fits fail."""
    design, count = usual(entry=-4.0, end=-2.6), 60
    fits = simulate.estimates(KEY, design, GEHAN, n=ROWS, replicates=count)["Gehan"]
    converged = fits.status <= core.Status.WEAK_ROOT
    coef = fits.coef[converged, 0]
    draws = {
        "bias": coef - 0.5,
        "mse": (coef - 0.5) ** 2,
        "mean_se": fits.se[converged, 0],
        "coverage": (fits.lower[converged, 0] < 0.5) & (fits.upper[converged, 0] > 0.5),
        "rejected": (fits.lower[converged, 0] > 0) | (fits.upper[converged, 0] < 0),
        "failed": ~converged,
        "weak": fits.status == core.Status.WEAK_ROOT,
    }
    row = study(design, replicates=count).loc["Gehan", 0]
    assert 0 < row.failed < 1
    assert row.spread == pytest.approx(coef.std(ddof=1))
    for name, values in draws.items():
        values = np.array(values, float)
        assert row[name] == pytest.approx(values.mean())
        assert row[f"{name}_error"] == pytest.approx(stats.sem(values))


def test_monte_carlo_errors_are_the_spread_of_repeated_studies():
    keys = jax.random.split(KEY, 40)
    rows = pd.concat(simulate.study(key, usual(), GEHAN, n=ROWS, replicates=50) for key in keys)
    for name in ("bias", "spread", "mean_se"):
        # The spread of 40 is good to 11%.
        assert rows[f"{name}_error"].mean() == pytest.approx(rows[name].std(), rel=0.35)
    assert rows.coverage.mean() == pytest.approx(0.95, abs=0.02)


def test_results_depend_on_neither_the_chunks_nor_the_number_of_replicates():
    def slopes(**options):
        return simulate.estimates(KEY, usual(), GEHAN, n=ROWS, **options)["Gehan"].coef

    np.testing.assert_allclose(slopes(replicates=10, chunk=3), slopes(replicates=40)[:10])


def test_designs_that_differ_only_in_numbers_compile_nothing(caplog):
    study(usual(), replicates=30)
    with jax.log_compiles():
        study(usual(slope=1, entry=-2, end=3), replicates=70)
        assert "Compiling" not in caplog.text
        jax.jit(lambda value: value + 1)(1)
        assert "Compiling" in caplog.text


def test_a_function_can_stand_for_a_method_and_failures_leave_no_figures():
    def ignoring_entries(sample):
        return core.fit(core.WeightedLeastSquares(), core.Sample(sample.x, sample.y, sample.event))

    frame = study(usual(entry=0.5), {"right": GEHAN, "wrong": ignoring_entries}, replicates=100)
    assert frame.coverage["wrong", 0] < 0.8 < frame.coverage["right", 0]
    hopeless = study(replace(usual(), covariates=Normal(sd=0)), replicates=5).iloc[0]
    assert hopeless.failed == 1
    assert hopeless[["bias", "spread", "mean_se", "coverage"]].isna().all()


def least_squares(sample):
    """In NumPy, which JAX cannot trace."""
    weights = np.ones(len(sample.y)) if sample.weights is None else sample.weights
    (slope, _), cov = np.polyfit(sample.x[:, 0], sample.y, 1, w=weights**0.5, cov=True)
    return slope, cov[0, 0] ** 0.5


def moments(sample):
    x = sample.x[:, 0] - sample.x.mean()
    return x @ sample.y / (x @ x)


def test_rivals_may_be_plain_functions_and_designs_a_list():
    designs = {slope: Design(slope) for slope in (0, 0.3)}
    frame = study(designs, [least_squares, moments], replicates=400)
    assert frame.index.names == ["design", "method", "slope"]
    numpy, traced = (frame.xs(name, level="method") for name in ("least_squares", "moments"))
    np.testing.assert_allclose(numpy[["bias", "spread"]], traced[["bias", "spread"]])
    assert traced[["mean_se", "coverage", "rejected"]].isna().all(axis=None)
    power = stats.norm.sf(1.96 - np.array([0, 3])) + stats.norm.sf(1.96 + np.array([0, 3]))
    assert (abs(numpy.rejected - power) < 3 * numpy.rejected_error).all()
    listed = study([*designs.values()], moments, replicates=400)
    pd.testing.assert_frame_equal(listed.loc[1], study(designs[0.3], moments, replicates=400))


def test_a_rival_can_fail_and_can_be_bootstrapped():
    def fussy(sample):
        try:
            return least_squares(sample)[0] + 0 * math.log(sample.y[0])
        except Exception:  # this catches JAX's refusal too
            return np.nan

    row = study(Design(0.3), fussy, replicates=20, variance="bootstrap", resamples=20).iloc[0]
    assert 0.2 < row.failed < 0.8
    assert row.mean_se == pytest.approx(0.1, rel=0.25)
    with pytest.raises(ValueError, match=r"gave shape \(3,\), and x has 1 columns"):
        study(Design(0.3), lambda sample: np.ones(3), replicates=2)
    with pytest.raises(TypeError, match="list or dict"):
        study([], moments)


def test_ren_gu_gets_bootstrap_errors():
    method, design = core.RenGu(core.BuckleyJames()), papers.ren_gu("A")
    row = simulate.study(KEY, design, method, n=40, replicates=50, resamples=15).iloc[0]
    assert row.failed == 0
    assert row.failed_resamples < 0.05
    assert row.mean_se == pytest.approx(row.spread, rel=0.35)
    assert row.coverage > 0.84
    bare = simulate.study(KEY, design, method, n=40, replicates=50, variance=None).iloc[0]
    assert bare.bias == pytest.approx(row.bias)
    assert bare[["mean_se", "coverage"]].isna().all()


TWO_DEVICES = """
import jax, numpy as np
jax.config.update("jax_num_cpu_devices", 2)
from jaxsurv import core
from jaxsurv import simulate
inputs = jax.random.key(0), simulate.papers.yang(), core.WeightedLeastSquares()
one, two = (
    simulate.study(*inputs, n=50, replicates=7, devices=devices)
    for devices in (None, jax.devices("cpu"))
)
np.testing.assert_allclose(two, one, atol=1e-5, equal_nan=False)
"""


@pytest.mark.slow
def test_two_devices_give_the_same_study():
    assert subprocess.run([sys.executable, "-c", TWO_DEVICES], check=False).returncode == 0


@pytest.mark.slow
def test_importing_loads_no_pandas():
    code = "import sys, jaxsurv.simulate; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
