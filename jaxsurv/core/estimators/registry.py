"""The methods that can be chosen by name, and saved."""

from jaxsurv.core.estimators.adaptive_kernel import AdaptiveKernelM
from jaxsurv.core.estimators.adaptive_m import AdaptiveM
from jaxsurv.core.estimators.adaptive_rank import AdaptiveRank
from jaxsurv.core.estimators.base import Estimator, Needs
from jaxsurv.core.estimators.buckley_james import BuckleyJames
from jaxsurv.core.estimators.gehan import Gehan
from jaxsurv.core.estimators.grho import GRho
from jaxsurv.core.estimators.huber import Huber
from jaxsurv.core.estimators.linear_rank import NormalScores
from jaxsurv.core.estimators.logrank import LogRank
from jaxsurv.core.estimators.min_distance.estimator import MinDistance
from jaxsurv.core.estimators.peto import Peto
from jaxsurv.core.estimators.ren_gu.estimator import RenGu
from jaxsurv.core.estimators.weighted_least_squares import WeightedLeastSquares

BY_NAME: dict[str, type[Estimator]] = {
    kind.name: kind
    for kind in (
        Gehan,
        LogRank,
        Peto,
        GRho,
        NormalScores,
        BuckleyJames,
        Huber,
        AdaptiveM,
        AdaptiveRank,
        AdaptiveKernelM,
        WeightedLeastSquares,
        MinDistance,
        RenGu,
    )
}


def able_to(needs: Needs) -> list[type[Estimator]]:
    """The methods that meet `needs` with their default settings."""
    return [kind for kind in BY_NAME.values() if not kind().supports.refusal(needs)]


def check_support(method: Estimator, needs: Needs) -> None:
    if refusal := method.supports.refusal(needs):
        fault = f"{type(method).__name__} {refusal}. {method.supports.hint}".rstrip()
        others = ", ".join(kind.__name__ for kind in able_to(needs))
        raise ValueError(f"{fault} These can: {others}." if others else fault)
