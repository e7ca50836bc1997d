"""Rows before truncation, and what would be seen of each."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsurv.core.data.sample import Sample
from jaxsurv.core.numerics import Rows, Scalar
from jaxsurv.simulate.distributions import Covariates

Shifts = Float[Array, " 2"]
"""What calibration adds to the lower limit, and to the censoring time."""


class Population(eqx.Module):
    """`lower` holds the entries if `truncates`, and otherwise the left limits."""

    x: Covariates
    life: Rows
    lower: Rows | None
    upper: Rows | None
    truncates: bool = eqx.field(static=True)
    follow_up: bool = eqx.field(static=True)

    def observed(self, shifts: Shifts) -> tuple[Sample, Bool[Array, " n"]]:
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
