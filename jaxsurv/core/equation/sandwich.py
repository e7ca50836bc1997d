"""The sandwich covariance `A⁻¹ (Σ U Uᵀ) A⁻ᵀ`, with `A = ∂S/∂β` and `U = w ∂S/∂w`.

Both derivatives are those of the binned score, so there is no bandwidth to choose.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsurv.core.batches import by_slope
from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.numerics import matmul, safe_divide
from jaxsurv.core.shapes import Columns, Count, Indices, Matrix, Rows, Scalar, Vector


class Sandwich(eqx.Module):
    """A covariance, each slope's degrees of freedom, and the number of independent units."""

    cov: Matrix
    df: Vector
    units: Scalar


def influence_on_root(
    score: Callable[[Rows], Vector], weights: Rows, inverse_jacobian: Matrix
) -> Columns:
    """`-A⁻¹U`: how far each row, with all its weight, moves the root. `score` takes the weights."""
    _, pull_back = jax.vjp(score, weights)
    with jax.enable_x64(True):  # parts of a score are in 64 bits, and so are their transposes
        influence: Columns = by_slope(
            lambda row: -weights * pull_back(row)[0], inverse_jacobian, rows=len(weights)
        )
    return influence


def by_unit(values: Columns, outcomes: Outcomes, cluster: Indices | None) -> tuple[Columns, Rows]:
    """The totals of the independent units, subjects or clusters, and how many each stands for."""
    if cluster is None:
        return outcomes.by_subject(values), outcomes.subject_copies
    present = jnp.zeros_like(outcomes.y).at[cluster].max(outcomes.used.astype(values.dtype))
    return jnp.zeros_like(values).at[:, cluster].add(values), present


def sum_of_squares(contributions: Columns, outcomes: Outcomes, cluster: Indices | None) -> Matrix:
    """The robust variance of a score, from the rows' contributions to it. It is not centred."""
    if outcomes.strata is not None:
        contributions *= outcomes.strata.inflation
    units, copies = by_unit(contributions, outcomes, cluster)
    return matmul(safe_divide(units, copies), units.T)


def row_sandwich(influence: Columns, outcomes: Outcomes) -> Sandwich:
    return unit_sandwich(*by_unit(influence, outcomes, None))


def cluster_sandwich(influence: Columns, outcomes: Outcomes, cluster: Indices) -> Sandwich:
    plain = unit_sandwich(*by_unit(influence, outcomes, cluster))
    free = plain.units - 1  # the totals sum to zero
    return Sandwich(plain.cov * plain.units / free, jnp.minimum(plain.df, free), plain.units)


def fewest_df(columns: Columns, precision: Matrix, outcomes: Outcomes) -> Vector:
    """The degrees of freedom that normal row scores would give. `precision` inverts `XᵀX`.

    Heavy-tailed scores lower Satterthwaite's figure, but they do not widen a t statistic: an
    outlier inflates its own standard error. Only uneven covariates and weights do.
    """

    def one_slope(row: Vector) -> Scalar:
        effects = matmul(row, columns) * outcomes.event_weights
        return unit_sandwich(effects[None], outcomes.copies).df[0] / 3

    return by_slope(one_slope, precision, rows=outcomes.y.size)


def small_sample_factor(outcomes: Outcomes, slopes: Count | int) -> Scalar:
    """`events / (events - slopes)` up to 50 rows, fading to 1 at 100, where t alone suffices."""
    events = outcomes.event_count
    strength = jnp.clip(2 - outcomes.row_count / 50, 0, 1)
    return 1 + strength * slopes / (events - slopes)


def unit_sandwich(influence: Float[Array, "p units"], copies: Float[Array, " units"]) -> Sandwich:
    def one_slope(own: Float[Array, " units"]) -> tuple[Vector, Scalar]:
        each = safe_divide(own, copies)
        variance = matmul(each, own)
        # Satterthwaite's (Σq²)² / Σq⁴ is small when a few units, say a rare level, carry a slope.
        return matmul(influence, each), 1 / matmul((each**2 / variance) ** 2, copies)

    cov, df = by_slope(one_slope, influence, rows=copies.size)
    return Sandwich((cov + cov.T) / 2, df, copies.sum())
