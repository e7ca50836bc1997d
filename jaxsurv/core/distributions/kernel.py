"""Kernel estimates of the hazard, the density and the score."""

from functools import partial

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, ArrayLike, Float

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.data.sample import Sample
from jaxsurv.core.distributions.masses import Masses, masses
from jaxsurv.core.distributions.smooth_masses import smooth_masses
from jaxsurv.core.models.linear import pooled_residuals
from jaxsurv.core.numerics import matmul, nan_unless, safe_divide
from jaxsurv.core.risk.binned import NORMAL_IQR, cubic_spread
from jaxsurv.core.risk.sorted import sorted_cells
from jaxsurv.core.risk.table import Cells, Position
from jaxsurv.core.shapes import Scalar, Setting
from jaxsurv.core.tracing import check_positive, compiled, refuse_derivative

Grid = Float[Array, " points"]

_POINTS = 256
_MOST_ROWS_TO_SKIP = 2  # a step of the hazard among the last one or two rows is only noise
_FURTHEST = 40  # bandwidths from the median, so that the grid always resolves the kernel

_exact = refuse_derivative(
    "The exact kernel estimates jump as the residuals change places. Differentiate "
    "core.kernel_score(..., smooth=True)."
)


class Tabulated(eqx.Module):
    """A function that is known on an even grid, and is level beyond it."""

    grid: Grid
    values: Grid
    cubic: bool = eqx.field(static=True)

    def __call__(self, residuals: Array) -> Array:
        return _on_grid(self.grid, residuals, self.cubic)[0].read(self.values)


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
    _cubic: bool = eqx.field(static=True, default=False)

    def hazard(self, residuals: ArrayLike) -> Array:
        """The hazard `λ`. It is too low within a bandwidth of where the risk sets run out."""
        return self._read(self._hazard, residuals)

    def density(self, residuals: ArrayLike) -> Array:
        """The density `f`, which leaves out any tail beyond the last exit."""
        return self._read(self._density, residuals)

    def score(self, residuals: ArrayLike) -> Array:
        """`-f'/f = λ - λ'/λ`, equation (2.1) of Kim & Lai (2000). NaN where `λ` is zero."""
        hazard, derivative = self.hazard(residuals), self._read(self._derivative, residuals)
        return nan_unless(hazard > 0, hazard - safe_divide(derivative, hazard))

    def _read(self, column: Grid, residuals: ArrayLike) -> Array:
        position, margin = _on_grid(self.grid, jnp.asarray(residuals, self.grid.dtype), self._cubic)
        return nan_unless(margin >= 0, position.read(column))


@compiled("smooth", bandwidth=partial(check_positive, "bandwidth"))
def kernel_score(
    coef: ArrayLike, sample: Sample, *, bandwidth: Setting | None = None, smooth: bool = False
) -> KernelEstimate:
    """Returns kernel estimates of the score, density and hazard of the residuals `y - x @ coef`.

    With `smooth` they can be differentiated in the rows and in `coef`.
    """
    residuals = pooled_residuals(coef, sample, weightless=smooth)
    if not smooth:
        _exact((residuals.y, residuals.entry))
    estimate = kernel_estimate(None if smooth else sorted_cells(residuals), residuals, bandwidth)
    return nan_unless(residuals.seen_events.any(), estimate, inputs=(coef, sample, bandwidth))


def efficient_weight(estimate: KernelEstimate, *, smooth_twice: bool) -> Tabulated:
    """`λ'/λ`, shrunk where the hazard rests on about one event or on under ten rows."""
    grid, rows = estimate.grid, jnp.maximum(estimate._rows, 1)
    weight = estimate._derivative / (estimate._hazard + 1 / (estimate.bandwidth * rows))
    weight *= jnp.clip((rows - _MOST_ROWS_TO_SKIP) / 8, 0, 1)
    if smooth_twice:  # (3.13) of Lai & Ying (1991)
        weight = matmul(_kernels(grid, estimate.bandwidth)[0], weight) * _spacing(grid)
    return Tabulated(grid, jnp.pad(weight[1:-1], 1), estimate._cubic)


