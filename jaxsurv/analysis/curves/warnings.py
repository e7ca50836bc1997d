"""Finds where thin risk sets make a curve misleading."""

from typing import NamedTuple

import numpy as np

from jaxsurv.analysis.curves.group import GroupCurve
from jaxsurv.core.risk.thin import is_thin
from jaxsurv.options import option
from jaxsurv.text import count, quoted


class CurveWarning(NamedTuple):
    """`label` is the finding in a few words, for a plot to show at `time`."""

    finding: str
    hint: str
    time: float
    label: str

    @property
    def message(self) -> str:
        return f"{self.finding} {self.hint}"


def curve_warning(
    curve: GroupCurve, subject: str, *, start: float | None, min_at_risk: int
) -> CurveWarning | None:
    """The gravest warning about a curve. `subject` is "The curve", with its group if it has one."""
    if curve.cohort.limit is not None:
        return _late_collapse(curve, subject, min_at_risk)
    if curve.cohort.entry is None:
        return None
    return _early_drop(curve, subject) or _gap(curve, subject, start)


def _early_drop(curve: GroupCurve, subject: str) -> CurveWarning | None:
    """Events in a tiny early risk set scale down the whole curve that follows them."""
    survival, at_risk = np.asarray(curve.steps.survival), curve.at_risk(curve.times)
    falls = np.diff(survival, prepend=1) < 0
    dies = falls & (survival == 0) & (curve.times < curve.times[-1])
    thin = falls & is_thin(at_risk, curve.steps.events / curve.steps.at_risk)
    if not (dies | thin).any():
        return None
    step = np.flatnonzero(dies if dies.any() else thin)[-1]
    return CurveWarning(
        f"{subject} falls to {survival[step]:.2g} at {quoted(curve.times[step])}, with only "
        f"{count(at_risk[step], 'row')} at risk, although more enter later. All that follows rests "
        "on that tiny risk set.",
        f"Set {option('start')} to a later time, when more are at risk, for survival conditional "
        f"on reaching it; or set {option('min_at_risk')}.",
        curve.times[step],
        f"falls to {survival[step]:.2g} with only {at_risk[step]} at risk",
    )


def _gap(curve: GroupCurve, subject: str, start: float | None) -> CurveWarning | None:
    rows = curve.cohort
    assert rows.entry is not None
    order = np.argsort(rows.entry)
    opens, closes = rows.entry[order][1:], np.maximum.accumulate(rows.time[order])[:-1]
    gaps = np.flatnonzero((opens > closes) & (opens > (-np.inf if start is None else start)))
    if not len(gaps):
        return None
    first, last = quoted(closes[gaps[-1]]), quoted(opens[gaps[-1]])
    return CurveWarning(
        f"{subject} has nobody at risk between {first} and {last}. It assumes that no events "
        f"happen there, which the data cannot show.",
        f"Set {option('start')} to {last} or later.",
        closes[gaps[-1]],
        f"nobody at risk from {first} to {last}",
    )


def _late_collapse(curve: GroupCurve, subject: str, min_at_risk: int) -> CurveWarning | None:
    """In reversed time, a curve that dies early leaves no chance for any earlier event."""
    at_risk = curve.at_risk(curve.times)
    everyone = (curve.steps.events == curve.steps.at_risk) & (at_risk >= min_at_risk)
    if not everyone[1:].any():
        return None
    step = np.flatnonzero(everyone)[-1]
    return CurveWarning(
        f"{subject} gives no chance to the events before {quoted(curve.times[step])}, because no "
        "earlier row could have been seen that late.",
        f"Set {option('min_at_risk')}, or drop the latest rows.",
        curve.times[step],
        f"rests on only {at_risk[step]} at risk",
    )
