"""What can be asked of a curve. Each query takes the model's scale and answers on the user's."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxsurv import core
from jaxsurv.data.columns import Floats
from jaxsurv.regression.scale import Transform, from_scale, to_scale


@dataclass(frozen=True)
class Survival:
    times: Floats
    transform: Transform

    def __call__(self, curve: core.ResidualCurve, fitted: Floats, given: Floats) -> Floats:
        return np.asarray(curve.survival(fitted, to_scale(self.times, self.transform), given=given))

    def if_unknown(self, given: Floats) -> Any:
        """What a perturbed curve counts as where it has no answer."""
        return 0.0


@dataclass(frozen=True)
class Quantile:
    q: float
    transform: Transform

    def __call__(self, curve: core.ResidualCurve, fitted: Floats, given: Floats) -> Floats:
        times = np.asarray(curve.quantile(fitted, self.q, given=given))
        return from_scale(times, self.transform)[:, None]

    def if_unknown(self, given: Floats) -> Any:
        return np.inf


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

    def if_unknown(self, given: Floats) -> Any:
        return from_scale(given, self.transform)[:, None]


Query = Survival | Quantile | RestrictedMean
