"""What can be asked of a curve. Each query takes the model's scale and answers on the user's."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jaxsurv import core
from jaxsurv.core.distributions.residual_curve import partial_mean
from jaxsurv.design.columns import Floats
from jaxsurv.design.transform import Transform, from_scale, to_scale


@dataclass(frozen=True)
class Survival:
    times: Floats
    transform: Transform

    def __call__(self, curve: core.ResidualCurve, fitted: Floats, given: Floats) -> Floats:
        return np.asarray(curve.survival(fitted, to_scale(self.times, self.transform), given=given))

    def bounds(self, given: Floats) -> tuple[Any, Any]:
        """The least and the most that an answer can be."""
        return 0.0, 1.0


@dataclass(frozen=True)
class Quantile:
    q: float
    transform: Transform

    def __call__(self, curve: core.ResidualCurve, fitted: Floats, given: Floats) -> Floats:
        times = np.asarray(curve.quantile(fitted, self.q, given=given))
        return from_scale(times, self.transform)[:, None]

    def bounds(self, given: Floats) -> tuple[Any, Any]:
        return from_scale(given, self.transform)[:, None], np.inf


@dataclass(frozen=True)
class RestrictedMean:
    """The mean of the lesser of the time and `horizon`."""

    horizon: float
    transform: Transform

    def __call__(self, curve: core.ResidualCurve, fitted: Floats, given: Floats) -> Floats:
        horizon = to_scale(np.array(self.horizon), self.transform)
        back = (
            None if self.transform == "identity" else partial(from_scale, transform=self.transform)
        )
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            beyond = np.asarray(curve.survival(fitted, horizon, given=given))[:, 0]
            before = partial_mean(curve, fitted, given, horizon, back)
        return np.asarray(before + self.horizon * beyond)[:, None]

    def bounds(self, given: Floats) -> tuple[Any, Any]:
        return from_scale(given, self.transform)[:, None], self.horizon


Query = Survival | Quantile | RestrictedMean
