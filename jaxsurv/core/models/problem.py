"""A model and a sample, in the coordinates that every estimator works in."""

from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import ArrayLike, PRNGKeyArray

from jaxsurv.core.data.outcomes import Outcomes, cluster_numbers
from jaxsurv.core.data.sample import Sample, unpack
from jaxsurv.core.models.base import BoundModel, Model
from jaxsurv.core.models.centring import Centring, Whitening, standardise
from jaxsurv.core.models.linear import Linear, per_column
from jaxsurv.core.models.stratified import within_strata
from jaxsurv.core.shapes import Columns, Indices, Vector


class Problem(eqx.Module):
    """What an `Estimator` is given. `fit` turns its standardised coefficients back afterwards.

    Attributes:
        outcomes: The checked rows.
        origin: Where a search begins: zero, or the start of a model that is not linear.
        start: Coefficients that are known to be near the estimate, as in a bootstrap, or None.
        key: For anything random, or None if the user gave no key.
    """

    model: BoundModel
    whitening: Whitening
    outcomes: Outcomes
    x: Columns  # as the user gave them
    cluster: Indices | None
    origin: Vector
    start: Vector | None
    key: PRNGKeyArray | None
    centring: Centring = eqx.field(static=True)
    smooth: bool = eqx.field(static=True)
    reversed_time: bool = eqx.field(static=True, default=False, kw_only=True)

    @property
    def columns(self) -> Columns:
        """The standardised covariates, `(p, n)`. For another model, its columns at `origin`."""
        return self.model.columns(self.origin)

    def residuals(self, coef: Vector) -> Outcomes:
        """The rows, with `y` and `entry` as residuals at `coef`."""
        return self.model.residuals(coef, self.outcomes)

    def standardised_at(self, coef: Vector) -> tuple[Columns, Whitening]:
        """The columns of a model that is not linear change with its coefficients."""
        if self.model.linear:
            return self.columns, self.whitening
        columns, outcomes = self.model.columns(coef), self.outcomes.with_left_events()
        return standardise(columns, outcomes, self.centring, self.whitening.free, self.model.split)


def standard_problem(
    sample: Sample,
    centring: Centring = Centring.ROWS,
    *,
    model: Model | None = None,
    start: ArrayLike | None = None,
    key: PRNGKeyArray | None = None,
    smooth: bool = False,
    structured: bool = False,
) -> Problem:
    """A caller that allows for strata and subjects says so by `structured`."""
    x, outcomes = unpack(sample, structured=structured)
    coef = None if start is None else lax.stop_gradient(jnp.atleast_1d(jnp.asarray(start, x.dtype)))
    if smooth:
        x, outcomes = unpack(_where_defined(sample, outcomes, model, coef), weightless=True)
    if outcomes.strata is not None:
        centred, outcomes = within_strata(x, outcomes)
        sample = replace(sample, x=centred.T)
    if not outcomes.frequency:
        largest = lax.stop_gradient(outcomes.weights.max())
        outcomes = outcomes.reweighted(outcomes.weights / jnp.where(largest > 0, largest, 1))
    bound, whitening = (model or Linear()).bind(sample, outcomes.with_left_events(), centring, coef)
    if bound.linear or coef is None:
        origin = jnp.zeros_like(whitening.scale)
        coef = None if coef is None else per_column("start", coef, x) * whitening.scale
    else:
        origin, coef = coef * whitening.scale, None
    outcomes = replace(outcomes, valid=outcomes.valid & bound.is_valid(origin, outcomes))
    cluster = cluster_numbers(sample.cluster, outcomes)
    parts = bound, whitening, outcomes, x, cluster, origin, coef, key, centring, smooth
    return Problem(*parts, reversed_time=sample.reversed_time)


def _where_defined(
    sample: Sample, outcomes: Outcomes, model: Model | None, start: Vector | None
) -> Sample:
    """Makes invalid the rows of weight zero at which the model is undefined, such as padding."""
    if model is None or start is None or sample.weights is None:
        return sample
    defined = model.defined_rows(sample, start)
    return replace(sample, y=jnp.where(outcomes.used | defined, sample.y, jnp.nan))
