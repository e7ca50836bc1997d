"""A slope's score profile: the test of each of its values, which gives its p-value and intervals.

A saved profile runs the same search as a live one, on the trials that it stored.
"""

import abc
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from jaxsurv.analysis.context import FitContext
from jaxsurv.core.inference.score_search import Trial, first_trend, interval_end, trial
from jaxsurv.core.inference.score_tests import ScoreTester
from jaxsurv.design.columns import Floats, Mask
from jaxsurv.errors import DataError
from jaxsurv.runtime.programs import in_stages

_SAVED_ALPHAS = 0.5, 0.2, 0.1, 0.05, 0.01, 0.001, 0.0001
LARGE_FROM = 1000  # events, with which the profile is often straight, and needs no search
_FAR = 10  # standard errors
_NEARLY_NORMAL = 0.1  # how far `z` at the normal interval's ends may be from the critical value


@dataclass(frozen=True, eq=False)
class ScoreProfile(abc.ABC):
    estimate: Any
    error: Any  # the standard error, by which the search strides
    events: int

    @abc.abstractmethod
    def test(self, value: Any, guess: Any, *, refit: bool = True) -> Trial: ...

    @property
    @abc.abstractmethod
    def start(self) -> tuple[Any, Any]:
        """The coefficients at the estimate, and their trend."""

    @abc.abstractmethod
    def trials(self, alphas: tuple[float, ...] = _SAVED_ALPHAS) -> "StoredProfile":
        """Enough of it for the intervals at these levels."""

    @property
    def statistic(self) -> float:
        """That of the test of zero."""
        return float(self._zero().z ** 2)

    @property
    def p_value(self) -> float:
        return self.p_value_at(0)

    def p_value_at(self, value: float) -> float:
        z = self._along(np.float64(value), refit=True).z if value else self._zero().z
        return float(special.chdtrc(1, z**2))

    def interval(self, alpha: float) -> Floats:
        return self._ends(alpha, bisect=True)

    def unbounded(self, alpha: float) -> Mask:
        return np.isinf(self._ends(alpha, bisect=False))

    def _ends(self, alpha: float, *, bisect: bool) -> Floats:
        critical, (coef, trend) = -special.ndtri(alpha / 2), self.start
        zero, errors = self._zero(), np.array([-1, 1]) * self.error
        if self.events >= LARGE_FROM:
            z = np.array([self._along(self.estimate + critical * e, refit=False).z for e in errors])
            if (abs(z - critical) < _NEARLY_NORMAL).all():
                ends: Floats = self.estimate + errors * critical**2 / z
                if (ends[0] * ends[1] > 0) == (zero.z > critical):
                    return ends
        estimate = Trial(self.estimate, coef, 0 * critical)
        end = partial(interval_end, self.test, estimate, zero, trend, critical, bisect=bisect)
        with in_stages(rows=0):  # so that the loop runs in Python
            return np.array([end(error) for error in errors])

    def _zero(self) -> Trial:
        plainly_rejected = self.events >= LARGE_FROM and abs(self.estimate) > _FAR * self.error
        return self._along(np.float64(0), refit=not plainly_rejected)

    def _along(self, value: Any, *, refit: bool) -> Trial:
        coef, trend = self.start
        return self.test(value, coef + (value - self.estimate) * trend, refit=refit)


@dataclass(frozen=True, eq=False)
class StoredProfile(ScoreProfile):
    values: Floats  # in rising order
    z: Floats

    def test(self, value: Any, guess: Any, *, refit: bool = True) -> Trial:
        return Trial(value, guess, np.interp(value, self.values, self.z))

    @property
    def start(self) -> tuple[Any, Any]:
        return np.zeros(0), np.zeros(0)

    def trials(self, alphas: tuple[float, ...] = _SAVED_ALPHAS) -> "StoredProfile":
        return self

    def interval(self, alpha: float) -> Floats:
        if alpha < _SAVED_ALPHAS[-1]:
            raise DataError(
                f"A saved fit has score intervals for an alpha of {_SAVED_ALPHAS[-1]} or more. Fit "
                'again for a smaller one, or use kind="normal".'
            )
        return super().interval(alpha)


@dataclass(frozen=True, eq=False)
class LiveProfile(ScoreProfile):
    tester: ScoreTester
    tested: Any  # a mask of the one slope
    _known: dict[float, Trial] = field(default_factory=dict)
    _asked: set[float] = field(default_factory=set)

    def test(self, value: Any, guess: Any, *, refit: bool = True) -> Trial:
        self._asked.add(key := float(value))
        if key not in self._known:
            with in_stages(rows=self.tester.equation.outcomes.y.size):
                self._known[key] = trial(self.tester, self.tested, value, guess, refit=refit)
        return self._known[key]

    @cached_property
    def start(self) -> tuple[Any, Any]:
        return self.tester.estimate, first_trend(self.tester, self.tested)

    def trials(self, alphas: tuple[float, ...] = _SAVED_ALPHAS) -> StoredProfile:
        again = replace(self, _asked=set())  # so that earlier questions leave no trace
        for alpha in alphas:
            again.interval(alpha)
        found = {self.estimate: 0.0} | {value: self._known[value].z for value in again._asked}
        values, z = np.array(sorted(found.items())).T
        return StoredProfile(self.estimate, self.error, self.events, values, z)


def live_profiles(context: FitContext) -> tuple[ScoreProfile, ...]:
    """Empty if the fit has no score intervals. Nothing is computed until it is asked for."""
    fit, tester = context.fit, context.solved.tester
    if tester is None or fit.se is None or not fit.converged:
        return ()
    slopes = zip(fit.coef, fit.se, np.eye(tester.scale.size, dtype=bool), strict=False)
    events = context.cohort.events
    profiles = (LiveProfile(coef, se, events, tester, tested) for coef, se, tested in slopes)
    return context.memo.get("profiles", partial(tuple, profiles))


def combined_profile(context: FitContext, combination: Floats) -> ScoreProfile:
    tester, cov = context.tester_of(combination[None]), np.asarray(context.fit.cov)
    estimate, se = combination @ context.fit.coef, np.sqrt(combination @ cov @ combination)
    first = np.arange(tester.scale.size) == 0
    return LiveProfile(estimate, se, context.cohort.events, tester, first)
