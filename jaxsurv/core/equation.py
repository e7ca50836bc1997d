"""The estimating function `S(β) = Xᵀr`, on either kernel."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsurv.core.kernels.binned import Axis, binned_cells
from jaxsurv.core.kernels.sorted import sorted_cells
from jaxsurv.core.numerics import Rows, Setting, Vector, product
from jaxsurv.core.outcomes import Outcomes
from jaxsurv.core.weighting import Terms, Weighting


class Equation(eqx.Module):
    """A weighting on a sample. With an `axis` it is the binned equation; with None, the exact.

    Attributes:
        columns: The centred covariates, which multiply the row scores.
        predictors: The covariates that make the residuals: the same, or not centred.
        sign: What the whole score is multiplied by.
    """

    weighting: Weighting
    columns: Float[Array, "p n"]
    predictors: Float[Array, "p n"]
    outcomes: Outcomes
    sign: Setting = 1.0

    def residuals(self, coef: Vector) -> Outcomes:
        return self.outcomes.shifted(product(coef, self.predictors))

    def terms(self, coef: Vector, axis: Axis | None) -> list[Terms]:
        residuals = self.residuals(coef)
        cells = sorted_cells(residuals) if axis is None else binned_cells(residuals, axis)
        return self.weighting.terms(cells, residuals)

    def row_scores(self, coef: Vector, axis: Axis | None) -> Rows:
        return self.added([part.row_scores() for part in self.terms(coef, axis)])

    def score(self, coef: Vector, axis: Axis | None) -> Vector:
        return product(self.columns, self.row_scores(coef, axis))

    def added(self, parts: list[Array]) -> Array:
        """The signed sum over the parts of the sample."""
        return jnp.asarray(self.sign, parts[0].dtype) * sum(parts[1:], parts[0])
