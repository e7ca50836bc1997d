"""The survival curve of interval-censored residuals, from their spline hazard, in small steps.

Turnbull's curve would put each fall at the end of a gap between visits, and so predict late events.
"""

import jax
import jax.numpy as jnp
from jax import lax

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.numerics import cast_floats
from jaxsurv.core.risk.hazard import SplineLikelihood, cumulative_hazard, hazard_axis
from jaxsurv.core.shapes import Column, Scalar

_STEPS = 1024
_BEFORE_ALL = 3  # scales before the first end that is seen: any earlier mass is put there


def spline_steps(residuals: Outcomes, start: Scalar) -> tuple[Column, Column]:
    """Where the curve steps, and its level from there on, given a residual beyond `start`."""
    axis = hazard_axis(residuals)
    with jax.enable_x64(True):
        rows, axis, start = cast_floats((residuals, axis, start), jnp.float64)
        likelihood = SplineLikelihood.of(rows, axis)
        heights = likelihood.without_prior(likelihood.maximum())
        assert rows.lower is not None
        earliest = jnp.where(rows.lower > -jnp.inf, rows.lower, rows.y)
        first = earliest.min(where=rows.used, initial=jnp.inf) - _BEFORE_ALL * axis.scale
        first = jnp.maximum(first, start)
        end = rows.y.max(where=rows.used, initial=-jnp.inf)
        places = jnp.linspace(axis.place(first), axis.place(end), _STEPS)
        edges = jnp.clip(axis.residual(places), first, end).at[-1].set(end)
        hazard = cumulative_hazard(heights, axis, jnp.append(start, edges))
        levels = lax.cummin(jnp.exp(jnp.minimum(hazard[0] - hazard[1:], 0)))
        # As in any other curve, nothing outlives the last residual unless it is censored.
        outlived = jnp.any(rows.used & (rows.y == end) & ~rows.with_left_events().event)
        steps = jnp.append((edges[:-1] + edges[1:]) / 2, end)
        levels = jnp.append(levels[1:], levels[-1] * outlived)
        return cast_floats((steps, levels), residuals.y.dtype)
