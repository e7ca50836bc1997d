"""The location-scale model, in which covariates also stretch the errors."""

from dataclasses import replace
from numbers import Integral
from typing import Self

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.data.sample import Sample, covariates, unpack
from jaxsurv.core.models.base import BoundByRow, BoundModel, Model, Pivot
from jaxsurv.core.models.centring import Centring, Whitening
from jaxsurv.core.models.linear import linear_residuals, per_column
from jaxsurv.core.numerics import matmul
from jaxsurv.core.risk.binned import fitted_axis
from jaxsurv.core.shapes import Free, Rows, Scalar, Vector
from jaxsurv.core.tracing import refuse_derivative

_found_pivot = refuse_derivative(
    "A pivot is a median, with no useful derivative. Hold it fixed: differentiate a smooth fit "
    "with model=core.LocationScale(scales, pivot=earlier_fit.pivot)."
)


class LocationScale(Model):
    """`(y - c - xᵀβ) exp(-zᵀγ)` has one distribution, with `x` and `z` centred, and `c` the pivot.

    A fit's coefficients are `β` and then `γ`. A positive `γ` means more spread. `β` is the effect
    at the pivot, and elsewhere the effect differs. It is for the rank methods.

    Attributes:
        scales: How many of the last columns of `sample.x` are `z`. The others are `x`. A covariate
            that is in both needs a column in each.
        pivot: Another fit's `pivot`, to make their `β` comparable. By default it is found from a
            plain Gehan fit.
    """

    scales: int = eqx.field(static=True)
    pivot: Pivot | None = eqx.field(default=None, kw_only=True)
    # For the package's own use: the coefficients that may move, if not all.
    free: Free | None = eqx.field(default=None, kw_only=True, repr=False)

    def __check_init__(self) -> None:
        if not (isinstance(self.scales, Integral) and self.scales >= 1):
            raise ValueError(f"scales must be a number of columns, not {self.scales!r}.")

    def residuals(self, coef: Vector, x: Float[Array, "n k"], y: Rows) -> Rows:
        assert self.pivot is not None
        x, split = x - self.pivot.mean, -self.scales
        shift, log_scale = matmul(x[:, :split], coef[:split]), matmul(x[:, split:], coef[split:])
        return (y - self.pivot.centre - shift) * jnp.exp(-log_scale)

    def columns(self, coef: Vector, x: Float[Array, "n k"]) -> Float[Array, "n p"]:
        """A change in `γ` moves a residual by about `z` times the spread."""
        assert self.pivot is not None
        return x.at[:, -self.scales :].multiply(self.pivot.spread)

    def first_stage(self, sample: Sample, *, started: bool) -> tuple[Sample, Free | None] | None:
        x = covariates(sample)
        self.refuse_structure(sample)
        if len(x) <= self.scales:
            raise ValueError(
                f"x has {len(x)} columns, and the scale takes the last {self.scales}. Put the "
                "covariates of the location before them."
            )
        if self.pivot is not None:
            per_column("The pivot's mean", self.pivot.mean, x)
            if started:
                return None
        free = None if self.free is None else self.free[: -self.scales]
        return replace(sample, x=x[: -self.scales].T), free

    def after_first_stage(self, slopes: Vector, sample: Sample) -> tuple[Self, Vector]:
        start = jnp.pad(slopes, (0, self.scales))
        if self.pivot is not None:
            return self, start
        (x, outcomes), sign = unpack(_found_pivot(sample)), -1 if sample.reversed_time else 1
        mean = matmul(x, Centring.EVENTS.shares(outcomes))
        axis = fitted_axis(linear_residuals(start, x - mean[:, None], outcomes))
        return replace(self, pivot=Pivot(sign * axis.centre, axis.scale, sign * mean)), start

    def bind(
        self, sample: Sample, outcomes: Outcomes, centring: Centring, start: Vector | None
    ) -> tuple[BoundModel, Whitening]:
        assert start is not None
        per_column("start", start, covariates(sample))
        return _BoundScale.of(self, sample, outcomes, centring, start, self.free, -self.scales)


class _BoundScale(BoundByRow):
    model: LocationScale

    @property
    def pivot(self) -> Pivot | None:
        return self.model.pivot

    def level(self, coef: Vector, outcomes: Outcomes) -> Scalar | float:
        return 0.0

    def stretch_weight(self, residuals: Rows) -> Rows:
        """Nearly `e / s`, but bounded, so that one wild time cannot move `γ` far."""
        assert self.pivot is not None
        return 2 * self.sign * residuals * lax.rsqrt(4 * self.pivot.spread**2 + residuals**2)
