"""The survival curve of interval-censored residuals, from their spline hazard, in small steps.

Turnbull's curve would put each fall at the end of a gap between visits, and so predict late events.
"""

import jax
import jax.numpy as jnp
from jax import lax

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.numerics import cast_floats
from jaxsurv.core.risk.hazard import SplineLikelihood, cumulative_hazard, hazard_axis
from jaxsurv.core.shapes import Column, Flag, Mask, Rows, Scalar

_STEPS = 1024
_BEFORE_ALL = 3  # scales before the first end that is seen: any earlier mass is put there


def spline_steps(residuals: Outcomes, start: Scalar) -> tuple[Column, Column, Scalar]:
    """Given a residual beyond `start`: where the curve steps, its levels, and where it ends."""
    axis, (end, open_ended) = hazard_axis(residuals), _end(residuals)
    with jax.enable_x64(True):
        rows, axis, start, end = cast_floats((residuals, axis, start, end), jnp.float64)
        likelihood = SplineLikelihood.of(rows, axis)
        heights = likelihood.without_prior(likelihood.maximum())
        assert rows.lower is not None
        earliest = jnp.where(rows.lower > -jnp.inf, rows.lower, rows.y)
        first = earliest.min(where=rows.used, initial=jnp.inf) - _BEFORE_ALL * axis.scale
        first = jnp.maximum(first, start)
        places = jnp.linspace(axis.place(first), axis.place(end), _STEPS)
        edges = jnp.clip(axis.residual(places), first, end).at[-1].set(end)
        hazard = cumulative_hazard(heights, axis, jnp.append(start, edges))
        levels = lax.cummin(jnp.exp(jnp.minimum(hazard[0] - hazard[1:], 0)))
        steps = jnp.append((edges[:-1] + edges[1:]) / 2, end)
        levels = jnp.append(levels[1:], levels[-1] * open_ended)
        return cast_floats((steps, levels, end), residuals.y.dtype)


def _end(rows: Outcomes) -> tuple[Scalar, Flag]:
    """With whether the curve stays above zero there: it does if the midpoints' would.

    It then ends at the last time that a row is known to outlive.
    """
    events = rows.with_left_events().seen_events

    def last(residuals: Rows, chosen: Mask) -> Scalar:
        return residuals.max(where=chosen, initial=-jnp.inf)

    censored = last(rows.y, rows.used & ~events)
    open_ended = censored >= last(rows.at_midpoints().y, events)
    return jnp.where(open_ended, censored, last(rows.y, events)), open_ended
