"""The binned kernel: no sort, and a table that is continuous in the residuals.

Residuals are standardised, squashed onto a bounded axis, and shared among the nearest cells. The
smoothing is on the residuals' own scale, so covariates' units do not matter.

Newton steps and standard errors share a row linearly between two cells. That has a kink at every
cell, which a second derivative would miss, so the smooth forms use a cubic B-spline over four.
"""

import math
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.numerics import epsilon, normalised, safe_divide
from jaxsurv.core.risk.segments import Segments
from jaxsurv.core.risk.table import Cells, Position
from jaxsurv.core.shapes import Count, Flag, Rows, Scalar
from jaxsurv.core.stages import stage

_FEWEST_CELLS = 8
_MOST_CELLS = 1024
_TABLES_FOR_STRATA = 8  # all strata together have this many times the cells of a plain table
_SPARE_CELLS = 3  # one before every value, and the far side of the last interval and of its end
_FAR = 1e6  # scales from the centre: squashed to the very end, and safe to square in 32 bits

NORMAL_IQR = 1.35
_HISTOGRAM_CELLS = 64
_MOST_ZOOMS = 10


class Axis(eqx.Module):
    """The residuals' centre and scale, and the number of intervals between the cells."""

    centre: Scalar
    scale: Scalar
    intervals: Scalar
    refinement: int = eqx.field(static=True, default=1)
    cubic: bool = eqx.field(static=True, default=False)
    fewest: int = eqx.field(static=True, default=_FEWEST_CELLS)  # intervals, before refinement

    def finer(self, times: int) -> "Axis":
        return replace(self, intervals=self.intervals * times, refinement=self.refinement * times)

    def with_at_least(self, intervals: int) -> "Axis":
        return replace(self, intervals=jnp.maximum(self.intervals, intervals), fewest=intervals)

    def standardised(self, residuals: Rows) -> Rows:
        # An infinite residual would make the derivative in the scale NaN.
        reach = lax.stop_gradient(_FAR * self.scale)
        return jnp.clip(residuals - self.centre, -reach, reach) / self.scale

    def place(self, residuals: Rows) -> Rows:
        """From 1 to `1 + intervals`, or 0 for `-inf`."""
        z = self.standardised(residuals)
        # On a CPU, 64-bit `rsqrt` is several times slower than this.
        place = 1 + self.intervals * (1 + z * jnp.sqrt(4 + z * z) / (4 + z * z)) / 2
        return jnp.where(residuals == -jnp.inf, 0, place)

    def position(self, residuals: Rows) -> Position:
        place = self.place(residuals)
        cell = jnp.floor(place)
        if not self.cubic:
            return Position(cell.astype(jnp.int32), place - cell)
        return Position(cell.astype(jnp.int32), spread=cubic_spread(place - cell, cell == 0))

    def residual(self, place: Array) -> Array:
        """The inverse of `position`: the residual whose shares have this mean cell."""
        first = 2 if self.cubic else 1
        squashed = jnp.clip(2 * (place - first) / self.intervals - 1, -0.999, 0.999)
        return self.centre + self.scale * 2 * squashed * lax.rsqrt(1 - squashed**2)


@jax.jit
def cubic_spread(along: Array, from_the_start: Array | bool = False) -> Array:
    """A cubic B-spline's four shares. A row that is seen from the start stays wholly in cell 0."""

    def each(*values: int) -> Array:
        return jnp.array(values, along.dtype).reshape(4, *[1] * along.ndim)

    inward = each(1, 2, 1, 0) + each(-1, -1, 1, 1) * along  # from the spline's nearer end
    spread = (inward**3 - each(0, 4, 4, 0) * (inward - 1) ** 3) / 6
    return jnp.where(from_the_start, each(1, 0, 0, 0), spread)


def cell_count(outcomes: Outcomes, axis: Axis) -> int:
    """The table's size is fixed by the arrays'; the cells in use depend on the real rows alone."""
    most = _MOST_CELLS if outcomes.frequency else math.ceil(2 * math.sqrt(outcomes.y.size))
    intervals = min(max(most, axis.fewest), _MOST_CELLS) * axis.refinement
    tables = 1 if outcomes.strata is None else _TABLES_FOR_STRATA
    return tables * (intervals + _SPARE_CELLS + 2 * axis.cubic)


def binned_cells(outcomes: Outcomes, axis: Axis) -> Cells:
    size = cell_count(outcomes, axis)
    return Cells(*positions(outcomes, axis, size), size, True, segments(outcomes, axis, size))


