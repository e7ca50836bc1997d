"""`V` as a linear function of the slopes, on bins that are held fixed."""

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.core.estimators.min_distance import Measure
from jaxsurv.core.numerics import Rows, Vector, product
from jaxsurv.core.solver.problem import Problem
from jaxsurv.core.yang.process import Bins, Process, process

# The half-step, in residual scales times events^(-1/4). Noise from a shorter one passes for slope,
# and makes the standard errors too small.
_STEP = 1.4


class Curves(eqx.Module):
    """A sample's process at any slopes."""

    problem: Problem
    curve_weights: Float[Array, "q n"]
    paper: bool = eqx.field(static=True, default=False)

    def at(self, coef: Vector, weights: Rows | None = None) -> Process:
        residuals = self.problem.outcomes.shifted(product(coef, self.problem.columns))
        residuals = residuals if weights is None else residuals.reweighted(weights)
        return process(residuals, self.curve_weights, paper=self.paper)

    def stacked(self, bins: Bins, coef: Vector, weights: Rows | None = None) -> Float[Array, " m"]:
        """A vector whose squared length is about the distance: one curve after another."""
        return (self.at(coef, weights).means(bins) * jnp.sqrt(bins.weights)).ravel()

    def linearised(self, coef: Vector, measure: Measure) -> tuple[Bins, Float[Array, "p m"]]:
        """Bins that suit `coef`, and the derivative of `stacked` along the basis."""
        bins, directions = self.at(coef).bins(measure), self.problem.basis.directions
        step = _STEP * bins.scale * self.problem.outcomes.event_count**-0.25
        trials = coef + step * jnp.concatenate([directions, -directions])
        up, down = jnp.split(lax.map(lambda trial: self.stacked(bins, trial), trials), 2)
        return bins, (up - down) / (2 * step)
