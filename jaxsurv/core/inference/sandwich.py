"""The sandwich covariance `A⁻¹ (Σ U Uᵀ) A⁻ᵀ`, with `A = ∂S/∂β` and `U = w ∂S/∂w`.

Both derivatives are those of the binned score, so there is no bandwidth to choose.
"""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxsurv.core.equation import Equation
from jaxsurv.core.kernels.binned import Axis
from jaxsurv.core.numerics import Matrix, Scalar, Vector, product, ratio
from jaxsurv.core.outcomes import Outcomes


class Sandwich(eqx.Module):
    """A covariance, each slope's degrees of freedom, and the number of independent units."""

    cov: Matrix
    df: Vector
    units: Scalar


def influence(
    equation: Equation, coef: Vector, axis: Axis, inverse_slope: Matrix
) -> Float[Array, "p n"]:
    """How far each row, with all its weight, moves each slope."""

    def score(weights: Float[Array, " n"]) -> Vector:
        outcomes = equation.outcomes.reweighted(weights)
        return replace(equation, outcomes=outcomes).score(coef, axis)

    weights = equation.outcomes.weights
    _, pull_back = jax.vjp(score, weights)
    moves: Array = lax.map(lambda row: -weights * pull_back(row)[0], inverse_slope)
    return moves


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
    each = ratio(moves, copies, copies > 0)
    cov = product(each, moves.T)
    cov = (cov + cov.T) / 2
    # Satterthwaite's (Σq²)² / Σq⁴ is small when a few units, say a rare level, carry a slope.
    shares = each**2 / jnp.diag(cov)[:, None]
    return Sandwich(cov, 1 / product(shares**2, copies), copies.sum())
