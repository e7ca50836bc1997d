"""Double censoring: the bias, coverage and speed of the curve and of the three fits."""

import shutil
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from bench import studies
from bench.machine import in_new_process, peak_megabytes, seconds_in_r
from bench.replicates import covered, print_header, print_row, span
from jaxsurv import core, simulate
from jaxsurv.simulate import papers

CASES = "ABC"
CONDITIONAL = {"Buckley-James": core.BuckleyJames(), "Huber": core.Huber()}
RESAMPLES = 25  # few, because each is a whole fit; the t multiplier allows for that


def key_of(case, n):
    """All methods see the same samples."""
    return jax.random.key(n + CASES.index(case))


def curve_of(sample):
    return core.doubly_censored_curve(sample.y, sample.event, sample.left_censored)


@partial(jax.jit, static_argnames="n")
def curves_at(keys, design, times, n):
    def one(key):
        curve = curve_of(design.sample(key, n))
        place = jnp.searchsorted(curve.time, times, side="right") - 1
        return curve.survival[place], curve.se[place]

    return jax.lax.map(one, keys)


def curve(replicates=500):
    """Near the quartiles of `y`. Design B is left out: its limits depend on `y`, through `x`."""
    times = np.array([0.2, 1.0, 1.8])
    truth = stats.norm.sf(times[:, None] - (np.arange(1000) + 0.5) / 500).mean(axis=1)
    print_header("Design", "n", "Bias, in SD", "Mean SE / SD", "Coverage of ± 1.96 SE, %")
    for case in "AC":
        for n in (200, 1000):
            keys = jax.random.split(key_of(case, n), replicates)
            survival, se = map(np.asarray, curves_at(keys, papers.ren_gu(case), times, n))
            spread, covered = survival.std(axis=0, ddof=1), np.abs(survival - truth) <= 1.96 * se
            print_row(
                case,
                f"{n:,}",
                f"{max((survival.mean(axis=0) - truth) / spread, key=abs):.2f}",
                span(se.mean(axis=0) / spread, ".2f"),
                span(100 * covered.mean(axis=0), ".1f"),
            )


def conditional_means(replicates=500):
    studies.print_study_header("Design", "n")
    three = simulate.Design(
        [1.0, -0.5, 0.5],
        covariates=simulate.Uniform(0, 2),
        left=simulate.Normal(mean=-0.4, sd=1.2),
        censoring=simulate.Exponential(start=1, scale=2.4),
        follow_up=True,
    )
    lines = [(case, papers.ren_gu(case), n) for case in CASES for n in (200, 1000)]
    for label, design, n in [*lines, ("A, 3 covariates", three, 200)]:
        frame = simulate.study(key_of(label[0], n), design, CONDITIONAL, n=n, replicates=replicates)
        studies.print_study(frame, replicates, label, f"{n:,}")


