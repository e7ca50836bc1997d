"""The weighted hazards (2), their curves (3) and their covariance (8)."""

from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.data.sample import Sample, unpack
from jaxsurv.core.numerics import nan_unless, safe_divide
from jaxsurv.core.risk.sorted import exit_cells, sorted_cells
from jaxsurv.core.risk.table import Cells, RiskTable, risk_table, survival_after
from jaxsurv.core.shapes import Rows
from jaxsurv.core.tracing import compiled, refuse_derivative

_step_function = refuse_derivative(
    "The weighted curves are step functions of the times, and can be differentiated only in the "
    "weights. For a curve that is smooth in the times, use core.smooth_survival."
)


class WeightedCurves(eqx.Module):
    """Step functions on common times.

    Attributes:
        time: The distinct exit times, rising. Places left over come last, and hold +inf.
        survival: One less (3), with a column for each column of weights.
        cumulative_hazard: The same for (2).
        cov: The hazards' covariance at each time, if all rows share one distribution. That of two
            curves is about this times both survivals. Times `s_j s_l / (τ_j τ_l)`, it is (8).
    """

    time: Rows
    survival: Float[Array, "n k"]
    cumulative_hazard: Float[Array, "n k"]
    cov: Float[Array, "n k k"]


@compiled()
def generalised_product_limit(
    y: ArrayLike, event: ArrayLike, weights: ArrayLike, *, entry: ArrayLike | None = None
) -> WeightedCurves:
    """A hazard and a product-limit curve for each column of `weights`, `(n, k)`, from one sort.

    A row whose weights are all zero is padding.

    Returns:
        The curves on their common times. NaN if a weight is negative or a row is invalid.
    """
    y, event, entry = _step_function((y, event, entry))
    weights = jnp.reshape(weights, (len(jnp.asarray(weights)), -1))
    used = (weights != 0).any(axis=1)
    columns, outcomes = unpack(Sample(weights, y, event, entry=entry, weights=used))
    cells = sorted_cells(outcomes)
    time, kept = exit_cells(cells, outcomes)
    columns = rescaled(columns)

    def own(d: Rows) -> tuple[Array, Array]:
        table = weighted_table(cells, outcomes, d)
        return table.hazard, safe_divide(jnp.ones_like(table.at_risk), table.at_risk)

    hazards, per_weight = lax.map(own, columns)
    plain = risk_table(cells, outcomes).hazard

    def against(d: Rows) -> Array:
        sums: Array = lax.map(lambda e: weighted_table(cells, outcomes, d * e).at_risk, columns)
        return sums

    steps = lax.map(against, columns) * per_weight * per_weight[:, None] * plain * (1 - plain)
    curves = lax.map(survival_after, hazards), hazards.cumsum(axis=-1), steps.cumsum(axis=-1)
    by_time = tuple(jnp.moveaxis(curve[..., kept], -1, 0) for curve in curves)
    valid = outcomes.valid & (columns >= 0).all()
    return WeightedCurves(
        jnp.where(kept >= 0, time[kept], jnp.inf), *nan_unless(valid, by_time, inputs=weights)
    )


def weighted_table(cells: Cells, outcomes: Outcomes, d: Rows) -> RiskTable:
    return risk_table(cells, replace(outcomes, weights=outcomes.weights * d, frequency=False))


def rescaled(d: Float[Array, "k n"]) -> Float[Array, "k n"]:
    """Nothing depends on a column's scale, and its squares must not overflow."""
    return safe_divide(d, lax.stop_gradient(abs(d).max(axis=1, keepdims=True)))
