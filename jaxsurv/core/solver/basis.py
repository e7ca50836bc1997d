"""Coordinates in which the covariates' units and origins have no effect."""

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxsurv.core.numerics import Matrix, Rows, Scalar, Vector, epsilon, product, ratio
from jaxsurv.core.outcomes import Outcomes

_PART_OF_COMBINATION = 1e-4  # a term's least squared loading on a null direction
DOMINANT_EVENT = 0.9  # its share of a term's sum of squares among the events


class Basis(eqx.Module):
    """The events' covariates, standardised, and directions that make them uncorrelated.

    A step of length 1 along any row of `directions` moves the events' predictions by 1, in root
    mean square. Scores and slope matrices in the solver are taken along these directions.

    Attributes:
        spread: What each column was divided by.
        mean: The weighted mean that was then taken off.
        unidentified: The terms that are constant among the events or part of a collinear set.
        dominated: The terms whose spread among the events is nearly all one event's.
    """

    spread: Vector
    mean: Vector
    directions: Matrix
    unidentified: Bool[Array, " p"]
    dominated: Bool[Array, " p"]

    def along(self, score: Float[Array, "p ..."]) -> Float[Array, "p ..."]:
        return product(self.directions, score)

    def to_coef(self, step: Float[Array, "p ..."]) -> Float[Array, "p ..."]:
        return product(self.directions.T, step)


def standardised(
    columns: Float[Array, "p n"], outcomes: Outcomes, *, on_events: bool = False
) -> tuple[Float[Array, "p n"], Basis]:
    """Centres on all rows, as the M-estimators are defined, or else `on_events`.

    The latter keeps the events still on the binned axis as slopes change, so that the slope
    matrix is less noisy. Padding may hold anything.
    """
    eps = epsilon(columns)
    weights = outcomes.event_weights
    weights = ratio(weights, weights.sum(), weights.sum() > 0)
    first_event = jnp.arange(weights.size) == jnp.argmax(weights)
    total = outcomes.weights.sum()

    def standardise(column: Rows) -> tuple[Rows, Scalar, Scalar, Scalar, Bool[Array, ""]]:
        # Measuring from one event's row turns a constant column into exact zeros. A sum finds it,
        # because an index would gather rows that are split over devices.
        origin = jnp.where(first_event, column, 0).sum()
        # The largest deviation first, so that no square overflows or vanishes.
        reach = jnp.where(outcomes.event, jnp.abs(column - origin), 0).max()
        varies = reach > 8 * eps * jnp.abs(origin)
        scaled = jnp.where(outcomes.used, ratio(column - origin, reach, varies), 0)
        events_mean = product(scaled, weights)
        squares = jnp.where(outcomes.event, scaled - events_mean, 0) ** 2 * weights
        deviation = jnp.where(varies, jnp.sqrt(squares.sum()), 1)
        dominated = (
            ratio(squares, outcomes.copies, outcomes.event).max() > DOMINANT_EVENT * deviation**2
        )
        mean = (
            events_mean if on_events else ratio(product(scaled, outcomes.weights), total, total > 0)
        )
        spread = jnp.where(varies, reach * deviation, 1)
        standard = jnp.where(outcomes.used, (scaled - mean) / deviation, 0)
        return (
            standard,
            spread,
            origin / spread + mean / deviation,
            (events_mean - mean) / deviation,
            dominated,
        )

    # A column at a time, from the layout that the user gave, to spare copies of them all.
    rows = columns.T
    standard, spread, mean, offset, dominated = lax.map(
        lambda number: standardise(rows[:, number]), jnp.arange(len(columns))
    )
    correlation = lax.map(
        lambda pair: product(standard, (pair[0] - pair[1]) * weights), (standard, offset)
    )
    variances, axes = jnp.linalg.eigh(correlation)
    null = variances < eps ** (2 / 3)
    basis = Basis(
        spread=spread,
        mean=mean,
        directions=(axes / jnp.sqrt(jnp.where(null, 1, variances))).T,
        unidentified=jnp.where(null, axes**2, 0).sum(axis=1) > _PART_OF_COMBINATION,
        dominated=dominated,
    )
    return standard, basis
