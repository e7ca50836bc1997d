"""What the solver needs from an estimator."""

import abc

import equinox as eqx
from jaxtyping import Array, Float

from jaxsurv.core.kernels.table import RiskTable
from jaxsurv.core.numerics import Setting
from jaxsurv.core.taper import AnyTaper, Taper, taper_weights


class Estimator(eqx.Module):
    """An estimating function `S = Σ φ (x - x̄)` over events, with `x̄` the mean of the risk set."""

    @abc.abstractmethod
    def event_weight(self, table: RiskTable) -> Float[Array, " cells"]:
        """The weight `φ` of an event in each cell."""

    def orientation(self) -> Setting:
        """1 if `S` rises through its root, and -1 if it falls."""
        return 1.0


class RankEstimator(Estimator):
    """Lai & Ying (1991), equation (1.5): a rank weight times the taper `p_n`.

    Attributes:
        taper: A `Taper`, a `PaperTaper`, or None to count every event in full.
    """

    taper: AnyTaper | None = eqx.field(default=Taper(), kw_only=True)

    def __check_init__(self) -> None:
        if self.taper is not None and not callable(self.taper):
            raise TypeError(f"taper must be a Taper, a PaperTaper or None, not {self.taper!r}.")

    @abc.abstractmethod
    def rank_weight(
        self, at_risk: Float[Array, " cells"], survival: Float[Array, " cells"]
    ) -> Float[Array, " cells"]:
        """An event's weight, from the weight at risk and the residuals' survival just before it."""

    def event_weight(self, table: RiskTable) -> Float[Array, " cells"]:
        taper = taper_weights(self.taper, table)
        return taper * self.rank_weight(table.at_risk, table.survival_before(taper * table.hazard))
