"""Inverts the score test of one slope: walks outwards, and bisects the first rejection.

Regions further out that the test accepts again are ignored, as truncation always makes some. The
trials do not depend on the level, so intervals at several levels are nested.
"""

from collections.abc import Callable
from typing import NamedTuple

from jaxsurv.core.inference.score_tests import ScoreTester
from jaxsurv.core.numerics import either, namespace
from jaxsurv.core.shapes import Flag, Free, Scalar, Vector
from jaxsurv.core.stages import while_loop

# In standard errors from the estimate.
_FIRST_TRIAL = 1.5
_LEAST_STRIDE = 0.5
_DOUBLING_FROM = 16
_FURTHEST = 1000
# As shares of the distance gone.
_STRIDE = 0.25
_PRECISION = 0.015
_STRAIGHT = 0.005  # a midpoint's `z` this near the line between its neighbours ends the bisection


class Trial(NamedTuple):
    """A `value` of the slope, all the coefficients there, and the root of the test's statistic."""

    value: Scalar
    coef: Vector
    z: Scalar


Test = Callable[[Scalar, Vector], Trial]
"""From a value, and a guess at the coefficients there."""


def trial(tester: ScoreTester, tested: Free, value: Scalar, guess: Vector, *, refit: bool) -> Trial:
    """Where no rows are comparable, the test accepts."""
    xp = namespace(guess)
    coef = xp.where(tested, value * tester.scale, guess)
    coef = tester.refit(tested, coef) if refit else coef
    return Trial(value, coef, xp.nan_to_num(tester.statistic(tested, coef, single=True)) ** 0.5)


def first_trend(tester: ScoreTester, tested: Free) -> Vector:
    """How the coefficients follow the one tested slope, to first order."""
    return (tester.path(tested) * tester.scale).sum(axis=1)


class _Bracket(NamedTuple):
    accepted: Trial
    rejected: Trial  # infinitely far, until one is found
    trend: Vector
    straight: Flag


def interval_end(
    test: Test,
    estimate: Trial,
    zero: Trial,
    trend: Vector,
    critical: Scalar,
    error: Scalar,
    *,
    bisect: bool = True,
) -> Scalar:
    """The end on the side of `error`, a standard error with a sign. It may be infinite.

    It agrees with the test of `zero`: a rejected zero caps the search, and else it starts there.
    Unless it may `bisect`, a finite end is rough.
    """
    xp = namespace(trend)

    def distances(bracket: _Bracket) -> list[Scalar]:
        return [(end.value - estimate.value) / error for end in bracket[:2]]

    def wide(bracket: _Bracket) -> Flag:
        near, far = distances(bracket)
        rough = (far - near > _PRECISION * xp.maximum(near, 1)) & ~bracket.straight & bisect
        unfinished: Flag = xp.where(xp.isfinite(far), rough, near < _FURTHEST)
        return unfinished

    def narrow(bracket: _Bracket) -> _Bracket:
        (inner, outer, trend, _), (near, far) = bracket, distances(bracket)
        stride = xp.where(near < _DOUBLING_FROM, xp.maximum(_LEAST_STRIDE, _STRIDE * near), near)
        onward = xp.maximum(near + stride, _FIRST_TRIAL)
        middle = (near + far) / 2
        value = estimate.value + error * xp.minimum(onward, middle)
        new = test(value, inner.coef + (value - inner.value) * trend)
        straight = (middle <= onward) & (abs(new.z - (inner.z + outer.z) / 2) < _STRAIGHT)
        trend = (new.coef - inner.coef) / (value - inner.value)
        rejects = new.z > critical
        return _Bracket(either(rejects, inner, new), either(rejects, new, outer), trend, straight)

    ahead, rejects = (zero.value - estimate.value) * error > 0, zero.z > critical
    beyond = estimate._replace(value=error * xp.inf, z=abs(error) * xp.inf)
    ends = either(ahead & ~rejects, zero, estimate), either(ahead & rejects, zero, beyond)
    inner, outer, *_ = while_loop(wide, narrow, _Bracket(*ends, trend, xp.asarray(False)))
    share = (critical - inner.z) / (outer.z - inner.z)
    between = inner.value + share * (outer.value - inner.value)
    end: Scalar = xp.where(xp.isinf(outer.value), outer.value, between)
    return end
