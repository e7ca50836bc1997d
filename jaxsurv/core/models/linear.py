"""The linear model `y = xᵀβ + ε`."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.data.sample import Sample, covariates, unpack
from jaxsurv.core.models.base import BoundModel, Model
from jaxsurv.core.models.centring import Centring, Whitening, centred, standardise
from jaxsurv.core.models.clock import on_the_clock
from jaxsurv.core.numerics import matmul
from jaxsurv.core.shapes import Columns, Free, Rows, Scalar, Vector
from jaxsurv.core.stages import stage


def linear_residuals(coef: Vector, x: Columns, outcomes: Outcomes) -> Outcomes:
    if outcomes.subjects is None:
        return outcomes.shifted(matmul(coef, x))
    return on_the_clock(matmul(coef, x), outcomes)


def pooled_residuals(coef: ArrayLike, sample: Sample, *, weightless: bool = False) -> Outcomes:
    """For what takes all rows to be subjects with one error distribution."""
    x, outcomes = unpack(sample, weightless=weightless)
    return linear_residuals(per_column("coef", coef, x), x, outcomes)


def per_column(name: str, coef: ArrayLike, x: Columns) -> Vector:
    vector = jnp.atleast_1d(jnp.asarray(coef, x.dtype))
    if vector.shape != x.shape[:1]:
        raise ValueError(
            f"{name} has shape {vector.shape}, but x has {len(x)} columns: give one for each."
        )
    return vector


class BoundLinear(BoundModel):
    """The columns are the centred covariates, so they are computed once."""

    linear: ClassVar[bool] = True
    x: Columns
    predictors: Columns  # the covariates that make the residuals: `x`, or the same before centring
    centre: Vector | None  # what was taken off the predictors, if anything was

    @classmethod
    def of(cls, x: Columns, outcomes: Outcomes, centring: Centring) -> "BoundLinear":
        """In the covariates' own units."""
        columns, centre = centred(x, centring.shares(outcomes))
        if centring is Centring.COLUMNS_ONLY:
            return cls(columns, x, None)
        return cls(columns, columns, centre)

    @stage
    def residuals(self, coef: Vector, outcomes: Outcomes) -> Outcomes:
        return linear_residuals(coef, self.predictors, outcomes)

    def columns(self, coef: Vector) -> Columns:
        return self.x

    def level(self, coef: Vector, outcomes: Outcomes) -> Scalar | float:
        return 0.0 if self.centre is None else matmul(coef, self.centre)


class Linear(Model):
    """The default model. Coefficients that are not `free` stay where the search begins."""

    free: Free | None = None

    def residuals(self, coef: Vector, x: Float[Array, "n k"], y: Rows) -> Rows:
        return y - matmul(x, coef)

    def bind(
        self, sample: Sample, outcomes: Outcomes, centring: Centring, start: Vector | None
    ) -> tuple[BoundModel, Whitening]:
        x, whitening = standardise(covariates(sample), outcomes, centring, self.free)
        if centring is Centring.COLUMNS_ONLY:
            return BoundLinear(x, x + whitening.mean[:, None], None), whitening
        return BoundLinear(x, x, whitening.mean), whitening
