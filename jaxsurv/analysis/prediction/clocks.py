"""Each new row's rising map between its times and the residuals, whatever the model.

Times are on the model's scale, with a row for each new row or one for all.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxsurv import core
from jaxsurv.core.distributions.residual_curve import steps_passed
from jaxsurv.design.columns import Floats
from jaxsurv.design.transform import Transform, from_scale, to_scale

Places = NDArray[np.intp]

_VALUES_AT_ONCE = 2**20


class Clocks(Protocol):
    def located(self, times: Floats) -> tuple[Floats, Floats]:
        """Two terms whose difference is the residual. Their sizes bound its rounding error."""

    def times(self, residuals: Floats) -> Floats:
        """The inverse of `located`."""

    def partial_mean(self, curve: core.ResidualCurve, first: Places, last: Places) -> Floats:
        """The sum, over each row's steps `first:last`, of the fall times the user's time."""


@dataclass(frozen=True)
class SteadyClocks:
    """For constant covariates: the residual is `(y - fitted) / spread`."""

    transform: Transform
    fitted: Floats
    spread: Floats | None = None

    def located(self, times: Floats) -> tuple[Floats, Floats]:
        if self.spread is None:
            return times, self.fitted[:, None]
        return times / self.spread[:, None], (self.fitted / self.spread)[:, None]

    def times(self, residuals: Floats) -> Floats:
        spread = 1 if self.spread is None else self.spread[:, None]
        return self.fitted[:, None] + spread * residuals

    def partial_mean(self, curve: core.ResidualCurve, first: Places, last: Places) -> Floats:
        between = self._stretched_sums(curve, first, last)
        if self.transform == "identity":
            return between + self.fitted * _fall(curve, first, last)
        return between * from_scale(self.fitted, self.transform)

    def _stretched_sums(self, curve: core.ResidualCurve, first: Places, last: Places) -> Floats:
        """As if `fitted` were 0. Rows with one spread share a running sum."""
        falls, residuals = -np.diff(curve.levels, prepend=1), np.asarray(curve.residuals)

        def running(spreads: Floats) -> Floats:
            sums = np.zeros((len(spreads), len(falls) + 1))
            times = from_scale(spreads[:, None] * residuals, self.transform)
            np.cumsum(falls * times, axis=1, out=sums[:, 1:])
            return sums

        if self.spread is None:
            sums = running(np.ones(1))[0]
            return np.asarray(sums[last] - sums[first])
        spreads, which = np.unique(self.spread, return_inverse=True)
        between, size = np.empty(len(which)), 1 + _VALUES_AT_ONCE // (len(falls) + 1)
        for begin in range(0, len(spreads), size):
            sums, rows = running(spreads[begin : begin + size]), which // size == begin // size
            own = which[rows] - begin
            between[rows] = sums[own, last[rows]] - sums[own, first[rows]]
        return between


@dataclass(frozen=True)
class PathClocks:
    """For covariates that change: the residual is the log of `U(t) = ∫ exp(-fitted)`.

    Each path is a run of pieces, in order. A piece `begins` at a time on the user's clock, the
    first of a path at 0, and `firsts` is where each path's run starts.
    """

    transform: Transform
    fitted: Floats
    begins: Floats
    firsts: Places

    @cached_property
    def _path(self) -> Places:
        return np.repeat(np.arange(len(self.firsts)), np.diff(self.firsts, append=len(self.begins)))

    @cached_property
    def _lead(self) -> Floats:
        """How far ahead each piece starts: within it, `U(t) = (t + lead) exp(-fitted)`."""
        rates = from_scale(-self.fitted, self.transform)
        # Exactly 0 where the covariates stay as they were, or a path begins.
        jumps = -self.begins * np.diff(rates, prepend=0)
        return np.asarray(pd.Series(jumps).groupby(self._path).cumsum().to_numpy() / rates)

    @cached_property
    def _opening(self) -> Floats:
        """The residual at which each piece begins."""
        return self._ahead(self.begins, slice(None)) - self.fitted

    def _ahead(self, times: Floats, piece: Any) -> Floats:
        return to_scale(np.maximum(times + self._lead[piece], 0), self.transform)

    def _piece(self, starts: Floats, values: Floats) -> Places:
        """For each of a path's values, the last of its pieces that starts before it."""
        values = np.broadcast_to(values, (len(self.firsts), values.shape[1]))
        begun = np.add.reduceat(starts[:, None] < values[self._path], self.firsts, dtype=np.intp)
        return np.asarray(self.firsts[:, None] + np.maximum(begun - 1, 0))

    def located(self, times: Floats) -> tuple[Floats, Floats]:
        own = from_scale(times, self.transform)
        piece = self._piece(self.begins, own)
        return np.where(self._lead[piece] == 0, times, self._ahead(own, piece)), self.fitted[piece]

    def times(self, residuals: Floats) -> Floats:
        piece = self._piece(self._opening, residuals)
        own = from_scale(residuals + self.fitted[piece], self.transform) - self._lead[piece]
        return to_scale(np.maximum(own, 0), self.transform)

    def partial_mean(self, curve: core.ResidualCurve, first: Places, last: Places) -> Floats:
        opens = steps_passed(curve, self._opening, 0.0)
        closes = np.roll(opens, -1)
        closes[self.firsts - 1] = len(curve.levels)
        steps = [np.clip(end[self._path], opens, closes) for end in (first, last)]
        ahead = SteadyClocks(self.transform, self.fitted).partial_mean(curve, *steps)
        return np.add.reduceat(ahead - self._lead * _fall(curve, *steps), self.firsts)


def _fall(curve: core.ResidualCurve, first: Places, last: Places) -> Floats:
    levels = np.append(1, curve.levels)
    return np.asarray(levels[first] - levels[last])