def efficient_score(estimate: KernelEstimate, *, smooth_twice: bool) -> Tabulated:
    """`λ - λ'/λ`. Its first term is `∫ (λ'/λ) λ`, which stays level where the risk sets run out."""
    weight = efficient_weight(estimate, smooth_twice=smooth_twice).values
    rise = weight * estimate._hazard * _spacing(estimate.grid)
    return Tabulated(estimate.grid, jnp.cumsum(rise) - rise / 2 - weight, estimate._cubic)


def kernel_estimate(
    cells: Cells | None, residuals: Outcomes, bandwidth: Setting | None
) -> KernelEstimate:
    """From the sorted kernel's `cells`. With None, it is the smooth form."""
    errors = smooth_masses(residuals) if cells is None else masses(cells, residuals)
    dtype = errors.cdf.dtype
    width = _rule_of_thumb(errors) if bandwidth is None else jnp.asarray(bandwidth, dtype)
    low, median, high = errors.quantile(jnp.array([0.005, 0.5, 0.995], dtype))
    low = jnp.maximum(low - 2 * width, median - _FURTHEST * width)
    high = jnp.minimum(high + 2 * width, median + _FURTHEST * width)
    grid = jnp.linspace(low, high, _POINTS, dtype=dtype)

    position, margin = _on_grid(grid, errors.values, cells is None)
    steps = errors.hazard * jnp.clip(errors.at_exit - _MOST_ROWS_TO_SKIP, 0, 1)
    steps, mass = (
        position.tally(v * jnp.clip(margin, 0, 1), _POINTS) for v in (steps, errors.seen)
    )
    kernel, derivative = _kernels(grid, width)
    estimates = matmul(kernel, steps), matmul(derivative, steps), matmul(kernel, mass)
    return KernelEstimate(grid, width, *estimates, errors.rows_at(grid), cells is None)


def _kernels(grid: Grid, width: Scalar) -> tuple[Array, Array]:
    """The kernel and its derivative, between each two points of the grid."""
    v = (grid[:, None] - grid) / width
    bump = jnp.maximum(1 - v**2, 0)
    return 15 / 16 * bump**2 / width, -15 / 4 * v * bump / width**2


def _rule_of_thumb(errors: Masses) -> Scalar:
    """The normal IQR times `(n / 100)^(-1/7)`, from local spreads so that humps are resolved."""
    levels = jnp.linspace(0.05, 0.95, 10, dtype=errors.cdf.dtype) * (1 - errors.unseen)
    quantiles, normal = errors.quantile(levels), ndtri(jnp.maximum(levels, errors.tolerance))
    spreads = quantiles[2:] - quantiles[:-2], normal[2:] - normal[:-2]
    scale = jnp.median(safe_divide(*spreads, spreads[1] > 0))
    deviation = errors.mean(jnp.abs(errors.values - errors.quantile(0.5)))
    scale = jnp.where(scale > 0, scale, jnp.where(deviation > 0, deviation, 1))
    return NORMAL_IQR * scale * (jnp.maximum(errors.size, 1) / 100) ** (-1 / 7)


def _spacing(grid: Grid) -> Scalar:
    return (grid[-1] - grid[0]) / (_POINTS - 1)


def _on_grid(grid: Grid, values: Array, cubic: bool) -> tuple[Position, Array]:
    """Each value's place, kept on the grid, and how many spacings it lies inside the nearer end."""
    spacing = _spacing(grid)
    # An infinite value would make the derivative in the grid NaN.
    near = jnp.clip(jnp.nan_to_num(values, nan=grid[0] - spacing), grid[0] - spacing, None)
    place = (jnp.minimum(near, grid[-1] + spacing) - grid[0]) / spacing
    margin, last = jnp.minimum(place, _POINTS - 1 - place), _POINTS - 1 - cubic
    place = jnp.clip(place, int(cubic), last)
    cell = jnp.minimum(jnp.floor(place), last - 1)
    if cubic:
        return Position(cell.astype(jnp.int32) - 1, spread=cubic_spread(place - cell)), margin
    return Position(cell.astype(jnp.int32), place - cell), margin
