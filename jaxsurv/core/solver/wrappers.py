"""The forms in which the solver takes an estimator."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsurv.core.estimators.base import Estimator
from jaxsurv.core.kernels.table import RiskTable


class Rising(Estimator):
    """The method with the sign that makes its score rise through the root."""

    method: Estimator

    def event_weight(self, table: RiskTable) -> Float[Array, " cells"]:
        weight = self.method.event_weight(table)
        return weight * jnp.asarray(self.method.orientation(), weight.dtype)


class Staged(Estimator):
    """Gehan's weight while `pilot`, then the method's: one compiled loop serves both stages."""

    method: Estimator
    pilot: Bool[Array, ""]

    def event_weight(self, table: RiskTable) -> Float[Array, " cells"]:
        return jnp.where(self.pilot, table.at_risk, self.method.event_weight(table))
