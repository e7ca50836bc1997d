"""The public estimates of an error law, from truncated and censored draws of it."""

import jax
from jaxtyping import ArrayLike, PRNGKeyArray

from jaxsurv.core.kernels.sorted import sorted_cells
from jaxsurv.core.law.kernel import KernelEstimate, kernel_estimate
from jaxsurv.core.law.knots import KnotRule, Rule, SplineScore
from jaxsurv.core.law.masses import masses
from jaxsurv.core.law.spline import Tails
from jaxsurv.core.numerics import Setting, known, nan_unless, product
from jaxsurv.core.outcomes import Outcomes, cluster_numbers, random_order
from jaxsurv.core.sample import Sample, as_leaf, per_column, unpack


def spline_score(
    coef: ArrayLike,
    sample: Sample,
    *,
    knots: Rule | int = "penalised",
    folds: int = 4,
    tails: Tails = "straight",
    key: PRNGKeyArray | None = None,
) -> SplineScore:
    """The spline estimate of `-f'/f` for the residuals `y - x @ coef`. See `AdaptiveM`."""
    rule = KnotRule(knots=knots, folds=folds, tails=tails)
    result: SplineScore = _spline_score(as_leaf(coef), sample, key, rule)
    return result


def kernel_score(
    coef: ArrayLike, sample: Sample, *, bandwidth: Setting | None = None
) -> KernelEstimate:
    """Kernel estimates of the score, density and hazard of the residuals `y - x @ coef`."""
    if bandwidth is not None and known(bandwidth) and not bandwidth > 0:
        raise ValueError(f"bandwidth must be positive, not {bandwidth}.")
    result: KernelEstimate = _kernel_score(as_leaf(coef), sample, bandwidth)
    return result


@jax.jit
def _spline_score(
    coef: ArrayLike, sample: Sample, key: PRNGKeyArray | None, rule: KnotRule
) -> SplineScore:
    residuals = _residuals(coef, sample)
    order = random_order(key, residuals, cluster_numbers(sample.cluster, residuals))
    return nan_unless(residuals.event.any(), rule.choose(sorted_cells(residuals), residuals, order))


@jax.jit
def _kernel_score(coef: ArrayLike, sample: Sample, bandwidth: Setting | None) -> KernelEstimate:
    residuals = _residuals(coef, sample)
    law = masses(sorted_cells(residuals), residuals)
    return nan_unless(residuals.event.any(), kernel_estimate(law, bandwidth))


def _residuals(coef: ArrayLike, sample: Sample) -> Outcomes:
    columns, outcomes = unpack(sample)
    return outcomes.shifted(product(per_column("coef", coef, columns), columns))
