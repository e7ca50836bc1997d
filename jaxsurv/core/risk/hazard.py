"""The residuals' hazard as a linear spline along a squashed axis, for rows with no risk sets.

A row's log-likelihood is `Λ(entry) - Λ(lower) + log(1 - exp(Λ(lower) - Λ(upper)))`. An exact row
has the log hazard as its last term, and a right-censored row has none. Callers enable 64 bits.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Float

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.numerics import (
    add_at,
    cast_floats,
    dot,
    kept_positive,
    materialised,
    normalised,
    odds,
    safe_divide,
    take,
)
from jaxsurv.core.risk.binned import Axis, fitted_axis
from jaxsurv.core.shapes import Count, Flag, Mask, Rows, Scalar

Knots = Float[Array, " knots"]
"""A value at each whole number along the axis. Any beyond its end are spare."""

_FEWEST_INTERVALS = 8
_MOST_INTERVALS = 32
_FEWEST_IF_TIED = 3
_FINE_CELLS = 1024
# At each knot, this much of a row has an event in one unit of exposure. It keeps the hazard
# positive and finite where the data say nothing.
_PRIOR = 0.1
_NARROW = 1e-4  # of the way between two knots: an event known this closely is taken as exact
_TOLERANCE = 1e-6  # twice the log-likelihood that is still to gain
_MOST_STEPS = 100
_TO_BOUNDARY = 0.9
_POOLS = 2  # between two knots


def hazard_axis(residuals: Outcomes) -> Axis:
    """It suits the events' midpoints, and has `2 n^(1/3)` intervals, unless their ends are few.

    With a knot for each distinct end, the spline would fit every group's own curve at any slope.
    """
    axis = fitted_axis(residuals.at_midpoints())
    wanted = jnp.clip(2 * jnp.cbrt(residuals.row_count), _FEWEST_INTERVALS, _MOST_INTERVALS)
    allowed = jnp.maximum(_distinct_ends(residuals, axis) / 2, _FEWEST_IF_TIED)
    return replace(axis, intervals=jnp.round(jnp.minimum(wanted, allowed)))


def _distinct_ends(residuals: Outcomes, axis: Axis) -> Scalar:
    """In effect, how many values the events' upper ends take: one over the chance of a tie."""
    fine = replace(axis, intervals=jnp.full_like(axis.scale, _FINE_CELLS))
    shares = normalised(residuals.with_left_events().event_weights)
    return 1 / (add_at(_FINE_CELLS + 2, fine.position(residuals.y).cell, shares) ** 2).sum()


def _knot_count(rows: Outcomes) -> int:
    """Fixed by the arrays' size."""
    most = _MOST_INTERVALS if rows.frequency else math.ceil(2 * rows.y.size ** (1 / 3))
    return min(max(most, _FEWEST_INTERVALS), _MOST_INTERVALS) + 2


def _place(axis: Axis, residuals: Rows) -> Rows:
    return jnp.maximum(axis.place(residuals) - 1, 0)


def _read(heights: Knots, place: Rows) -> tuple[Rows, Rows]:
    """The cumulative hazard, and the hazard."""
    cell = jnp.floor(place)
    columns = jnp.cumsum(heights) - (heights + heights[0]) / 2, heights, jnp.diff(heights, append=0)
    before, height, rise = (take(materialised(one), cell.astype(jnp.int32)) for one in columns)
    along = place - cell
    return before + along * (height + along * rise / 2), height + along * rise


def cumulative_hazard(heights: Knots, axis: Axis, residuals: Rows) -> Rows:
    return _read(heights, _place(axis, residuals))[0]


class _Events(eqx.Module):
    """The log-likelihood's last terms. A row with no event has no weight."""

    lower: Rows
    upper: Rows
    exact: Mask
    weights: Rows

    def span(self, heights: Knots) -> Rows:
        """The cumulative hazard between a row's ends, or an exact row's hazard."""
        cumulative, hazard = _read(heights, self.upper)
        return jnp.where(self.exact, hazard, cumulative - _read(heights, self.lower)[0])

    def gain(self, span: Rows) -> Rows:
        """Each term's derivative in its `span`."""
        return jnp.where(self.exact, safe_divide(jnp.ones_like(span), span), odds(span))

    def gradient(self, heights: Knots) -> Knots:
        span, pull_back = jax.vjp(self.span, heights)
        gradient: Knots = pull_back(self.weights * self.gain(span))[0]
        return gradient

    def pooled(self, knots: int) -> "_Events":
        """For a quick search among many rows: those with nearly the same ends become one."""
        side = _POOLS * knots
        if self.weights.size <= side**2:
            return self
        lower, upper = ((_POOLS * end).astype(jnp.int32) for end in (self.lower, self.upper))
        # The table's last line is spare, so it takes the exact rows.
        tally = partial(add_at, side**2, jnp.where(self.exact, side - 1, lower) * side + upper)
        weights = tally(self.weights)
        lower, upper = (
            safe_divide(tally(self.weights * end), weights) for end in (self.lower, self.upper)
        )
        return _Events(lower, upper, jnp.arange(side**2) >= side * (side - 1), weights)


