"""The size, coverage and power of the score test and its intervals, beside the normal ones.

Every fit that converges counts, weak or not. The fits are the core's, which `aft` equals.
"""

import argparse
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from bench.efficiency import DEFAULTS
from bench.recording import recording
from bench.replicates import covered, print_header, print_row, span
from jaxsurv import core
from jaxsurv.analysis.wald import wald_test
from jaxsurv.core.inference.logrank import logrank_statistic
from jaxsurv.core.inference.scores import tester_of
from tests import designs, trials

DESIGNS = {
    "Two arms": trials.two_arms,
    "Age scale": trials.age_scale,
    "Two humps": trials.two_humps,
    "Spline": trials.spline,
    "12 clusters": trials.twelve_clusters,
    "One heavy weight": trials.heavy_weight,
}
MORE = {
    "Entries, 3 slopes": trials.with_entries,
    "The same, a weight of 600": partial(trials.with_entries, heavy=600),
    "Five heavy weights": partial(trials.heavy_weight, weights=[200] * 5),
}


@jax.jit
def _analyse_each(method, samples):
    def analyse(sample):
        fit = core.fit(method, sample)
        every, tester = jnp.ones(fit.coef.size, bool), tester_of(method, fit, sample, None)
        statistic = tester.joint_statistic(every, jnp.zeros_like(fit.coef), single=every.size == 1)
        return fit, core.score_interval(method, fit, sample), fit.conf_int(), statistic

    return jax.lax.map(analyse, samples)


def drawn(design, effect, cohorts, seed):
    rng = np.random.default_rng([seed, effect])
    pairs = [design(rng, effect) for _ in range(cohorts)]
    samples = [cohort.sample(**options) for cohort, options in pairs]
    return designs.stacked(samples), pairs[0][0].slopes


def analysed(method, samples):
    """Of the converged fits: their share, and both kinds of intervals and of rejections of zero."""
    found = jax.device_get(_analyse_each(method, samples))
    converged = np.asarray(found[0].converged)
    fits, score, normal, statistic = jax.tree.map(lambda leaf: leaf[converged], found)
    by_score = special.chdtrc(fits.coef.shape[1], statistic)
    units = samples.y.shape[1] if samples.cluster is None else samples.cluster.max() + 1
    by_wald = [
        wald_test(*one, units).p_value for one in zip(fits.coef, fits.cov, fits.df, strict=True)
    ]
    return converged.mean(), (normal, score), np.array([by_wald, by_score]) < 0.05


def logrank_power(samples):
    groups = core.Sample(samples.x + 0.5, samples.y, samples.event)
    tests = jax.jit(partial(jax.lax.map, partial(logrank_statistic, groups=2)))(groups)
    return np.mean(special.chdtrc(1, np.asarray(tests.statistic)) < 0.05)


def arrow(pair):
    return " → ".join(span(100 * np.asarray(shares), ".1f") for shares in pair)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=2000)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS | MORE, default=list(DESIGNS))
    parser.add_argument("--more", action="store_const", const=list(MORE), dest="designs")
    parser.add_argument(
        "--methods", nargs="+", choices=DEFAULTS, default=["gehan", "logrank", "huber"]
    )
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    print("In percent, normal → score. Failures and infinite ends are of cohorts with an effect.\n")
    print_header("Design", "Method", "Size", "Coverage", "Power", "An infinite end", "Failed")
    for name in args.designs:
        (null, _), (samples, slopes) = (
            drawn((DESIGNS | MORE)[name], effect, args.cohorts, args.seed) for effect in (0, 1)
        )
        for method in args.methods:
            size = analysed(DEFAULTS[method], null)[2].mean(axis=1)
            converged, intervals, rejects = analysed(DEFAULTS[method], samples)
            coverage = [covered(ends, slopes).mean(axis=0) for ends in intervals]
            infinite = np.isinf(intervals[1]).any(axis=2).mean(axis=0)
            shares = span(100 * infinite, ".1f"), f"{100 * (1 - converged):.1f}"
            print_row(name, method, *map(arrow, (size, coverage, rejects.mean(axis=1))), *shares)
        if name == "Two arms":
            print_row(name, "the log-rank test", "", "", arrow([logrank_power(samples)]), "", "")


if __name__ == "__main__":
    with recording():
        main()
