"""Yang (1997) with a matrix, measure and end of one's own, and his tests and regions."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

from bench import studies
from bench.replicates import covered, print_header, print_row, span
from jaxsurv import core
from jaxsurv.simulate import papers

SLOPES = np.array([1.0, -1.0])
DRAWS = 199
FAR = 20.0


def shifted(x):
    return x - x.min(axis=0)


def bounded(x):
    return jnp.column_stack([jax.nn.sigmoid(x[:, 0] - x[:, 0].mean()), x[:, 1], 1 - x[:, 1]])


# A method, its matrix, whether there are entries, and the mean of x₁.
LINES = {
    "the default": (core.MinDistance(), None, False, 0),
    "the default, entries": (core.MinDistance(), None, True, 0),
    "D = Z": (core.MinDistance(curve_weights="paper"), shifted, False, 0),
    "own D": (core.MinDistance(curve_weights="paper"), bounded, False, 0),
    "H = Φ": (core.MinDistance(measure=norm.cdf), None, False, 0),
    "T = 0.5": (core.MinDistance(end=0.5), None, False, 0),
    "all three, entries": (
        core.MinDistance(curve_weights="paper", measure=norm.cdf, end=1.0),
        bounded,
        True,
        0,
    ),
    "T = 0.5, x₁ far from 0": (core.MinDistance(end=0.5), None, False, FAR),
}


@partial(jax.jit, static_argnames=("measure", "line", "n"))
def each_sample(keys, measure, line, n):
    method, matrix, entries, mean = LINES[line]

    def one(key):
        sample = papers.yang(entries=entries).sample(key, n)
        if mean:
            sample = replace(sample, x=sample.x + np.array([mean, 0]), y=sample.y + mean)
        own = replace(method, curve_matrix=matrix and matrix(sample.x))
        return measure(jax.random.fold_in(key, 3), own, sample, core.fit(own, sample))

    return jax.lax.map(one, keys)


def simulated(measure, line, n, replicates):
    keys = jax.random.split(jax.random.key(n + list(LINES).index(line)), replicates)
    return jax.device_get(each_sample(keys, measure, line, n))


def fit_and_tests(key, method, sample, fit):
    at_truth = core.distance_test(key, method, SLOPES, sample, replicates=DRAWS)
    yangs = replace(method, curve_weights="paper")
    of_fit = core.goodness_of_fit(key, fit.coef, sample, method=yangs, replicates=DRAWS)
    return fit, fit.conf_int(), jnp.stack([at_truth.p_value, of_fit.paper_p_value])


def settings(replicates=500):
    titles = (
        "Bias, in SD",
        "SD",
        "Coverage, %",
        "Failed / weak",
        "M(β) rejects, %",
        "M(β̂) rejects, %",
    )
    print_header("Criterion", "n", *titles)
    for line in LINES:
        for n in (200,) if LINES[line][-1] else (200, 1000):
            print_setting(line, n, replicates)


def print_setting(line, n, replicates):
    fits, ends, p = simulated(fit_and_tests, line, n, replicates)
    coef = fits.coef[fits.converged]
    spread = coef.std(axis=0, ddof=1)
    print_row(
        line,
        f"{n:,}",
        f"{max((coef.mean(axis=0) - SLOPES) / spread, key=abs):.2f}",
        ", ".join(f"{one:.3f}" for one in spread),
        span(100 * covered(ends[fits.converged], SLOPES).mean(axis=0), ".1f"),
        f"{(~fits.converged).sum()} / {(fits.status == core.Status.WEAK_ROOT).sum()}",
        *(f"{share:.1f}" for share in 100 * (p <= 0.05).sum(0) / np.isfinite(p).sum(0)),
    )


def region(key, method, sample, fit):
    return core.distance_interval(key, method, fit.coef, sample, replicates=DRAWS), fit.conf_int()


def regions(replicates=500):
    """An empty region counts as a miss."""
    print_header(
        "Criterion", "n", "Both slopes covered, %", "Width / t interval's", "Empty", "Open"
    )
    for line, n in [("the default", 200)]:
        ends, usual = simulated(region, line, n, replicates)
        print_row(
            line,
            f"{n:,}",
            f"{100 * covered(ends, SLOPES).all(axis=1).mean():.1f}",
            f"{np.nanmedian(np.diff(ends) / np.diff(usual)):.2f}",
            np.isnan(ends).any(axis=(1, 2)).sum(),
            np.isinf(ends).any(axis=(1, 2)).sum(),
        )


if __name__ == "__main__":
    studies.run(__doc__, {"settings": settings, "regions": regions})
