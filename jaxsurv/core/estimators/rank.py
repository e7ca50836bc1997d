"""What the rank estimators of Lai & Ying (1991) share."""

import abc

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxsurv.core.estimators.base import EquationEstimator
from jaxsurv.core.kernels.table import Cells, RiskTable, risk_table
from jaxsurv.core.outcomes import Outcomes
from jaxsurv.core.taper import AnyTaper, Taper, check_taper, taper_weights
from jaxsurv.core.weighting import Terms, Weighting


class RankWeighting(Weighting):
    """A weight that depends on the risk table alone."""

    @abc.abstractmethod
    def event_weight(self, table: RiskTable) -> Float[Array, " cells"]:
        """The weight `φ` of an event in each cell."""

    def terms(self, cells: Cells, residuals: Outcomes) -> list[Terms]:
        table = risk_table(cells, residuals)
        weight = jnp.where(table.occupied, self.event_weight(table), 0)
        return [Terms(cells, residuals, table, cells.exit.read(weight), weight * table.hazard)]


class RankEstimator(EquationEstimator, RankWeighting):
    """Equation (1.5): a rank weight times the taper `p_n`.

    Attributes:
        taper: A `Taper`, a `PaperTaper`, or None to count every event in full.
    """

    taper: AnyTaper | None = eqx.field(default=Taper(), kw_only=True)

    def __check_init__(self) -> None:
        check_taper(self.taper)

    @abc.abstractmethod
    def rank_weight(
        self, at_risk: Float[Array, " cells"], survival: Float[Array, " cells"]
    ) -> Float[Array, " cells"]:
        """An event's weight, from the weight at risk and the residuals' survival just before it."""

    def event_weight(self, table: RiskTable) -> Float[Array, " cells"]:
        taper = taper_weights(self.taper, table)
        return taper * self.rank_weight(table.at_risk, table.survival_before(taper * table.hazard))

    def prepare(self, residuals: Outcomes, order: Int[Array, " n"]) -> Weighting:
        return self
