"""Rows before truncation, what would be seen of each, and the limits that give target shares."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.core.data.sample import Sample
from jaxsurv.core.numerics import nan_unless
from jaxsurv.core.shapes import Flag, Mask, Rows, Scalar, Setting
from jaxsurv.simulate.distributions import Covariates

Shifts = Float[Array, " 2"]
"""What calibration adds to the lower limit, and to the censoring time."""
_HALVINGS = 22
_REACH = 12.0  # a shift is at most sinh(12), or 80,000, times the scale of the lives
_TOLERANCE = 0.002
_FEW = 101  # rows that are enough for a rough centre and scale


class Population(eqx.Module):
    """`lower` holds the entries if `truncates`, and otherwise the left limits."""

    x: Covariates
    life: Rows
    lower: Rows | None
    upper: Rows | None
    truncates: bool = eqx.field(static=True)
    follow_up: bool = eqx.field(static=True)

    def observed(self, shifts: Shifts) -> tuple[Sample, Mask]:
        """Every row, and whether it is seen. A NaN counts as seen, so that it is not hidden."""
        lower = None if self.lower is None else self.lower + shifts[0]
        end = jnp.full_like(self.life, jnp.inf) if self.upper is None else self.upper + shifts[1]
        everyone = jnp.ones_like(self.life, bool)
        if lower is None:
            return Sample(self.x, jnp.minimum(self.life, end), self.life <= end), everyone
        end = end + lower if self.follow_up else end
        y, event = jnp.minimum(self.life, end), self.life <= end
        if self.truncates:
            return Sample(self.x, y, event, entry=lower), ~(y <= lower)
        left = self.life <= lower
        return Sample(self.x, jnp.maximum(y, lower), event & ~left, left_censored=left), everyone

    def shares(self, shifts: Shifts) -> dict[str, Scalar]:
        """`truncated` is a share of all rows, and the others are shares of the rows seen."""
        sample, seen = self.observed(shifts)
        left = jnp.zeros_like(seen) if sample.left_censored is None else sample.left_censored
        return {
            "truncated": 1 - seen.mean(dtype=float),
            "censored": (seen & ~sample.event & ~left).sum() / seen.sum(),
            "left_censored": left.mean(dtype=float),
        }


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

        def too_high(shift: Scalar) -> Flag:
            return population.shares(shifts.at[0].set(shift))[lower_name] > targets[lower_name]

        return shifts.at[0].set(
            _bisect(too_high, centre - jnp.median(population.lower[:_FEW]), scale)
        )

    def too_late(shift: Scalar) -> Flag:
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


def _bisect(beyond: Callable[[Scalar], Flag], near: Scalar, scale: Scalar) -> Scalar:
    """Where `beyond` turns true. The axis is fine around `near`, and coarse far from it."""
    near = jnp.where(jnp.isfinite(near), near, 0)

    def halve(state: tuple[Scalar, Scalar], _: None) -> tuple[tuple[Scalar, Scalar], None]:
        middle, step = state
        past = beyond(near + scale * jnp.sinh(middle))
        return (middle + jnp.where(past, -step, step), step / 2), None

    first = (jnp.zeros_like(scale), jnp.full_like(scale, _REACH / 2))
    (middle, _), _ = lax.scan(halve, first, length=_HALVINGS)
    return near + scale * jnp.sinh(middle)
