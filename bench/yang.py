"""Yang (1997): the paper's two tables, bias and coverage, the fit test, and speed."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import stats
from scipy.integrate import cumulative_trapezoid

from bench import studies
from bench.replicates import print_header, print_row
from jaxsurv import core, simulate
from jaxsurv.simulate import papers
from tests import designs
from tests.papers import stanford

ALPHAS = {"0": 0, "1/3": 1 / 3, "1/2": 1 / 2, "1": 1}

# A distribution of errors, then the printed σ² and σe² for each of ALPHAS that the paper has.
TABLE_1 = {
    "normal": (stats.norm(), (1.0953, 1.2259, 1.3016, 1.5851), (1.0007, 1.1281, 1.1873, 1.3521)),
    "logistic": (stats.logistic(), (3.0548, 3.4201, 3.6315, 4.418), (3, 3.3333, 3.5, 4)),
    "Weibull(1)": (stats.weibull_min(1), (0.2061,), (np.inf,)),
    "Weibull(2)": (stats.weibull_min(2), (0.2194,), (np.inf,)),
    "Weibull(3)": (
        stats.weibull_min(3),
        (0.1214, 0.1355, 0.1438, 0.1745),
        (0.0955, 0.1053, 0.1096, 0.121),
    ),
    "log Weibull(1)": (
        stats.gumbel_l(),
        (1.314, 1.5006, 1.6111, 2.0391),
        (1.0051, 1.3423, 1.5113, 2.0201),
    ),
    "log Weibull(2)": (
        stats.gumbel_l(scale=0.5),
        (0.3285, 0.3752, 0.4028, 0.5098),
        (0.25, 0.3333, 0.375, 0.5),
    ),
    "log gamma(2)": (
        stats.loggamma(2),
        (0.6013, 0.6823, 0.73, 0.9128),
        (0.5002, 0.6311, 0.6944, 0.8782),
    ),
}

# The printed slopes of age and age², for 152 and 157 rows.
TABLE_2 = {
    "Buckley-James": (core.BuckleyJames(), (0.107, -0.0017), (0.0794, -0.0012)),
    "(11), the paper's weights": (
        core.MinDistance(curve_weights="paper"),
        (0.1434, -0.0022),
        (0.1325, -0.002),
    ),
    "(23), the paper's weights": (
        core.MinDistance(measure="estimated", curve_weights="paper"),
        (0.1426, -0.0022),
        (0.1391, -0.0021),
    ),
    "(11), our default": (core.MinDistance(), None, None),
}

NORMAL_SCORES = np.linspace(-7.5, 7.5, 6001)
BEYOND = stats.norm.sf(NORMAL_SCORES)
METHODS = {"minimum distance": core.MinDistance(), "Gehan": core.Gehan()}


class Tabled(eqx.Module):
    """A distribution given by its quantiles at NORMAL_SCORES, so that all share a program."""

    quantiles: Array

    def __call__(self, key, shape):
        return jnp.interp(jax.random.normal(key, shape), NORMAL_SCORES, self.quantiles)


def quantiles(errors):
    return np.where(NORMAL_SCORES < 0, errors.ppf(BEYOND[::-1]), errors.isf(BEYOND))


def variance_factors(errors, alpha):
    """σ² of (21) for `H = F` and for Lebesgue measure, and σe², where `Ḡ = F̄^α`."""
    x, normal = quantiles(errors), stats.norm.pdf(NORMAL_SCORES)
    density = errors.pdf(x)

    def mean(values):
        return np.trapezoid(values * normal, NORMAL_SCORES)

    tail = -cumulative_trapezoid((density * BEYOND * normal)[::-1], NORMAL_SCORES[::-1], initial=0)
    estimated = mean(tail[::-1] ** 2 * BEYOND ** (-2 - alpha)) / mean(density**2) ** 2
    information = mean(np.gradient(np.log(density / BEYOND), x) ** 2 * BEYOND**alpha)
    return estimated, 1 / (4 * (3 - alpha) * mean(density) ** 2), 1 / information


def table_1(replicates=200, n=200):
    """The limits by quadrature, and `n` times the variance of our fit by (23)."""
    print_header(
        "Errors",
        "Alpha",
        "Variance, paper / H = F",
        f"Simulated, n = {n}",
        "Lebesgue",
        "Efficient, paper / ours",
    )
    method = core.MinDistance(measure="estimated")
    for number, (name, (errors, *printed)) in enumerate(TABLE_1.items()):
        for (label, alpha), factor, best in zip(ALPHAS.items(), *printed, strict=False):
            estimated, lebesgue, efficient = variance_factors(errors, alpha)
            ends = errors.isf(BEYOND ** (1 / alpha)) if alpha else np.full_like(BEYOND, 1e6)
            design = simulate.Design(
                1.0, errors=Tabled(quantiles(errors)), censoring=simulate.Tilted(Tabled(ends), 1)
            )
            key = jax.random.key(100 + number)
            ours = simulate.study(key, design, method, n=n, replicates=replicates).iloc[0]
            print_row(
                name,
                label,
                f"{factor:.4f} / {estimated:.4f}",
                f"{n * ours.spread**2:.3f} ± {2 * n * ours.spread * ours.spread_error:.3f}"
                + (f", {round(ours.failed * replicates)} failed" if ours.failed else ""),
                f"{lebesgue:.4f}",
                f"{best:.4f} / {efficient:.4f}" if np.isfinite(best) else "not regular",
            )


def table_2(replicates=None):
    print_header("Fit", "Rows", "Paper", "Ours", "Our SE", "Criterion, paper / ours", "Status")
    for name, (method, *printed) in TABLE_2.items():
        for sample, paper in zip((stanford(10), stanford(0)), printed, strict=True):
            fit, criterion = core.fit(method, sample), ""
            if paper and isinstance(method, core.MinDistance):
                values = (core.distance(method, coef, sample) for coef in (paper, fit.coef))
                criterion = "{:.5f} / {:.5f}".format(*values)
            print_row(
                name,
                int(sample.weights.sum()),
                "{:.4f}, {:.4f}".format(*paper) if paper else "",
                *("{:.4f}, {:.5f}".format(*values) for values in (fit.coef, fit.se)),
                criterion,
                core.Status(int(fit.status)).name,
            )


RIGHT = {
    "normal errors": papers.yang(),
    "extreme-value errors": papers.yang(errors=simulate.ExtremeValue()),
    "normal errors, entries": papers.yang(entries=True),
}


def coverage(replicates=500, methods=METHODS):
    studies.print_study_header("Design", "n")
    for number, (name, design) in enumerate(RIGHT.items()):
        for n in (200, 1000):
            key = jax.random.key(n + number)
            frame = simulate.study(key, design, methods, n=n, replicates=replicates)
            studies.print_study(frame, replicates, name, f"{n:,}")


def misfit(square=0.0, by_normal=0.0, by_coin=0.0):
    def errors(key, x):
        spread = jnp.exp(by_normal * x[:, 0] + by_coin * x[:, 1])
        return square * x[:, 0] ** 2 + spread * jax.random.normal(key, x.shape[:1])

    return papers.yang(errors=simulate.Given(errors))


WRONG = {
    "0.25 x₁² left out": misfit(square=0.25),
    "spread exp(0.25 x₁)": misfit(by_normal=0.25),
    "spread doubles with x₂": misfit(by_coin=np.log(2)),
}


@partial(jax.jit, static_argnames="n")
def samples_of(keys, design, n):
    return jax.lax.map(lambda key: design.sample(key, n), keys)


@jax.jit
def p_values(keys, coefs, samples):
    def one(inputs):
        key, coef, sample = inputs
        test = core.goodness_of_fit(jax.random.fold_in(key, 3), coef, sample, replicates=199)
        return jnp.stack([test.p_value, test.paper_p_value])

    return jax.lax.map(one, (keys, coefs, samples))


def fit_test(replicates=500, n=200):
    """The percentage rejected at 5%: with squares, then by the paper's test."""
    print_header("Truth", *(f"After {name}" for name in METHODS), "No p-value")
    for number, (name, design) in enumerate((RIGHT | WRONG).items()):
        key = jax.random.key(400 + number)
        keys = jax.vmap(partial(jax.random.fold_in, key))(np.arange(replicates))
        samples = samples_of(keys, design, n)
        found = simulate.estimates(key, design, METHODS, n=n, replicates=replicates)
        p = np.array([p_values(keys, fits.coef, samples) for fits in found.values()])
        shares = 100 * (p <= 0.05).sum(axis=1) / np.isfinite(p).sum(axis=1)
        cells = ("{:.1f} / {:.1f}".format(*pair) for pair in shares)
        print_row(name, *cells, np.isnan(p).any(axis=-1).sum())


def speed(replicates=15):
    print_header("n, with 5 covariates", "Minimum distance, ms", "Gehan, ms", "Gehan fits")
    for n in (1000, 10**4):
        sample = jax.device_put(designs.base(np.random.default_rng(n), n, p=5).sample())
        calls = [partial(core.fit, method, sample) for method in METHODS.values()]
        if not all(np.all(np.abs(fit().coef - designs.SLOPES) < 5 * fit().se) for fit in calls):
            raise RuntimeError("A timed fit is wrong.")
        ours, gehan = 1000 * studies.least_seconds(calls, replicates)
        print_row(f"{n:,}", f"{ours:.1f}", f"{gehan:.1f}", f"{ours / gehan:.1f}")


TABLES = {
    "table-1": table_1,
    "table-2": table_2,
    "coverage": coverage,
    "fit-test": fit_test,
    "speed": speed,
}

if __name__ == "__main__":
    studies.run(__doc__, TABLES)
