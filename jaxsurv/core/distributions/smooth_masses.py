"""The residuals' masses and quantiles on the smooth kernel, for the scores' smooth forms."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.distributions.masses import Masses
from jaxsurv.core.distributions.smooth import binned_masses
from jaxsurv.core.numerics import epsilon, matmul, safe_divide
from jaxsurv.core.risk.binned import Axis, anchored_axis, binned_cells
from jaxsurv.core.risk.ending import last_cells
from jaxsurv.core.risk.taper import ramp
from jaxsurv.core.shapes import Rows, Scalar


class SmoothMasses(Masses):
    """`ordered` holds each cell's residual, and `cdf` the mass up to its far edge."""

    axis: Axis

    @property
    def size(self) -> Scalar:
        return jnp.maximum(self.outcomes.effective_count, 1)

    @property
    def blur(self) -> Scalar:
        return self.blur_for(self.size)

    def mean(self, per_row: Rows) -> Scalar:
        return matmul(self.mass, jnp.where(self.outcomes.readable, per_row, 0))

    def quantile(self, levels: ArrayLike) -> Array:
        """The mean of the quantiles near each level, which has no kink at a cell's edge."""
        levels = jnp.asarray(levels, self.cdf.dtype)[..., None]
        inward = jnp.maximum(levels * (1 - levels), epsilon(self.cdf))
        reach = 1 / (1 / inward + self.axis.intervals / 2)
        passed = ramp((jnp.pad(self.cdf, (1, 0)) - levels + reach) / (2 * reach))
        return matmul(jnp.diff(passed), self.ordered)

    def rows_at(self, points: Array) -> Array:
        return self.axis.position(points).read(self.rows)


def smooth_masses(outcomes: Outcomes, axis: Axis | None = None) -> SmoothMasses:
    axis = anchored_axis(outcomes) if axis is None else axis
    cells, mass = binned_cells(outcomes, axis), binned_masses(outcomes, axis)
    seen, by_cell = jnp.where(outcomes.event, mass, 0), cells.exit.tally(mass, cells.size)
    # A binned row is half out of its own risk set.
    rows = cells.at_risk(outcomes.copies) + 0.5
    alive = cells.exit.read(lax.cumsum(by_cell, reverse=True) - by_cell / 2) + mass / 2
    return SmoothMasses(
        values=outcomes.y,
        outcomes=outcomes,
        axis=axis,
        seen=seen,
        mass=mass,
        noise=seen * safe_divide(seen, outcomes.copies, outcomes.used),
        hazard=safe_divide(seen, alive),
        ordered=axis.residual(jnp.arange(cells.size, dtype=mass.dtype)),
        cdf=jnp.cumsum(by_cell),
        below_last=1 - matmul(by_cell, last_cells(cells, outcomes)),
        rows=rows,
        at_exit=cells.exit.read(rows),
        unseen=(mass - seen).sum(),
        collapsed=jnp.bool(False),
    )
