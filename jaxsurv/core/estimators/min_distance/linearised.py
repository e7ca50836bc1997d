"""`V` as a linear function of the slopes, on bins that are held fixed."""

from functools import partial

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsurv.core.estimators.min_distance.process import Bins, Measure, Process, process
from jaxsurv.core.models.problem import Problem
from jaxsurv.core.numerics import Rows, Vector, differences

# The half-step, in residual scales times events^(-1/4). With a shorter one, noise inflates the
# derivative, and the standard errors come out too small.
_STEP = 1.4


class Curves(eqx.Module):
    """A sample's process at any slopes."""

    problem: Problem
    curve_weights: Float[Array, "q n"]
    paper: bool = eqx.field(static=True, default=False)

    def at(self, coef: Vector, weights: Rows | None = None) -> Process:
        residuals = self.problem.residuals(coef)
        residuals = residuals if weights is None else residuals.reweighted(weights)
        return process(residuals, self.curve_weights, paper=self.paper)

    def stacked(self, bins: Bins, coef: Vector, weights: Rows | None = None) -> Float[Array, " m"]:
        """A vector whose squared length is about the distance: one curve after another."""
        return (self.at(coef, weights).means(bins) * jnp.sqrt(bins.weights)).ravel()

    def linearised(self, coef: Vector, measure: Measure) -> tuple[Bins, Float[Array, "p m"]]:
        """Bins that suit `coef`, and the derivative of `stacked` along the whitened directions."""
        bins, directions = self.at(coef).bins(measure), self.problem.whitening.directions
        step = _STEP * bins.scale * self.problem.outcomes.event_count**-0.25
        return bins, differences(partial(self.stacked, bins), coef, step, directions)
