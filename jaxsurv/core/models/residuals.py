"""A sample's residuals under any model, in the units and with the origin that the user gave."""

from jaxtyping import ArrayLike

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.data.sample import Sample, unpack
from jaxsurv.core.models.base import Model, residuals_by_row
from jaxsurv.core.models.linear import linear_residuals, per_column


def sample_residuals(coef: ArrayLike, sample: Sample, model: Model | None = None) -> Outcomes:
    """`coef` has a value for each column. In reversed time the residuals are reversed too."""
    x, outcomes = unpack(sample, structured=True)
    slopes, sign = per_column("coef", coef, x), -1 if sample.reversed_time else 1
    if model is None:
        return linear_residuals(slopes, x, outcomes)
    return residuals_by_row(
        lambda y: sign * model.residuals(slopes, sign * x.T, sign * y), outcomes
    )