def ren_gu(replicates=500, n=200):
    """Where the assumptions fail, only a quarter of the samples get the dear bootstrap."""
    print_header("Design", "Bias", "Bias, in SD", "SD", "Coverage, %", "Failed", "Failed refits, %")
    for case in CASES:
        study = partial(simulate.study, key_of(case, n), papers.ren_gu(case), core.RenGu(), n=n)
        fits = study(replicates=replicates, variance=None).iloc[0]
        count = replicates if case == "A" else max(2, replicates // 4)
        errors = study(replicates=count, resamples=RESAMPLES).iloc[0]
        print_row(
            case,
            f"{fits.bias:.3f} ± {fits.bias_error:.3f}",
            f"{fits.bias / fits.spread:.2f}",
            f"{fits.spread:.3f}",
            f"{100 * errors.coverage:.1f} ± {100 * errors.coverage_error:.1f}, of {count}",
            round(fits.failed * replicates),
            f"{100 * errors.failed_resamples:.2f}",
        )


LIMITS = ("independent", "one for both", "longest times unseen")


def censored_pair(key, limits, n):
    """`y = 1 + x + ε`, with `x` even on (0, 2). Returns the sample, and where `x` was seen."""
    keys = jax.random.split(key, 4)
    x = jax.random.uniform(keys[0], (n,), maxval=2)
    y = 1 + x + jax.random.normal(keys[1], (n,))
    first, second = (8 * jax.random.exponential(one, (n,)) for one in keys[2:])
    y_limit = jnp.stack([second, first, jnp.minimum(second, 3)])[limits]
    return core.Sample(jnp.minimum(x, first), jnp.minimum(y, y_limit), y <= y_limit), x <= first


@partial(jax.jit, static_argnames=("n", "resamples"))
def covariate_fits(keys, limits, n, resamples):
    def one(key):
        sample, seen = censored_pair(key, limits, n)
        method = core.CensoredCovariate(seen)
        fit = core.fit(method, sample)
        ends = {"sandwich": fit.conf_int()[0], "intercept": fit.intercept_interval()}
        if resamples:
            refits = core.bootstrap(
                jax.random.fold_in(key, 9), method, sample, replicates=resamples
            )
            margin = stats.t.ppf(0.975, resamples - 1) * refits.se
            ends["bootstrap"] = fit.coef + margin * np.array([-1, 1])
        return (
            fit.coef[0],
            fit.se[0],
            ends,
            1 - seen.mean(),
            1 - sample.event.mean(),
            fit.unseen_tail,
        )

    return jax.lax.map(one, keys)


def censored_covariate(replicates=500):
    """Only the first line gets the dear bootstrap. The last design breaks the assumptions."""
    titles = (
        "Bias, in SD",
        "SD",
        "Mean SE / SD",
        "Coverage, %",
        "By bootstrap",
        "Intercept's",
        "Failed",
    )
    print_header("Limits", "n", "Censored x, y; unseen, %", *titles)
    for limits, n in [(0, 200), (0, 1000), (1, 200), (1, 1000), (2, 200)]:
        print_covariate(limits, n, replicates)


def print_covariate(limits, n, replicates):
    keys = jax.random.split(jax.random.key(n + limits), replicates)
    found = covariate_fits(keys, limits, n, RESAMPLES if (limits, n) == (0, 200) else 0)
    slope, se, ends, *shares = jax.device_get(found)
    spread = np.nanstd(slope, ddof=1)
    coverage = {name: f"{100 * covered(pairs, 1).mean():.1f}" for name, pairs in ends.items()}
    print_row(
        LIMITS[limits],
        f"{n:,}",
        "{:.0f}, {:.0f}; {:.1f}".format(*100 * np.nanmean(shares, axis=1)),
        f"{(np.nanmean(slope) - 1) / spread:.2f}",
        f"{spread:.3f}",
        f"{np.nanmean(se) / spread:.2f}",
        coverage["sandwich"],
        coverage.get("bootstrap", ""),
        coverage["intercept"],
        np.isnan(slope).sum(),
    )


def ren_gu_peak(n):
    with jax.enable_x64(True):
        fit = core.fit(core.RenGu(), papers.ren_gu("A").sample(jax.random.key(n), n))
        if not abs(fit.coef[0] - 1) < 0.25:
            raise RuntimeError(f"The timed fit is wrong: {fit.coef}")
    return peak_megabytes()


def time_survfit(sample):
    times, left = np.exp(sample.y), sample.left_censored
    upper = np.where(sample.event | left, times, np.inf)
    return seconds_in_r("intervals", "survfit", (np.where(left, 0, times), upper))


def speed(replicates=30):
    def line(work, ours, against, peer):
        ratio = f"{ours / peer:,.1f}" if ours > peer else f"1 / {peer / ours:,.0f}"
        print_row(work, f"{1000 * ours:,.2f}", against, f"{1000 * peer:,.2f}", ratio)

    peak = in_new_process(ren_gu_peak, 2000)
    small, large = (papers.ren_gu("A").sample(jax.random.key(n), n) for n in (2000, 10**5))
    if not (curve_of(small).converged and curve_of(large).converged):
        raise RuntimeError("A timed curve did not converge.")
    print_header("Work", "ms", "Against", "ms", "Ratio")
    curves, fits, peers = [], [], []
    for _ in range(2):
        curves += [*studies.least_seconds([partial(curve_of, small)], replicates)]
        fits += [*studies.least_seconds([partial(core.fit, core.RenGu(), small)], 1)]
        peers += [time_survfit(small)] if shutil.which("Rscript") else []
    if peers:
        line("Curve, 2,000 rows", min(curves), "R's `survfit`", min(peers))
    calls = [partial(curve_of, large), partial(core.product_limit, large.y, large.event)]
    ours, plain = studies.least_seconds(calls, replicates)
    line("Curve, 100,000 rows", ours, "`product_limit`", plain)
    line("Ren-Gu fit, 2,000 rows", min(fits), "the curve", min(curves))
    print(f"\nThe process of that Ren-Gu fit peaks at {peak:,.0f} MB.")


TABLES = {
    "curve": curve,
    "conditional-means": conditional_means,
    "ren-gu": ren_gu,
    "censored-covariate": censored_covariate,
    "speed": speed,
}

if __name__ == "__main__":
    studies.run(__doc__, TABLES)
