"""The estimating function `S(β) = Xᵀr`, on either kernel."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxsurv.core.estimators.base import Estimator
from jaxsurv.core.kernels.binned import Axis, binned_cells, fitted_axis
from jaxsurv.core.kernels.sorted import sorted_cells
from jaxsurv.core.kernels.table import Cells, risk_table, row_scores
from jaxsurv.core.numerics import cast_floats, product, ratio
from jaxsurv.core.outcomes import Outcomes
from jaxsurv.core.sample import Sample, as_leaf, unpack

Vector = Float[Array, " p"]
Matrix = Float[Array, "p p"]


class Equation(eqx.Module):
    """An estimator on a sample. With an `axis` it is the binned equation; with None, the exact."""

    method: Estimator
    columns: Float[Array, "p n"]
    outcomes: Outcomes

    def residuals(self, coef: Vector) -> Outcomes:
        return self.outcomes.shifted(product(coef, self.columns))

    def row_scores(self, coef: Vector, axis: Axis | None) -> Float[Array, " n"]:
        residuals = self.residuals(coef)
        cells = place(residuals, axis)
        table = risk_table(cells, residuals)
        return row_scores(cells, residuals, table, self.method.event_weight(table))

    def score(self, coef: Vector, axis: Axis | None) -> Vector:
        return product(self.columns, self.row_scores(coef, axis))

    def contributions(
        self, coef: Vector, axis: Axis | None, covariate: Float[Array, " n"]
    ) -> Float[Array, " n"]:
        """Each row's part of one covariate's score, centred on the risk sets as in (2.40)."""
        residuals = self.residuals(coef)
        cells = place(residuals, axis)
        table = risk_table(cells, residuals)
        weight = self.method.event_weight(table)
        mean = ratio(cells.at_risk(covariate * residuals.weights), table.at_risk, table.occupied)
        scores = partial(row_scores, cells, residuals, table)
        return covariate * scores(weight) - scores(weight * mean)


def place(residuals: Outcomes, axis: Axis | None) -> Cells:
    return sorted_cells(residuals) if axis is None else binned_cells(residuals, axis)


def check_method(method: object) -> None:
    if not isinstance(method, Estimator):
        raise TypeError(f"method must be an estimator such as core.Gehan(), not {method!r}.")


def per_column(name: str, coef: ArrayLike, columns: Float[Array, "p n"]) -> Vector:
    vector = jnp.atleast_1d(jnp.asarray(coef, columns.dtype))
    if vector.shape != columns.shape[:1]:
        raise ValueError(
            f"{name} has shape {vector.shape}, but x has {len(columns)} columns: give one for each."
        )
    return vector


def score(method: Estimator, coef: ArrayLike, sample: Sample, *, smooth: bool = False) -> Vector:
    """The rank statistic `S(coef)` of Lai & Ying (1991), equation (1.5).

    Args:
        method: An estimator, such as `Gehan()`.
        coef: The slopes, one for each column of `sample.x`.
        sample: The rows.
        smooth: Use the binned kernel, whose score is continuous and can be differentiated.

    Returns:
        One sum over events for each covariate, not divided by `n`. NaN if a row is invalid.
    """
    check_method(method)
    result: Vector = _score(method, as_leaf(coef), sample, smooth)
    return result


@partial(jax.jit, static_argnames="smooth")
def _score(method: Estimator, coef: ArrayLike, sample: Sample, smooth: bool) -> Vector:
    columns, outcomes = unpack(sample)
    coef = per_column("coef", coef, columns)
    equation = Equation(cast_floats(method, columns.dtype), columns, outcomes)
    axis = fitted_axis(equation.residuals(coef)) if smooth else None
    # The row scores sum to zero, so centring changes only the rounding error.
    total = outcomes.weights.sum()
    mean = ratio(product(columns, outcomes.weights), total, total > 0)
    value = product(columns - mean[:, None], equation.row_scores(coef, axis))
    return jnp.where(outcomes.valid & jnp.isfinite(coef).all(), value, jnp.nan)
