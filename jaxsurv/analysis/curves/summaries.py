"""A curve's quantiles and restricted means, with their limits."""

from dataclasses import replace

import numpy as np
from scipy import special

from jaxsurv.analysis.curves.estimate import CurvesRecord
from jaxsurv.analysis.curves.group import GroupCurve, jackknife_area_variance
from jaxsurv.analysis.curves.turnbull import TurnbullCurve
from jaxsurv.design.columns import Floats, finite_number
from jaxsurv.errors import DataError, check_alpha, share
from jaxsurv.options import option, option_with
from jaxsurv.runtime.progress import progress


def quantiles(curves: CurvesRecord, q: float, alpha: float | None) -> Floats:
    """By group: the estimate, and with `alpha` its limits."""
    return np.array([_quantile(curve, share(q), alpha) for curve in curves.groups.values()])


def _quantile(curve: GroupCurve, q: float, alpha: float | None) -> list[float]:
    """The limits are where the curve's own pointwise limits cross: Brookmeyer and Crowley's."""
    estimate = float(curve.steps.quantile(q))
    if alpha is None:
        return [estimate]
    check_alpha(alpha)
    lower, upper = (float(replace(curve.steps, survival=s).quantile(q)) for s in curve.band(alpha))
    earlier = [begin for begin, end in curve.undetermined if begin < lower <= end]
    return [estimate, min([lower, *earlier]), upper]


@progress("Estimating the means")
def restricted_means(curves: CurvesRecord, horizon: float, alpha: float | None) -> Floats:
    """As `quantiles`."""
    horizon = finite_number("horizon", horizon)
    if curves.start is not None and horizon <= curves.start:
        raise DataError(
            f"The horizon, {horizon:g}, must be after {option_with('start', curves.start)}. It is "
            f"on the same clock as {option('time')}."
        )
    return np.array([_mean(curves, curve, horizon, alpha) for curve in curves.groups.values()])


def _mean(
    curves: CurvesRecord, curve: GroupCurve, horizon: float, alpha: float | None
) -> list[float]:
    times, survival = np.minimum(curve.times, horizon), np.asarray(curve.steps.survival)
    widths = np.diff(times, append=horizon)
    known = np.isfinite(curve.steps.survival_at(curve.snapped(np.array([horizon]))))[0]
    estimate = float(times[0] + widths @ survival) if known else np.nan
    if alpha is None:
        return [estimate]
    check_alpha(alpha)
    margin = -special.ndtri(alpha / 2) * np.sqrt(_area_variance(curves, curve, widths))
    # A fall that the data do not place is drawn late, and may have come at its stretch's start.
    begins, ends = curve.undetermined.T
    falls = np.asarray(curve.steps.survival_at(begins) - curve.steps.survival_at(ends))
    earliest = np.clip(begins, curves.start, horizon)[falls > 0]
    slack = falls[falls > 0] @ (np.minimum(ends[falls > 0], horizon) - earliest)
    return [estimate, estimate - slack - margin, min(estimate + margin, horizon)]


def _area_variance(curves: CurvesRecord, curve: GroupCurve, widths: Floats) -> float:
    """Of the sum of the steps' heights times their `widths`, as the curve's errors are found."""
    rows, survival, se = curve.cohort, np.asarray(curve.steps.survival), np.asarray(curve.steps.se)
    if rows.left is not None:
        whole = curve if isinstance(curve, TurnbullCurve) else TurnbullCurve.of(rows, 0, None)
        return whole.area_variance(widths)
    if rows.limit is not None:  # the errors build up in reversed time, one step behind
        survival, se, widths = 1 - survival[-2::-1], se[-2::-1], widths[-2::-1]
    if rows.cluster is not None or np.ptp(rows.weights / rows.copies):
        return jackknife_area_variance(rows, curves.start, curves.min_at_risk, widths)
    beyond, alive = np.cumsum((widths * survival)[::-1])[::-1], survival > 0
    return float(beyond[alive] ** 2 @ np.diff((se[alive] / survival[alive]) ** 2, prepend=0))
