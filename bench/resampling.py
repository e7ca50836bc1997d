"""How often each kind of bootstrap interval misses, on each side. The aim is 2.5%."""

import jax
import jax.numpy as jnp
import numpy as np

from bench.replicates import print_header, print_row
from bench.studies import run
from jaxsurv import core
from tests import designs

KINDS = "normal", "percentile", "bca"


def mean(sample):
    return jnp.average(sample.y, weights=sample.weights)


def exponential(rng):
    return core.Sample(np.zeros(30), rng.exponential(size=30), np.ones(30, bool))


def cohort(rng):
    return designs.wide(rng, p=2, true=2, entries=False).sample()


def summaries(coef, sample):
    curve = core.residual_curve(sample.x @ coef, sample.y, sample.event, weights=sample.weights)
    median = jnp.nan_to_num(curve.quantile(coef.sum(), 0.5)[0], nan=jnp.inf)
    return jnp.array([coef[0], jnp.exp(4 * coef[0]), jnp.exp(median)])


CASES = [
    (mean, exponential, lambda coef, sample: coef, {"A mean of 30 exponentials": 1}),
    (
        core.Gehan(),
        cohort,
        summaries,
        {"A slope, at 200 rows": 0.5, "A time ratio for four units": np.exp(2), "A median time": 1},
    ),
]


def misses(replicates=2000):
    """Each cell is the percentage of intervals below the truth, and then above it."""
    print_header("Statistic", "Weights", "Normal", "Percentile", "BCa")
    for method, draw, statistic, truths in CASES:
        samples = designs.stacked(
            draw(np.random.default_rng([4, seed])) for seed in range(replicates)
        )
        for scheme in ("exponential", "multinomial"):

            def intervals(pair, method=method, statistic=statistic, scheme=scheme):
                found = core.bootstrap(pair[0], method, pair[1], statistic=statistic, scheme=scheme)
                return jnp.stack([found.statistic_interval(kind=kind) for kind in KINDS])

            keys = jax.random.split(jax.random.key(0), replicates)
            ends = np.asarray(jax.lax.map(intervals, (keys, samples)))
            for place, (name, truth) in enumerate(truths.items()):
                lower, upper = ends[:, :, place].T
                sides = zip(~(upper >= truth), ~(lower <= truth), strict=True)
                cells = (f"{100 * low.mean():.1f}, {100 * high.mean():.1f}" for low, high in sides)
                print_row(name, scheme, *cells)


if __name__ == "__main__":
    run(__doc__, {"misses": misses})
