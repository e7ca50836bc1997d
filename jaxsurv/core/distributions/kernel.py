"""Kernel estimates of the hazard, the density and the score."""

from functools import partial

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, ArrayLike, Float

from jaxsurv.core.data.sample import Sample
from jaxsurv.core.distributions.masses import Masses, masses
from jaxsurv.core.models.linear import sample_residuals
from jaxsurv.core.numerics import matmul, nan_unless, safe_divide
from jaxsurv.core.risk.sorted import sorted_cells
from jaxsurv.core.risk.table import Position
from jaxsurv.core.shapes import Scalar, Setting
from jaxsurv.core.tracing import check_positive, compiled

Grid = Float[Array, " points"]

_POINTS = 256
_MOST_ROWS_TO_SKIP = 2.5  # a step of the hazard among the last one or two rows is only noise
_FURTHEST = 40  # bandwidths from the median, so that the grid always resolves the kernel


class KernelEstimate(eqx.Module):
    """Smooths with the kernel `15/16 (1 - v²)²`, on a grid that spans the bulk of the residuals.

    Attributes:
        grid: Where the estimates were computed. Beyond it they are NaN.
        bandwidth: The kernel's half-width.
    """

    grid: Grid
    bandwidth: Scalar
    _hazard: Grid
    _derivative: Grid
    _density: Grid
    _rows: Grid

    def hazard(self, residuals: ArrayLike) -> Array:
        """The hazard `λ`. It is too low within a bandwidth of where the risk sets run out."""
        return self._read(self._hazard, residuals, jnp.nan)

    def density(self, residuals: ArrayLike) -> Array:
        """The density `f`, which leaves out any tail beyond the last exit."""
        return self._read(self._density, residuals, jnp.nan)

    def score(self, residuals: ArrayLike) -> Array:
        """`-f'/f = λ - λ'/λ`, equation (2.1) of Kim & Lai (2000). NaN where `λ` is zero."""
        hazard = self.hazard(residuals)
        return hazard - self._read(self._derivative, residuals, jnp.nan) / jnp.where(
            hazard > 0, hazard, jnp.nan
        )

    def _read(self, column: Grid, residuals: ArrayLike, outside: float) -> Array:
        position, inside = _on_grid(self.grid, jnp.asarray(residuals, self.grid.dtype))
        return jnp.where(inside, position.read(column), outside)


@compiled(bandwidth=partial(check_positive, "bandwidth"))
def kernel_score(
    coef: ArrayLike, sample: Sample, *, bandwidth: Setting | None = None
) -> KernelEstimate:
    """Returns kernel estimates of the score, density and hazard of the residuals `y - x @ coef`."""
    residuals = sample_residuals(coef, sample)
    errors = masses(sorted_cells(residuals), residuals)
    return nan_unless(residuals.event.any(), kernel_estimate(errors, bandwidth))


def efficient_weight(estimate: KernelEstimate, residuals: Array) -> Array:
    """`λ'/λ`, shrunk where the hazard rests on about one event or on under ten rows."""
    rows = jnp.maximum(estimate._rows, 1)
    weight = estimate._derivative / (estimate._hazard + 1 / (estimate.bandwidth * rows))
    return estimate._read(weight * jnp.clip((rows - 2) / 8, 0, 1), residuals, 0)


def kernel_estimate(errors: Masses, bandwidth: Setting | None) -> KernelEstimate:
    dtype = errors.cdf.dtype
    width = _rule_of_thumb(errors) if bandwidth is None else jnp.asarray(bandwidth, dtype)
    low, median, high = errors.quantile(jnp.array([0.005, 0.5, 0.995], dtype))
    low = jnp.maximum(low - 2 * width, median - _FURTHEST * width)
    high = jnp.minimum(high + 2 * width, median + _FURTHEST * width)
    grid = jnp.linspace(low, high, _POINTS, dtype=dtype)

    position, inside = _on_grid(grid, errors.values)
    steps = jnp.where(inside & (errors.at_exit > _MOST_ROWS_TO_SKIP), errors.hazard, 0)
    steps, mass = (position.tally(v, _POINTS) for v in (steps, jnp.where(inside, errors.seen, 0)))
    v = (grid[:, None] - grid) / width
    bump = jnp.maximum(1 - v**2, 0)
    kernel, derivative = 15 / 16 * bump**2 / width, -15 / 4 * v * bump / width**2
    estimates = matmul(kernel, steps), matmul(derivative, steps), matmul(kernel, mass)
    rows_at_next_exit = jnp.append(errors.rows, 0)[jnp.searchsorted(errors.ordered, grid)]
    return KernelEstimate(grid, width, *estimates, rows_at_next_exit)


def _rule_of_thumb(errors: Masses) -> Scalar:
    """The normal IQR times `(n / 100)^(-1/7)`, from local spreads so that humps are resolved."""
    levels = jnp.linspace(0.05, 0.95, 10, dtype=errors.cdf.dtype) * (1 - errors.unseen)
    quantiles, normal = errors.quantile(levels), ndtri(jnp.maximum(levels, errors.tolerance))
    spreads = quantiles[2:] - quantiles[:-2], normal[2:] - normal[:-2]
    scale = jnp.median(safe_divide(*spreads, spreads[1] > 0))
    deviation = errors.mean(jnp.abs(errors.values - errors.quantile(0.5)))
    scale = jnp.where(scale > 0, scale, jnp.where(deviation > 0, deviation, 1))
    return 1.35 * scale * (jnp.maximum(errors.outcomes.row_count, 1) / 100) ** (-1 / 7)


def _on_grid(grid: Grid, values: Array) -> tuple[Position, Array]:
    place = (values - grid[0]) / (grid[-1] - grid[0]) * (_POINTS - 1)
    inside = (place >= 0) & (place < _POINTS - 1)
    place = jnp.where(inside, place, 0)
    cell = jnp.floor(place)
    return Position(cell.astype(jnp.int32), place - cell), inside
