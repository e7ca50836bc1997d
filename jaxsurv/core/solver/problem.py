"""A sample in the coordinates that every fit works in."""

from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxsurv.core.estimators.base import EquationEstimator, Estimator
from jaxsurv.core.estimators.rank import RankEstimator
from jaxsurv.core.outcomes import Outcomes, cluster_numbers
from jaxsurv.core.sample import Sample, unpack
from jaxsurv.core.solver.basis import Basis, standardised


class Problem(eqx.Module):
    """Slopes here are those of the standardised `columns`: the user's times `basis.spread`.

    Attributes:
        given: The covariates as the user gave them.
        anchored: Whether the method fixes the residuals' location, so that centring would move it.
    """

    given: Float[Array, "p n"]
    columns: Float[Array, "p n"]
    outcomes: Outcomes
    basis: Basis
    cluster: Int[Array, " n"] | None
    anchored: bool = eqx.field(static=True)

    @property
    def predictors(self) -> Float[Array, "p n"]:
        """The covariates that make the residuals."""
        return self.columns + self.basis.mean[:, None] if self.anchored else self.columns


def posed(method: Estimator, sample: Sample) -> Problem:
    given, outcomes = unpack(sample)
    if not outcomes.frequency:
        largest = outcomes.weights.max()
        outcomes = outcomes.reweighted(outcomes.weights / jnp.where(largest > 0, largest, 1))
    on_events = isinstance(method, RankEstimator)
    unmasked = jnp.atleast_2d(jnp.asarray(sample.x, given.dtype).T)
    columns, basis = standardised(unmasked, with_left_events(outcomes), on_events=on_events)
    cluster = cluster_numbers(sample.cluster, outcomes)
    anchored = isinstance(method, EquationEstimator) and method.anchored
    return Problem(given, columns, outcomes, basis, cluster, anchored)


def with_left_events(outcomes: Outcomes) -> Outcomes:
    """Counts as an event every row that is known to have had one."""
    if outcomes.left is None:
        return outcomes
    return replace(outcomes, event=outcomes.event | outcomes.left)
