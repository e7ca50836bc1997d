"""The sandwich covariance `A⁻¹ (Σ U Uᵀ) A⁻ᵀ`, with `A = ∂S/∂β` and `U = w ∂S/∂w`.

Both derivatives are those of the binned score, so there is no bandwidth to choose.
"""

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxsurv.core.numerics import Matrix, Scalar, Vector, product, ratio
from jaxsurv.core.outcomes import Outcomes


class Sandwich(eqx.Module):
    """A covariance, each slope's degrees of freedom, and the number of independent units."""

    cov: Matrix
    df: Vector
    units: Scalar


def row_sandwich(moves: Float[Array, "p n"], outcomes: Outcomes) -> Sandwich:
    return _sandwich(moves, outcomes.copies)


def cluster_sandwich(
    moves: Float[Array, "p n"], outcomes: Outcomes, cluster: Int[Array, " n"]
) -> Sandwich:
    """`cluster` numbers the clusters from 0, and stays below the number of rows."""
    totals = jnp.zeros_like(moves).at[:, cluster].add(moves)
    present = jnp.zeros_like(outcomes.y).at[cluster].max(outcomes.used.astype(moves.dtype))
    plain = _sandwich(totals, present)
    free = plain.units - 1  # the totals sum to zero
    return Sandwich(plain.cov * plain.units / free, jnp.minimum(plain.df, free), plain.units)


def fewest_df(columns: Float[Array, "p n"], precision: Matrix, outcomes: Outcomes) -> Vector:
    """The degrees of freedom that normal row scores would give. `precision` inverts `XᵀX`.

    Heavy-tailed scores lower Satterthwaite's figure, but they do not widen a t statistic: an
    outlier inflates its own standard error. Only uneven covariates and weights do.
    """

    def one_slope(row: Vector) -> Scalar:
        effects = product(row, columns) * outcomes.event_weights
        return _sandwich(effects[None], outcomes.copies).df[0] / 3

    df: Vector = lax.map(one_slope, precision)
    return df


def small_sample_factor(outcomes: Outcomes, slopes: int) -> Scalar:
    """`events / (events - slopes)` up to 50 rows, fading to 1 at 100, where t alone suffices."""
    events = outcomes.event_count
    strength = jnp.clip(2 - outcomes.row_count / 50, 0, 1)
    return 1 + strength * slopes / (events - slopes)


def _sandwich(moves: Float[Array, "p units"], copies: Float[Array, " units"]) -> Sandwich:
    def one_slope(own: Float[Array, " units"]) -> tuple[Vector, Scalar]:
        each = ratio(own, copies, copies > 0)
        variance = product(each, own)
        # Satterthwaite's (Σq²)² / Σq⁴ is small when a few units, say a rare level, carry a slope.
        return product(moves, each), 1 / product((each**2 / variance) ** 2, copies)

    cov, df = lax.map(one_slope, moves)  # a slope at a time, to spare copies of `moves`
    return Sandwich((cov + cov.T) / 2, df, copies.sum())
