"""What can be asked of a curve. Each query takes the model's scale and answers on the user's."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxsurv import core
from jaxsurv.design.columns import Floats
from jaxsurv.regression.scale import Transform, from_scale, to_scale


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
        levels = np.append(1, curve.levels)
        first, last = (curve._passed(time, fitted) for time in (given, horizon))
        # On a log scale a prediction multiplies the times; otherwise it is added to them.
        steps = from_scale(np.asarray(curve.residuals), self.transform)
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            sums = np.append(0, np.cumsum(-np.diff(levels) * steps))
            between = sums[last] - sums[first]
            if self.transform == "identity":
                between += fitted * (levels[first] - levels[last])
            else:
                between *= from_scale(fitted, self.transform)
            beyond = np.asarray(curve.survival(fitted, horizon, given=given))[:, 0]
            return np.asarray(between / levels[first] + self.horizon * beyond)[:, None]

    def bounds(self, given: Floats) -> tuple[Any, Any]:
        return from_scale(given, self.transform)[:, None], self.horizon


Query = Survival | Quantile | RestrictedMean
