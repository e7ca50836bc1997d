"""Maximises `Σ w [Λ(entry) - Λ(lower) + log(1 - exp(Λ(lower) - Λ(upper)))]` over `Λ`'s jumps.

That is concave, with entries too. The method is a primal-dual interior point, and a step is O(n).
Callers enable 64 bits: the stopping rule is finer than 32 can resolve.
"""

from functools import partial

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxsurv.core.distributions.npmle.curvature import Cells, Curvature, Links, following
from jaxsurv.core.numerics import dot, either, kept_positive, normalised, odds, safe_divide
from jaxsurv.core.shapes import Count, Flag, Scalar, Setting

# Without exact times the likelihood is much flatter, so the conditions must hold more nearly.
_GAP = 1e-9
_GAP_IF_FLAT = 1e-12
# Rounding puts a floor under the gap of a large sample, and later steps diverge.
_ACCEPTABLE_GAP = 1e-7
_PATIENCE = 8
_MOST_STEPS = 200
_TO_BOUNDARY = 0.99
_STEP_ACCURACY = 1e-6, 0.01  # near the maximum, and far from it
# A barrier can be so stiff that a solve would round away the rest of the matrix. So it is capped at
# this many times the survivors' weight, and the cell's step is then scaled down to match.
_RIGID = 1e9


class Tallies(eqx.Module):
    """The rows' weights, as the likelihood needs them. Cell 0 lies before all the others."""

    survivors: Cells  # known to outlive the cell
    single: Cells  # whose event is in that very cell
    left: Cells  # whose event is in that cell or any before it
    wide: Links | None  # the other events

    def log_likelihood(self, jumps: Cells) -> Scalar:
        def events(weights: Array, hazard: Array) -> Scalar:
            return (weights * jnp.log(jnp.where(weights > 0, -jnp.expm1(-hazard), 1))).sum()

        total = events(self.single, jumps) + events(self.left, jnp.cumsum(jumps))
        if self.wide is not None:
            total += events(self.wide.weights, self.wide.across(jnp.cumsum(jumps)))
        return total - (self.survivors * jumps).sum()

    def gradient(self, jumps: Cells) -> Cells:
        cumulative = jnp.cumsum(jumps)
        rise = self.single * odds(jumps) + lax.cumsum(self.left * odds(cumulative), reverse=True)
        if (wide := self.wide) is not None:
            rise += wide.covering(wide.weights * odds(wide.across(cumulative)), jumps.size)
        return rise - self.survivors


class Iterate(eqx.Module):
    """The jumps of cells 1 to `count`, and their duals. Tallies here sum to 1."""

    jumps: Cells
    dual: Cells
    count: Count

    @property
    def real(self) -> Bool[Array, " cells"]:
        cell = lax.iota(jnp.int32, self.jumps.size)
        return (cell > 0) & (cell <= self.count)

    def stiffness(self, tallies: Tallies) -> Cells:
        """The curvature in each jump of its own cell's events, or of its barrier."""
        return safe_divide(
            self.dual, jnp.where(tallies.single > 0, -jnp.expm1(-self.jumps), self.jumps)
        )

    def gap(self, tallies: Tallies) -> Scalar:
        """How far it is from optimal, where no jump gains by rising or by falling."""
        gradient = jnp.where(self.real, tallies.gradient(self.jumps), 0)
        rising = safe_divide(gradient, tallies.survivors, self.real).max()
        return jnp.maximum(rising, (self.jumps * jnp.abs(gradient)).sum())

    def curvature(self, tallies: Tallies) -> Curvature:
        def bend(hazard: Array) -> Array:
            return odds(hazard) * (1 + odds(hazard))

        cumulative, far = jnp.cumsum(self.jumps), None
        if (wide := tallies.wide) is not None:
            far = wide._replace(weights=wide.weights * bend(wide.across(cumulative)))
        link = jnp.minimum(self.stiffness(tallies), _RIGID * tallies.survivors)
        return Curvature(self.real, link, tallies.left * bend(cumulative), far)

    def response(self, tallies: Tallies, gradient: Cells, accuracy: Setting = 0.0) -> Cells:
        """The Newton step in `Λ`, for a gradient in the jumps."""
        gradient = jnp.where(self.real, gradient, 0)
        return self.curvature(tallies).solve(gradient - following(gradient), accuracy)

    def settled(self, tallies: Tallies) -> Cells:
        """The jumps, with zero for those that only the barrier keeps from it."""
        idle = (tallies.single == 0) & (self.jumps * tallies.survivors < self.dual)
        return jnp.where(idle, 0, self.jumps)


class Maximum(eqx.Module):
    """The iterate with the lowest gap."""

    at: Iterate
    gap: Scalar
    steps: Count

    @property
    def converged(self) -> Flag:
        return self.gap < _ACCEPTABLE_GAP


def maximise(tallies: Tallies, count: Count, *, flat: Flag) -> Maximum:
    tolerance = jnp.where(flat, _GAP_IF_FLAT, _GAP)
    State = tuple[Iterate, Maximum, Count]

    def advance(state: State) -> State:
        here, best, steps = state
        here = _step(here, tallies, tolerance)
        new = Maximum(here, here.gap(tallies), steps + 1)
        return here, either(new.gap < best.gap, new, best), steps + 1

    def unfinished(state: State) -> Flag:
        _, best, steps = state
        stalled = best.converged & (steps >= best.steps + _PATIENCE)
        return (best.gap >= tolerance) & ~stalled & (steps < _MOST_STEPS)

    first, none = _first_iterate(tallies, count), jnp.int32(0)
    worst = Maximum(first, jnp.full((), jnp.inf, first.jumps.dtype), none)
    last: State = lax.while_loop(unfinished, advance, (first, worst, none))
    return last[1]


def _first_iterate(tallies: Tallies, count: Count) -> Iterate:
    """The product limit, were each event shared evenly among the cells that it may lie in."""
    blank = jnp.zeros_like(tallies.single)
    real, cell = Iterate(blank, blank, count).real, lax.iota(blank.dtype, blank.size)
    events = tallies.single + lax.cumsum(safe_divide(tallies.left, cell), reverse=True)
    if (wide := tallies.wide) is not None:
        events += wide.covering(safe_divide(wide.weights, wide.across(cell)), cell.size)
    jumps = jnp.log1p(safe_divide(events, tallies.survivors, real))
    return Iterate(jumps, jnp.where(real, tallies.survivors, 0), count)


def _step(here: Iterate, tallies: Tallies, tolerance: Scalar) -> Iterate:
    real, jumps, survivors = here.real, here.jumps, tallies.survivors
    # A cell with no event of its own may have no jump, so it gets a logarithmic barrier.
    barred = jnp.where(real & (tallies.single == 0), survivors, 0)
    slack = jnp.where(barred > 0, here.dual * jumps, 0).sum()
    barrier = safe_divide(0.1 * jnp.maximum(slack, tolerance) * normalised(barred), jumps)
    gradient, stiffness = jnp.where(real, tallies.gradient(jumps), 0), here.stiffness(tallies)
    accuracy = jnp.clip(jnp.sqrt(dot(jumps, jnp.abs(gradient))), *_STEP_ACCURACY)
    step = jnp.diff(here.response(tallies, gradient + barrier, accuracy), prepend=0)
    step *= jnp.minimum(safe_divide(_RIGID * survivors, stiffness, real), 1)
    dual_step = tallies.single * odds(jumps) + barrier - here.dual - stiffness * step
    moved = partial(kept_positive, share=_TO_BOUNDARY)
    return Iterate(moved(jumps, step), moved(here.dual, dual_step), here.count)
