"""Coordinates in which the covariates' origins and units have no effect."""

import enum
from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxsurv.core.batches import by_slope
from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.numerics import (
    epsilon,
    is_positive_definite,
    is_stable,
    matmul,
    namespace,
    normalised,
    safe_divide,
)
from jaxsurv.core.shapes import Columns, Count, Flag, Free, Mask, Matrix, Rows, Scalar, Vector

_PART_OF_COMBINATION = 1e-4  # a term's least squared loading on a null direction
DOMINANT_EVENT = 0.9  # its share of a term's sum of squares among the events


class Centring(enum.Enum):
    """Which mean is taken off the columns, and off the predictions."""

    ROWS = enum.auto()
    """That of all rows, by which the M-estimators are defined."""
    EVENTS = enum.auto()
    """That of the events. A rank score is the same about any centre, but this one keeps the events
    in their cells as the slopes change, which makes the binned Jacobian less noisy."""
    COLUMNS_ONLY = enum.auto()
    """As `ROWS`, but the predictions stay as they are, for a score with a fixed location."""

    def shares(self, outcomes: Outcomes) -> Rows:
        by_events = self is Centring.EVENTS
        return normalised(outcomes.event_weights if by_events else outcomes.subject_weights)


def centred(values: Array, shares: Rows) -> tuple[Array, Array]:
    """One column or several, less their weighted means, and those means."""
    mean = matmul(values, shares)
    return values - mean[..., None], mean


class Whitening(eqx.Module):
    """How the columns were standardised, and directions in which they are uncorrelated.

    A step of length 1 along any row of `directions` moves the events' predictions by 1, in root
    mean square. Newton's method takes scores and Jacobians along these directions.
    """

    scale: Vector  # what each column was divided by
    mean: Vector  # the weighted mean that was then taken off
    directions: Matrix
    # The terms that are constant among the events or part of a collinear set.
    unidentified: Bool[Array, " p"]
    # The terms whose spread among the events is nearly all one event's.
    dominated: Bool[Array, " p"]
    # The coefficients that may move, if not all. The others' directions are zero.
    free: Free | None
    split: int | None = eqx.field(static=True, default=None)  # as in `BoundModel`

    @property
    def free_count(self) -> Count | int:
        return self.scale.size if self.free is None else self.free.sum()

    def if_free(self, values: Array, otherwise: float) -> Array:
        if self.free is None:
            return values
        chosen: Array = namespace(values).where(self.free, values, otherwise)
        return chosen

    def completed(self, matrix: Matrix) -> Matrix:
        return _completed(matrix, self.free)

    def rises(self, jacobian: Matrix) -> Flag:
        """Whether a score crosses zero the right way. With a scale it is far from symmetric."""
        return is_positive_definite(jacobian) if self.split is None else is_stable(jacobian)

    def along(self, score: Array) -> Array:
        return matmul(self.directions, score)

    def to_coef(self, step: Array) -> Array:
        return matmul(self.directions.T, step)

    def inverse(self, jacobian: Matrix) -> Matrix:
        """From a Jacobian along the directions, the matrix that takes scores to coefficients."""
        return self.to_coef(jnp.linalg.solve(jacobian, self.directions))


def _completed(matrix: Matrix, free: Free | None) -> Matrix:
    """Gives the fixed coefficients a diagonal block, whose eigenvalues are the largest."""
    if free is None:
        return matrix
    kept = jnp.where(jnp.outer(free, free), matrix, 0)
    return kept + jnp.diag(jnp.where(free, 0, 1 + jnp.abs(kept).sum()))


class Scaled(NamedTuple):
    """Standardised columns. The other fields are as in `Whitening`."""

    columns: Columns
    scale: Vector
    mean: Vector
    events_mean: Vector  # of the standardised columns
    dominated: Bool[Array, " p"]


def scaled_columns(columns: Columns, outcomes: Outcomes, centring: Centring) -> Scaled:
    """Centres each column, and scales it to variance 1 among the events. Padding may hold anything.

    Derivatives pass through the centre, and not through the scale, which changes no estimate.
    """
    eps, shares = epsilon(columns), centring.shares(outcomes)
    events = lax.stop_gradient(Centring.EVENTS.shares(outcomes))
    seen, readable = outcomes.seen_events, outcomes.readable
    first_event = jnp.arange(events.size) == jnp.argmax(events)

    def one_column(column: Rows) -> tuple[Rows, Scalar, Scalar, Scalar, Flag]:
        # Measuring from one event's row turns a constant column into exact zeros. A sum finds that
        # row, because an index would gather rows that are split over devices.
        fixed = lax.stop_gradient(column)
        origin = jnp.where(first_event, fixed, 0).sum()
        # Divide by the largest deviation first, so that no square overflows or vanishes.
        largest = jnp.where(seen, jnp.abs(fixed - origin), 0).max()
        varies = largest > 8 * eps * jnp.abs(origin)
        scaled = jnp.where(readable, safe_divide(column - origin, largest, varies), 0)
        about_events, events_mean = centred(lax.stop_gradient(scaled), events)
        squares = jnp.where(seen, about_events, 0) ** 2 * events
        deviation = jnp.where(varies, jnp.sqrt(squares.sum()), 1)
        most_of_one = safe_divide(squares, outcomes.copies, seen).max()
        about_centre, mean = centred(scaled, shares)
        scale = jnp.where(varies, largest * deviation, 1)
        return (
            jnp.where(readable, about_centre / deviation, 0),
            scale,
            origin / scale + mean / deviation,
            (events_mean - mean) / deviation,
            most_of_one > DOMINANT_EVENT * deviation**2,
        )

    # Each is read from the layout that the user gave, to avoid copying them all.
    rows, numbers = columns.T, jnp.arange(len(columns))
    return Scaled(*by_slope(lambda number: one_column(rows[:, number]), numbers, rows=len(rows)))


def standardise(
    columns: Columns,
    outcomes: Outcomes,
    centring: Centring,
    free: Free | None = None,
    split: int | None = None,
) -> tuple[Columns, Whitening]:
    """The `scaled_columns`, and directions in which they are uncorrelated.

    Columns on opposite sides of a `split` count as uncorrelated, so one covariate may be in both.
    """
    standard, scale, mean, events_mean, dominated = scaled_columns(columns, outcomes, centring)
    events = lax.stop_gradient(Centring.EVENTS.shares(outcomes))
    fixed = lax.stop_gradient((standard, events_mean))
    correlation = by_slope(
        lambda pair: matmul(fixed[0], (pair[0] - pair[1]) * events), fixed, rows=events.size
    )
    if split is not None:
        correlation = correlation.at[:split, split:].set(0).at[split:, :split].set(0)
    variances, axes = jnp.linalg.eigh(_completed(correlation, free))
    null = variances < epsilon(columns) ** (2 / 3)
    directions = (axes / jnp.sqrt(jnp.where(null, 1, variances))).T
    collinear = jnp.where(null, axes**2, 0).sum(axis=1) > _PART_OF_COMBINATION
    if free is not None:
        # The free directions come first. Each takes the place of a free coefficient.
        directions = jnp.where(jnp.outer(free, free), directions[jnp.cumsum(free) - 1], 0)
        dominated &= free
    return standard, Whitening(scale, mean, directions, collinear, dominated, free, split)


def unidentified(
    columns: Columns,
    outcomes: Outcomes,
    rows: Mask,
    free: Free | None = None,
    split: int | None = None,
) -> Array:
    """The terms that are constant or collinear among some of the rows."""
    among = replace(outcomes, event=rows)
    return standardise(columns, among, Centring.ROWS, free, split)[1].unidentified
