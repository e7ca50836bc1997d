"""A model maps coefficients to residuals, and gives the columns that multiply the row scores."""

import abc
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxsurv.core.data.outcomes import Outcomes, per_row
from jaxsurv.core.data.sample import Sample, covariates, is_structured
from jaxsurv.core.models.centring import Centring, Whitening, centred, standardise
from jaxsurv.core.numerics import matmul
from jaxsurv.core.shapes import Columns, Flag, Free, Mask, Rows, Scalar, Vector
from jaxsurv.core.stages import stage


class Pivot(eqx.Module):
    """The point about which `LocationScale` stretches the errors.

    Attributes:
        centre: The events' median residual after a plain fit, on the scale of `y`.
        spread: Those residuals' interquartile range, over 1.35.
        mean: The events' mean of each column, at which the columns are centred.
    """

    centre: Scalar
    spread: Scalar
    mean: Vector


class BoundModel(eqx.Module):
    """A model on one sample's covariates. This is all that an equation sees of either."""

    linear: ClassVar[bool] = False
    # Where the columns of a scale begin, if there are any. They have row scores of their own.
    split: int | None = eqx.field(static=True, default=None, kw_only=True)

    @property
    def pivot(self) -> Pivot | None:
        return None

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

    def stretch_weight(self, residuals: Rows) -> Rows:
        """What multiplies an event's weight in the scores of the columns after the `split`."""
        raise NotImplementedError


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

    # The rest is for the package's own models.
    def refuse_structure(self, sample: Sample) -> None:
        if is_structured(sample):
            raise ValueError(
                f"{type(self).__name__} takes no stratum or subject. Use the linear model, or "
                "give the strata columns of their own in x, and each subject one row."
            )

    def with_leaves(self, sample: Sample, start: ArrayLike | None) -> "Model":
        """The same model, with all that it may be differentiated in among its leaves."""
        return self

    def first_stage(self, sample: Sample, *, started: bool) -> tuple[Sample, Free | None] | None:
        """A linear fit that must come first, if any: its sample, and its free slopes."""
        return None

    def after_first_stage(self, slopes: Vector, sample: Sample) -> tuple[Self, Vector]:
        """The model and its start, given the slopes of the `first_stage`."""
        raise NotImplementedError

    def bind(
        self, sample: Sample, outcomes: Outcomes, centring: Centring, start: Vector | None
    ) -> tuple[BoundModel, Whitening]:
        """The model in standardised coefficients. A model with a fast path overrides this."""
        if start is None:
            raise ValueError(f"{type(self).__name__} needs a start: a value for each coefficient.")
        return BoundByRow.of(self, sample, outcomes, centring, start)


def residuals_by_row(residuals: Callable[[Rows], Rows], outcomes: Outcomes) -> Outcomes:
    """Applies a map from times to residuals. It never sees an infinite entry."""
    entry = outcomes.entry
    if entry is not None:
        delayed = entry > -jnp.inf
        entry = jnp.where(delayed, residuals(jnp.where(delayed, entry, outcomes.y)), -jnp.inf)
    return replace(outcomes, y=residuals(outcomes.y), entry=entry)


class BoundByRow(BoundModel):
    """The model always sees forward time. `sign` is -1 if the sample's time is reversed."""

    model: Model
    x: Float[Array, "n k"]
    scale: Vector
    shares: Rows
    centring: Centring = eqx.field(static=True)
    sign: int = eqx.field(static=True)

    @classmethod
    def of(
        cls,
        model: Model,
        sample: Sample,
        outcomes: Outcomes,
        centring: Centring,
        start: Vector,
        free: Free | None = None,
        split: int | None = None,
    ) -> tuple[Self, Whitening]:
        model.refuse_structure(sample)
        sign = -1 if sample.reversed_time else 1
        x = sign * covariates(sample).T
        # Padding copies a real row, because the model may be undefined at anything else.
        x = jnp.where(outcomes.readable[:, None], x, x[jnp.argmax(outcomes.used)])
        shares = centring.shares(outcomes)
        bound = cls(model, x, jnp.ones_like(start), shares, centring, sign, split=split)
        columns = lax.stop_gradient(bound.gradient(start))
        _, whitening = standardise(columns, outcomes, centring, free, split)
        return replace(bound, scale=whitening.scale), whitening

    @stage
    def residuals(self, coef: Vector, outcomes: Outcomes) -> Outcomes:
        level = self.level(coef, outcomes)
        return residuals_by_row(lambda y: self._uncentred(coef, y) + level, outcomes)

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
