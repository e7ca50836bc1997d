"""Estimates of the errors' score `-f'/f`, from a linear model's truncated and censored residuals."""

from functools import partial

from jaxtyping import ArrayLike, PRNGKeyArray

from jaxsurv.core.data.outcomes import Outcomes, cluster_numbers, random_order
from jaxsurv.core.data.sample import Sample, unpack
from jaxsurv.core.distributions.kernel import KernelEstimate, kernel_estimate
from jaxsurv.core.distributions.knots import KnotRule, Rule, SplineScore
from jaxsurv.core.distributions.masses import masses
from jaxsurv.core.distributions.spline import Tails
from jaxsurv.core.models.linear import linear_residuals, per_column
from jaxsurv.core.numerics import Setting, nan_unless
from jaxsurv.core.risk.sorted import sorted_cells
from jaxsurv.core.tracing import check_positive, compiled


@compiled("knots", "folds", "tails")
def spline_score(
    coef: ArrayLike,
    sample: Sample,
    *,
    knots: Rule | int = "penalised",
    folds: int = 4,
    tails: Tails = "straight",
    key: PRNGKeyArray | None = None,
) -> SplineScore:
    """Returns the spline estimate for the residuals `y - x @ coef`. `AdaptiveM` has the settings."""
    rule, residuals = KnotRule(knots=knots, folds=folds, tails=tails), _residuals(coef, sample)
    order = random_order(key, residuals, cluster_numbers(sample.cluster, residuals))
    return nan_unless(residuals.event.any(), rule.choose(sorted_cells(residuals), residuals, order))


@compiled(bandwidth=partial(check_positive, "bandwidth"))
def kernel_score(
    coef: ArrayLike, sample: Sample, *, bandwidth: Setting | None = None
) -> KernelEstimate:
    """Returns kernel estimates of the score, density and hazard of the residuals `y - x @ coef`."""
    residuals = _residuals(coef, sample)
    distribution = masses(sorted_cells(residuals), residuals)
    return nan_unless(residuals.event.any(), kernel_estimate(distribution, bandwidth))


def _residuals(coef: ArrayLike, sample: Sample) -> Outcomes:
    x, outcomes = unpack(sample)
    return linear_residuals(per_column("coef", coef, x), x, outcomes)
