"""Finds the shifts of the limits that give target shares of truncated and censored rows."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxsurv.core.numerics import Scalar, Setting, nan_unless
from jaxsurv.simulate.population import Population, Shifts

_HALVINGS = 22
_REACH = 12.0  # a shift is at most sinh(12), or 80,000, times the scale of the lives
_TOLERANCE = 0.002
_FEW = 101  # rows that are enough for a rough centre and scale


@jax.jit
def shifts_for(population: Population, start: Shifts, targets: dict[str, Setting]) -> Shifts:
    """NaN if no shifts meet the targets. A limit with no target keeps its shift from `start`."""
    centre = jnp.median(population.life[:_FEW])
    scale = jnp.median(jnp.abs(population.life[:_FEW] - centre))
    scale = jnp.where(scale > 0, scale, 1)
    lower_name = "truncated" if population.truncates else "left_censored"

    def with_lower(upper_shift: Scalar) -> Shifts:
        shifts = start.at[1].set(upper_shift)
        if population.lower is None or lower_name not in targets:
            return shifts

        def too_high(shift: Scalar) -> Bool[Array, ""]:
            return population.shares(shifts.at[0].set(shift))[lower_name] > targets[lower_name]

        return shifts.at[0].set(
            _bisect(too_high, centre - jnp.median(population.lower[:_FEW]), scale)
        )

    def too_late(shift: Scalar) -> Bool[Array, ""]:
        # With nobody seen the share is NaN, and the censoring is then too early.
        return population.shares(with_lower(shift))["censored"] < targets["censored"]

    upper_shift = start[1]
    if population.upper is not None and "censored" in targets:
        near = jnp.where(population.follow_up, 0, centre - jnp.median(population.upper[:_FEW]))
        upper_shift = _bisect(too_late, near, scale)
    shifts = with_lower(upper_shift)
    shares = population.shares(shifts)
    misses = jnp.array([shares[name] - target for name, target in targets.items()])
    return nan_unless(jnp.all(jnp.abs(misses) < _TOLERANCE), shifts)


def _bisect(beyond: Callable[[Scalar], Bool[Array, ""]], near: Scalar, scale: Scalar) -> Scalar:
    """Where `beyond` turns true. The axis is fine around `near`, and coarse far from it."""
    near = jnp.where(jnp.isfinite(near), near, 0)

    def halve(state: tuple[Scalar, Scalar], _: None) -> tuple[tuple[Scalar, Scalar], None]:
        middle, step = state
        past = beyond(near + scale * jnp.sinh(middle))
        return (middle + jnp.where(past, -step, step), step / 2), None

    first = (jnp.zeros_like(scale), jnp.full_like(scale, _REACH / 2))
    (middle, _), _ = lax.scan(halve, first, length=_HALVINGS)
    return near + scale * jnp.sinh(middle)
