"""The weighted least-squares estimator that Kim & Lai (2000) compare theirs with."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.core.estimators.base import Estimator
from jaxsurv.core.kernels.sorted import sorted_cells
from jaxsurv.core.law.location import Location
from jaxsurv.core.law.masses import masses
from jaxsurv.core.numerics import product, ratio
from jaxsurv.core.outcomes import Outcomes


class WeightedLeastSquares(Estimator):
    """Least squares on the events, each weighted by its mass in the product-limit curve of `y`.

    It needs no iteration, but is biased unless entry and censoring are independent of the
    covariates and the whole range of `y` can be seen.
    """

    def solve(
        self, columns: Float[Array, "p n"], outcomes: Outcomes
    ) -> tuple[Float[Array, " p"], Float[Array, "p n"], Location]:
        """The slopes, each row's influence on them, and the intercept."""
        cells = sorted_cells(outcomes)

        def slopes(weights: Float[Array, " n"]) -> tuple[Array, Location]:
            law = masses(cells, outcomes.reweighted(weights))
            mass = ratio(law.seen, law.seen.sum(), law.seen.sum() > 0)
            x_mean, y_mean = product(columns, mass), product(outcomes.y, mass)
            centred = columns - x_mean[:, None]
            weighted = centred * mass
            coef = jnp.linalg.solve(
                product(weighted, centred.T), product(weighted, outcomes.y - y_mean)
            )
            intercept = y_mean - product(coef, x_mean)
            return coef, Location(intercept, jnp.ones_like(intercept), law.unseen, law.collapsed)

        coef, pull_back, location = jax.vjp(slopes, outcomes.weights, has_aux=True)
        units = jnp.eye(len(columns), dtype=coef.dtype)
        return coef, lax.map(lambda unit: outcomes.weights * pull_back(unit)[0], units), location
