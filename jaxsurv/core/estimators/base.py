"""What the solver needs from an estimator."""

import abc
from typing import ClassVar

import equinox as eqx
from jaxtyping import Array, Int

from jaxsurv.core.law.location import Location
from jaxsurv.core.outcomes import Outcomes
from jaxsurv.core.weighting import Weighting


class Estimator(eqx.Module):
    """Anything that `fit` takes."""


class EquationEstimator(Estimator):
    """An estimating function `S = Σ φ (x - x̄)` over events, with `x̄` the mean of the risk set.

    Attributes:
        learns: Whether its score function is fitted to the residuals of a pilot fit. The
            covariates are then centred, so that the residuals stay where that function expects.
        continuous: Whether `S` is continuous between its jumps, so that a root can be precise.
    """

    learns: ClassVar[bool] = False
    continuous: ClassVar[bool] = False

    @property
    def anchored(self) -> bool:
        """Whether the user has fixed the residuals' location, for covariates as they are given."""
        return False

    @abc.abstractmethod
    def prepare(self, residuals: Outcomes, order: Int[Array, " n"]) -> Weighting:
        """Settles the score function. `order` numbers the rows at random, for any split."""

    def locate(self, residuals: Outcomes) -> Location | None:
        """The residuals' intercept, if the estimator defines one."""
        return None