def positions(outcomes: Outcomes, axis: Axis, size: int) -> tuple[Position, Position | None]:
    """The exits' and the entries'. Strata lie end to end in a table of `size` cells."""

    def position(residuals: Rows) -> Position:
        found, width = axis.position(residuals), _width(axis)
        if outcomes.strata is None:
            return found
        # Crowded strata do not fit. Their table is never used, but a batch may fill it.
        offset = width * jnp.minimum(outcomes.strata.number, size // width - 1)
        return replace(found, cell=found.cell + offset)

    return position(outcomes.y), None if outcomes.entry is None else position(outcomes.entry)


def segments(outcomes: Outcomes, axis: Axis, size: int) -> Segments | None:
    if outcomes.strata is None:
        return None
    first = lax.iota(jnp.int32, size) // _width(axis) * _width(axis)
    return Segments(first, jnp.minimum(first + _width(axis), size) - 1)


def _width(axis: Axis) -> Count:
    return axis.intervals.astype(jnp.int32) + _SPARE_CELLS


@stage
def fitted_axis(outcomes: Outcomes) -> Axis:
    """An axis that suits the events' residuals. It is held fixed while differentiating."""
    outcomes = lax.stop_gradient(outcomes)
    return Axis(*_centre_and_scale(outcomes.y, outcomes.event_weights), _intervals(outcomes))


class GridAnchor(eqx.Module):
    """A centre and scale that follow the events' mean and standard deviation.

    A derivative must move the grid with the rows, and quantiles are not smooth. So the grid is held
    at fixed multiples of the moments. They are rounded, so that small changes leave them alone.
    """

    offset: Scalar
    stretch: Scalar

    @classmethod
    def of_grid(cls, residuals: Outcomes) -> "GridAnchor":
        axis = fitted_axis(residuals)
        mean, deviation = _moments(*lax.stop_gradient((residuals.y, residuals.event_weights)))
        stretch = 2 ** jnp.round(jnp.log2(axis.scale / deviation))
        return cls(jnp.round((axis.centre - mean) / (stretch * deviation)), stretch)

    def centre_and_scale(self, residuals: Outcomes) -> tuple[Scalar, Scalar]:
        mean, deviation = _moments(residuals.y, residuals.event_weights)
        return mean + self.offset * self.stretch * deviation, self.stretch * deviation

    def axis(self, residuals: Outcomes, intervals: Scalar | None = None) -> Axis:
        """The axis of the smooth forms. By default its intervals follow the weights smoothly."""
        intervals = _smooth_intervals(residuals) if intervals is None else intervals
        return Axis(*self.centre_and_scale(residuals), intervals, cubic=True)


def anchored_axis(residuals: Outcomes) -> Axis:
    """About the `fitted_axis`, but with derivatives that agree with finite differences."""
    return GridAnchor.of_grid(residuals).axis(residuals)


def _intervals(outcomes: Outcomes) -> Scalar:
    rows, strata = outcomes.row_count, outcomes.strata
    if strata is None:
        return jnp.round(_intervals_for(rows, outcomes.event_count))
    room = _TABLES_FOR_STRATA * _intervals_for(rows, rows) // (strata.number.max() + 1)
    wanted = jnp.round(_intervals_for(strata.largest, outcomes.event_count))
    return jnp.maximum(jnp.minimum(wanted, room - _SPARE_CELLS), _FEWEST_CELLS)


def _smooth_intervals(outcomes: Outcomes) -> Scalar:
    """Not a whole number, and not from a count of rows, which jumps as a weight leaves zero."""
    return _intervals_for(outcomes.effective_count, outcomes.only(outcomes.event).effective_count)


def _intervals_for(rows: Scalar, events: Scalar) -> Scalar:
    squared = jnp.clip(4 * jnp.minimum(rows, 4 * events), _FEWEST_CELLS**2, _MOST_CELLS**2)
    return jnp.sqrt(squared)


def _moments(values: Rows, weights: Rows) -> tuple[Scalar, Scalar]:
    """The mean and the standard deviation, or 1 in place of a deviation of 0."""
    weights = normalised(weights)
    mean = (weights * values).sum()
    variance = (weights * (values - mean) ** 2).sum()
    return mean, jnp.sqrt(jnp.where(variance > 0, variance, 1))


def _centre_and_scale(values: Rows, weights: Rows) -> tuple[Scalar, Scalar]:
    """About the median and IQR / 1.35, read from histograms that zoom in until they resolve them.

    If ties leave no IQR to resolve, the scale is the standard deviation.
    """
    weights = normalised(weights)
    mean, deviation = _moments(values, weights)
    size = _HISTOGRAM_CELLS + _SPARE_CELLS
    edges = jnp.arange(size, dtype=values.dtype) + 0.5
    levels = jnp.array([0.25, 0.5, 0.75], values.dtype)
    # Below this a spread is rounding error, and zooming would chase it.
    finest = 64 * epsilon(values)

    State = tuple[Axis, Flag, Count]

    def zoom(state: State) -> State:
        axis, _, zooms = state
        below = jnp.cumsum(axis.position(values).tally(weights, size))
        lower, median, upper = axis.residual(_crossings(below, edges, levels))
        scale = (upper - lower) / NORMAL_IQR
        return Axis(median, scale, axis.intervals), scale > axis.scale / 4, zooms + 1

    def unresolved(state: State) -> Flag:
        axis, resolved, zooms = state
        spread_left = jnp.greater(axis.scale, finest * jnp.abs(axis.centre))
        return ~resolved & spread_left & (zooms < _MOST_ZOOMS)

    first = Axis(mean, deviation, jnp.asarray(_HISTOGRAM_CELLS, values.dtype))
    axis, resolved, _ = lax.while_loop(unresolved, zoom, (first, jnp.bool(False), jnp.int32(0)))
    return axis.centre, jnp.where(resolved, axis.scale, deviation)


def _crossings(below: Array, edges: Array, levels: Array) -> Array:
    """Where a distribution function, known at evenly spaced edges, reaches each level."""
    rise = jnp.diff(below)
    part = safe_divide(levels[:, None] - below[:-1], rise)
    passed = jnp.where(rise > 0, jnp.clip(part, 0, 1), levels[:, None] > below[:-1])
    return edges[0] + passed.sum(axis=1)
