"""The measure `H` that the squared distance is integrated against, up to its end `T`."""

from collections.abc import Callable
from typing import Any, Literal, get_args

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsurv.core.numerics import epsilon
from jaxsurv.core.shapes import Column, Setting
from jaxsurv.core.tracing import refuse_derivative

Named = Literal["lebesgue", "estimated"]
Points = tuple[tuple[float, float], ...]
Measure = Named | Points | Callable[[Array], Array]

_counts_events = refuse_derivative(
    "Criterion (23) is a step function of its end. Differentiate it with measure='lebesgue'."
)


def checked_measure(measure: Any) -> Measure:
    """Points become tuples, which can be hashed and saved."""
    if callable(measure) or (isinstance(measure, str) and measure in get_args(Named)):
        return measure  # type: ignore[no-any-return]
    try:
        points = np.asarray(measure, float)
    except (TypeError, ValueError):
        points = np.zeros(0)
    if points.ndim != 2 or points.shape[1] != 2 or len(points) < 2:
        raise ValueError(
            f"measure must be one of {get_args(Named)}, two or more points (t, H(t)), or a "
            f"function H, not {measure!r}."
        )
    along, up = np.diff(points, axis=0).T
    if not (np.isfinite(points).all() and (along > 0).all() and (up >= 0).all() and up.any()):
        raise ValueError(
            "The points (t, H(t)) of a measure must be finite and in rising order of t, and H "
            f"must rise and never fall, unlike {measure!r}."
        )
    return tuple((t, h) for t, h in points.tolist())


class Integrator(eqx.Module):
    """A measure on an axis where the residual `y - xᵀβ` is 0 at `origin`."""

    measure: Measure = eqx.field(static=True)
    end: Setting | None = None
    origin: Setting = 0.0

    def cumulative(self, time: Column, survival: Column) -> Column:
        """`H`, up to a constant, just before each of a curve's steps."""
        time = time - self.origin
        if self.measure == "estimated":
            before = jnp.concatenate([jnp.ones_like(survival[:1]), survival[:-1]])
            if self.end is None:
                return -before
            return -jnp.maximum(
                before, survival.min(where=time <= _counts_events(self.end), initial=1)
            )
        time = time if self.end is None else jnp.minimum(time, jnp.asarray(self.end, time.dtype))
        if self.measure == "lebesgue":
            return time
        if callable(self.measure):
            return jnp.broadcast_to(jnp.asarray(self.measure(time), time.dtype), time.shape)
        return jnp.interp(time, *jnp.asarray(self.measure, time.dtype).T)


def increments(cumulative: Column) -> Column:
    """The measure of each interval. NaN where `H` falls by more than rounding."""
    steps, slack = jnp.diff(cumulative), 8 * epsilon(cumulative)
    falls = steps < -slack * abs(cumulative).max()
    return jnp.where(falls, jnp.nan, jnp.where(steps > 0, steps, 0))
