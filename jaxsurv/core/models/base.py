"""A model maps coefficients to residuals, and gives the columns that multiply the row scores."""

import abc
from dataclasses import replace
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.core.data.outcomes import Outcomes, per_row
from jaxsurv.core.data.sample import Sample, covariates
from jaxsurv.core.models.centring import Centring, Whitening, centred, standardise
from jaxsurv.core.numerics import matmul
from jaxsurv.core.shapes import Columns, Flag, Mask, Rows, Scalar, Vector


class BoundModel(eqx.Module):
    """A model on one sample's covariates. This is all that an equation sees of either."""

    linear: ClassVar[bool] = False

    @abc.abstractmethod
    def residuals(self, coef: Vector, outcomes: Outcomes) -> Outcomes:
        """The same rows, with exits and entries as residuals from the centred predictions."""

    @abc.abstractmethod
    def columns(self, coef: Vector) -> Columns:
        """The centred columns `J` of the score `S = Jᵀr`."""

    @abc.abstractmethod
    def level(self, coef: Vector, outcomes: Outcomes) -> Scalar | float:
        """What centring takes off the predictions, and so adds to an intercept."""

    def is_valid(self, coef: Vector, outcomes: Outcomes) -> Flag | bool:
        return True


class Model(eqx.Module):
    """The base of a model of your own. Define `residuals`, and give `fit` a `start`.

    The errors' unknown location acts as an intercept, so no coefficient may be one.
    """

    @abc.abstractmethod
    def residuals(self, coef: Vector, x: Float[Array, "n k"], y: Rows) -> Rows:
        """Each row's residual, were its time `y`. It must rise with `y`, for any real `y`."""

    def columns(self, coef: Vector, x: Float[Array, "n k"]) -> Float[Array, "n p"]:
        """What multiplies the row scores. It must not depend on the outcomes.

        By default it is minus the residuals' derivative at `y = 0`: the predictions' gradient.
        """
        return -jnp.asarray(jax.jacfwd(self.residuals)(coef, x, jnp.zeros_like(x[:, 0])))

    def defined_rows(self, sample: Sample, start: Vector) -> Mask:
        """The rows at which the model's residuals and columns are finite."""
        sign = -1 if sample.reversed_time else 1
        x = sign * covariates(sample).T
        y, columns = sign * jnp.asarray(sample.y, x.dtype), self.columns(start, x)
        entry = y if sample.entry is None else sign * jnp.asarray(sample.entry, x.dtype)
        ends = (self.residuals(start, x, end) for end in (y, jnp.where(jnp.isinf(entry), y, entry)))
        return jnp.isfinite(sum(ends, jnp.zeros_like(y)) + columns.sum(axis=-1))

    def bind(
        self, sample: Sample, outcomes: Outcomes, centring: Centring, start: Vector | None
    ) -> tuple[BoundModel, Whitening]:
        """The model in standardised coefficients. A model with a fast path overrides this."""
        if start is None:
            raise ValueError(f"{type(self).__name__} needs a start: a value for each coefficient.")
        sign = -1 if sample.reversed_time else 1
        x = sign * covariates(sample).T
        # Padding copies a real row, because the model may be undefined at anything else.
        x = jnp.where(outcomes.readable[:, None], x, x[jnp.argmax(outcomes.used)])
        bound = _Bound(self, x, jnp.ones_like(start), centring.shares(outcomes), centring, sign)
        _, whitening = standardise(lax.stop_gradient(bound.gradient(start)), outcomes, centring)
        return replace(bound, scale=whitening.scale), whitening


class _Bound(BoundModel):
    """The model always sees forward time. `sign` is -1 if the sample's time is reversed."""

    model: Model
    x: Float[Array, "n k"]
    scale: Vector
    shares: Rows
    centring: Centring = eqx.field(static=True)
    sign: int = eqx.field(static=True)

    def residuals(self, coef: Vector, outcomes: Outcomes) -> Outcomes:
        level, entry = self.level(coef, outcomes), outcomes.entry
        if entry is not None:
            delayed = entry > -jnp.inf
            entry = self._uncentred(coef, jnp.where(delayed, entry, outcomes.y)) + level
            entry = jnp.where(delayed, entry, -jnp.inf)
        return replace(outcomes, y=self._uncentred(coef, outcomes.y) + level, entry=entry)

    def columns(self, coef: Vector) -> Columns:
        return centred(self.gradient(coef), self.shares)[0]

    def gradient(self, coef: Vector) -> Columns:
        columns: Array = self.model.columns(coef / self.scale, self.x)
        if columns.shape != (wanted := (len(self.x), coef.size)):
            raise ValueError(f"The model's columns have shape {columns.shape}, not {wanted}.")
        return jnp.asarray(self.sign * columns.astype(self.x.dtype) / self.scale).T

    def level(self, coef: Vector, outcomes: Outcomes) -> Scalar | float:
        if self.centring is Centring.COLUMNS_ONLY:
            return 0.0
        return matmul(outcomes.y - self._uncentred(coef, outcomes.y), self.shares)

    def is_valid(self, coef: Vector, outcomes: Outcomes) -> Flag:
        y = outcomes.y
        residuals, rise = jax.jvp(lambda y: self._uncentred(coef, y), (y,), (jnp.ones_like(y),))
        rising = jnp.all(jnp.isfinite(residuals) & (rise > 0))
        return rising & jnp.isfinite(self.gradient(coef)).all()

    def _uncentred(self, coef: Vector, y: Rows) -> Rows:
        residuals = self.model.residuals(coef / self.scale, self.x, self.sign * y)
        return jnp.asarray(self.sign * per_row("The model's residuals", residuals, y), y.dtype)
