"""Kim & Lai (2000), Tables 1 and 2."""

from functools import partial

import equinox as eqx
import jax
import numpy as np

from bench.replicates import beside, print_header, print_row
from jaxsurv import core, simulate
from tests.designs import first_seen
from tests.distributions import ERRORS
from tests.papers import KIM_LAI_TABLE_2


def normal(rng, n):
    # The printed U[0, 0.1] censors 96% of the rows, not the stated 25%. This censors 24%.
    entry = rng.normal(-1, 1, n)
    return (
        rng.normal(size=n),
        entry,
        entry + rng.uniform(0, 1.8, n) * np.maximum(0.5, np.exp(-entry)),
    )


def contaminated(rng, n):
    return ERRORS["contaminated"].draw(rng, n), rng.normal(-1, 1, n), rng.normal(0.8, 1, n)


def lognormal(rng, n):
    return tuple(rng.lognormal(mean, 1, n) for mean in (0, -1, 1))


def beta(rng, n):
    return rng.beta(2, 2, n), rng.uniform(-1, 1, n), rng.uniform(0.5, 1, n)


# A model, its true score, and the printed MSE of the kernel, Jin, 4-fold and leave-one-out scores.
TABLE_1 = [
    (normal, lambda y: y, (0.140, 0.071, 0.073, 0.045)),
    (contaminated, ERRORS["contaminated"].score, (2.953, 1.597, 1.260, 0.450)),
    (lognormal, lambda y: (1 + np.log(y)) / y, (4.373, 1.429, 1.869, 1.516)),
    (beta, lambda y: 1 / (1 - y) - 1 / y, (19.878, 7.482, 8.802, 4.506)),
]

METHODS = {
    "Buckley-James": core.BuckleyJames(),
    "Huber": core.Huber(c=1.0),
    "weighted least squares": core.WeightedLeastSquares(),
    "adaptive, split": core.AdaptiveM(split=True, knots="other-half"),
}


@partial(jax.jit, static_argnames=("knots", "tails", "most"))
def spline_at(sample, points, knots, tails="straight", most=None):
    return core.spline_score(0.0, sample, knots=knots, tails=tails, most_knots=most)(points)


@jax.jit
def kernel_at(sample, points):
    return core.kernel_score(0.0, sample).score(points)


ESTIMATES = {
    "Kernel": kernel_at,
    "Jin": partial(spline_at, knots="jin"),
    "4-fold": partial(spline_at, knots="cv"),
    "Leave-one-out": partial(spline_at, knots="loo"),
    "4-fold, printed basis": partial(spline_at, knots="cv", tails="zero"),
    "Penalised, beside the paper's best": partial(spline_at, knots="penalised"),
}
# The paper does not give its cap on the knots. Of those tried, two fits its figures best.
CAPPED = {
    name: partial(spline_at, knots=rule, most=2)
    for name, rule in {"Jin": "jin", "4-fold": "cv", "Leave-one-out": "loo"}.items()
}


def table_1(replicates, *, likely=False):
    """The paper gives no range for its MSE. Ours counts the central 90% of the distribution."""
    estimates = CAPPED if likely else ESTIMATES
    print_header("Model", *estimates)
    for number, (model, true_score, printed) in enumerate(TABLE_1):
        rng, errors = np.random.default_rng([1, number]), []
        points = np.quantile(model(rng, 10**6)[0], np.linspace(0.05, 0.95, 200))
        for _ in range(replicates // 5):
            life, entry, end = model(rng, 600)
            # A row censored before its entry is never seen either.
            seen = first_seen(
                200, np.zeros(600), np.where(end > entry, life, -np.inf), entry, end, None
            )
            with jax.enable_x64(True):
                scores = np.array([at(seen.sample(), points) for at in estimates.values()])
            errors.append(0.9 * np.nanmean((scores - true_score(points)) ** 2, axis=1))
        figures = printed[1:] if likely else (*printed, printed[2], min(printed))
        print_row(model.__name__, *map(beside, figures, np.transpose(errors)))


def table_2(replicates, *, likely=False):
    """The `likely` design has x even on (-2, 2), and not on the printed (-2, 1)."""
    print_header(
        "p, μ1, μ2", "Method", "Mean", "MSE", "Failed, %", "Weak, %", "Clear but 5 errors off, %"
    )
    for number, (design, printed) in enumerate(KIM_LAI_TABLE_2.items()):
        key, drawn = jax.random.key(200 + number), simulate.papers.kim_lai_2(*design)
        if likely:
            drawn = eqx.tree_at(lambda one: one.covariates, drawn, simulate.Uniform(-2, 2))
        found = simulate.estimates(key, drawn, METHODS, n=100, replicates=replicates)
        for (name, fits), (mean, mse) in zip(found.items(), printed, strict=True):
            slopes = fits.coef[:, 0]
            wrong = (fits.status == core.Status.ROOT) & (np.abs(slopes - 1) > 5 * fits.se[:, 0])
            shares = (~fits.converged, fits.status == core.Status.WEAK_ROOT, wrong)
            figures = beside(mean, slopes), beside(mse, (slopes - 1) ** 2)
            label = ", ".join(map(str, design))
            print_row(label, name, *figures, *(f"{100 * share.mean():.1f}" for share in shares))