class _Iterate(NamedTuple):
    heights: Knots
    dual: Knots
    information: Float[Array, "knots knots"]
    settled: Flag
    steps: Count


class SplineLikelihood(eqx.Module):
    """The rows along an axis. Its functions take the hazard's height at each knot."""

    entry: Rows | None
    events: _Events  # their `lower` is, for every row, the last place that it is known to outlive
    weights: Rows
    prior: Scalar
    widths: Knots  # the length of axis that each knot stands for

    @classmethod
    def of(cls, residuals: Outcomes, axis: Axis) -> Self:
        rows, axis = cast_floats((residuals.with_left_events(), axis), jnp.float64)
        assert rows.left is not None
        upper = _place(axis, rows.y)
        lower = jnp.zeros_like(upper) if rows.lower is None else _place(axis, rows.lower)
        wide = rows.left & (upper - lower > _NARROW)
        events = _Events(jnp.where(wide, lower, upper), upper, ~wide, rows.event_weights)
        entry = None if rows.entry is None else _place(axis, rows.entry)
        prior = lax.stop_gradient(_PRIOR * rows.weights.sum() / rows.row_count)
        knot = jnp.arange(_knot_count(rows))
        widths = jnp.where((knot == 0) | (knot == axis.intervals), 0.5, 1)
        return cls(entry, events, rows.weights, prior, widths)

    def scores(self, heights: Knots, change: Knots) -> Rows:
        """The derivative of each row's weighted log-likelihood, as the heights make a `change`."""
        events = self.events
        own = events.weights * events.gain(events.span(heights)) * events.span(change)
        return own - self.weights * self._since_entry(change, events.lower)

    @property
    def at_risk(self) -> Knots:
        """The mean weight around each knot of the rows between their entry and their last end."""
        return self._exposure(self.events.upper) / self.widths

    def maximum(self, start: Knots | None = None) -> Knots:
        """The best heights, with their derivative in the rows. NaN if the search fails."""
        exposure, prior = self._exposure(self.events.lower), self.prior
        start = self._guess() if start is None else start
        constants = self.events.pooled(start.size), exposure, prior, start
        heights, _, information, settled, _ = _search(*lax.stop_gradient(constants))
        gradient = self.events.gradient(heights) - exposure + prior * (1 / heights - 1)
        best = heights + _solve(information, prior / heights**2, gradient)
        return jnp.maximum(best, (1 - _TO_BOUNDARY) * heights) * jnp.where(settled, 1, jnp.nan)

    def without_prior(self, heights: Knots) -> Knots:
        """Less the prior's own events, which would wear a curve down where few rows are at risk."""
        exposure = self._exposure(self.events.lower)
        return jnp.maximum(heights - self.prior / (exposure + self.prior), 0)

    def _guess(self) -> Knots:
        """As if each event were at its upper end."""
        ones = jnp.ones_like(self.widths)
        events = jax.grad(lambda h: dot(self.events.weights, _read(h, self.events.upper)[1]))
        guess: Knots = (events(ones) + self.prior) / (self.at_risk + self.prior)
        return guess

    def _since_entry(self, heights: Knots, end: Rows) -> Rows:
        return _read(heights, end)[0] - (0 if self.entry is None else _read(heights, self.entry)[0])

    def _exposure(self, end: Rows) -> Knots:
        _, pull_back = jax.vjp(partial(self._since_entry, end=end), self.widths)
        exposure: Knots = pull_back(self.weights)[0]
        return exposure


def _solve(information: Float[Array, "knots knots"], barrier: Knots, gradient: Knots) -> Knots:
    factor = jnp.linalg.cholesky(information + jnp.diag(barrier))
    return jnp.asarray(cho_solve((factor, True), gradient))


@jax.jit  # so that a fit, which searches in many places, traces it once
def _search(events: _Events, exposure: Knots, prior: Scalar, start: Knots) -> _Iterate:
    """Primal-dual Newton steps, with the prior as the barrier."""
    moved, spans = partial(kept_positive, share=_TO_BOUNDARY), jax.jacfwd(events.span)(start)

    def advance(last: _Iterate) -> _Iterate:
        heights, dual = last.heights, last.dual
        gain = events.gain(dot(spans, heights))
        gradient = dot(events.weights * gain, spans) - exposure + prior * (1 / heights - 1)
        information = dot(spans.T * events.weights * gain * (gain + ~events.exact), spans)
        step = _solve(information, dual / heights, gradient)
        settled = dot(step, gradient) < _TOLERANCE * prior / _PRIOR
        after = moved(heights, step), moved(dual, (prior - dual * step) / heights - dual)
        heights, dual = jnp.where(settled, jnp.stack([heights, dual]), jnp.stack(after))
        return _Iterate(heights, dual, information, settled, last.steps + 1)

    def unfinished(state: _Iterate) -> Flag:
        return ~state.settled & jnp.isfinite(state.heights).all() & (state.steps < _MOST_STEPS)

    first = _Iterate(start, prior / start, jnp.diag(start), jnp.bool(False), jnp.int32(0))
    return lax.while_loop(unfinished, advance, first)
