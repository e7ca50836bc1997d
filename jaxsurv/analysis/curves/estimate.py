"""From a frame to a survival curve for each group, with a warning where one is misleading."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.analysis.curves.group import GroupCurve, curve_steps
from jaxsurv.analysis.curves.turnbull import TurnbullCurve, needs_start, suggested_start
from jaxsurv.core.risk.thin import is_thin
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import as_factor
from jaxsurv.design.reading import read_cohort
from jaxsurv.design.roles import Roles, column_list
from jaxsurv.design.subjects import check_subjects, plain_rows
from jaxsurv.design.ties import snap
from jaxsurv.errors import DataError, warn, whole_number
from jaxsurv.io.limits import MOST_LEVELS, check_limit
from jaxsurv.options import option, option_with
from jaxsurv.runtime.progress import progress
from jaxsurv.text import count, listing, number, quoted

_MOST_ROWS_TO_SHARE = 2**17  # over all groups, each padded to the size of the whole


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
    vague = None if start is None else _vague_start(curve, subject, start)
    if curve.cohort.entry is None:
        return vague
    return _early_drop(curve, subject) or _gap(curve, subject, start) or vague


def _vague_start(curve: GroupCurve, subject: str, start: float) -> CurveWarning | None:
    around = [ends for ends in curve.undetermined if ends[0] < start < ends[1]]
    if not around:
        return None
    first, last = map(quoted, around[0])
    return CurveWarning(
        f"{subject} falls somewhere between {first} and {last}, and the data cannot say how much "
        "of that is before the start.",
        f"Set {option('start')} to {last}, or to {first} or earlier.",
        start,
        f"falls somewhere from {first} to {last}",
    )


def _early_drop(curve: GroupCurve, subject: str) -> CurveWarning | None:
    """Events in a tiny early risk set scale down the whole curve that follows them."""
    survival, at_risk = np.asarray(curve.steps.survival), curve.at_risk(curve.times)
    falls = np.diff(survival, prepend=1) < 0
    dies = falls & (survival == 0) & (curve.times < curve.times[-1])
    dies &= curve.times <= np.max(np.asarray(curve.cohort.entry))
    thin = falls & is_thin(at_risk, np.where(survival == 0, 1, 0))
    if not (dies | thin).any():
        return None
    step = np.flatnonzero(dies if dies.any() else thin)[-1]
    other = f"; or set {option('min_at_risk')}" if curve.cohort.lower is None else ""
    return CurveWarning(
        f"{subject} falls to {survival[step]:.2g} at {number(curve.times[step], digits=6)}, "
        f"with only {count(at_risk[step], 'row')} at risk, although more enter later. All that "
        "follows rests on that tiny risk set.",
        f"Set {option('start')} to a later time, when more are at risk, for survival conditional "
        f"on reaching it{other}.",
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


@dataclass(frozen=True, eq=False)
class CurvesRecord:
    """`groups` and `faults` are by the group's label, which is `"all"` if there is no `by`."""

    groups: dict[Any, GroupCurve]
    faults: dict[Any, CurveWarning]
    warnings: tuple[str, ...]
    by: str | None
    start: float | None
    min_at_risk: int
    description: str
    columns: tuple[str, ...] = ()  # those that `by` names

    def medians(self) -> list[float]:
        return [float(curve.steps.quantile(0.5)) for curve in self.groups.values()]

    def stacked(self, read: Callable[[GroupCurve], pd.DataFrame]) -> pd.DataFrame:
        frames = {label: read(curve) for label, curve in self.groups.items()}
        whole = pd.concat(frames.values(), ignore_index=True)
        whole.insert(0, "group", [label for label, own in frames.items() for _ in own.index])
        return whole


class Combination(tuple[Any, ...]):
    """A group's level of each of several columns."""

    def __str__(self) -> str:
        return ", ".join(map(str, self))


def group_labels(frame: pd.DataFrame, by: list[str]) -> pd.Categorical:
    """The combinations that occur, in order of the first column's levels."""
    factors = [as_factor(frame[name]) for name in by]
    if len(factors) == 1:
        return factors[0]
    found, codes = np.unique([factor.codes for factor in factors], axis=1, return_inverse=True)
    hint = "Leave a column out, or merge some of its levels."
    check_limit(
        f"Grouping by {listing(map(quoted, by))}", found.shape[1], "groups", MOST_LEVELS, hint
    )
    levels = (factor.categories[own].tolist() for factor, own in zip(factors, found, strict=True))
    labels = pd.Index([*map(Combination, zip(*levels, strict=True))], tupleize_cols=False)
    return pd.Categorical.from_codes(codes.ravel(), labels)


def group_index(labels: Iterable[Any], by: Sequence[str]) -> "pd.Index[Any]":
    if len(by) > 1:
        return pd.MultiIndex.from_tuples([*labels], names=[*by])
    index: pd.Index[Any] = pd.Index([*labels], name=by[0] if by else "group")
    return index


@progress("Estimating curves")
def estimate_curves(
    data: Any, roles: Roles, by: Any, start: float | None, min_at_risk: int
) -> CurvesRecord:
    columns = column_list("by", by) or []
    check_settings(roles, start, whole_number("min_at_risk", min_at_risk, 1))
    cohort, start = read_groups(data, roles, columns, start)
    whole, by = plain_rows(cohort), ", ".join(columns) or None
    groups = whole.split(group_labels(whole.frame, columns)) if columns else {"all": whole}
    if start is None and needs_start(whole):
        _ask_for_start([*groups.values()])
    for label, rows in groups.items():
        _check_group(rows, curve_name(by, label), start)
    result = curves_of(cohort, groups, by=by, start=start, min_at_risk=min_at_risk)
    for message in result.warnings:
        warn(message)
    return replace(result, warnings=cohort.warnings + result.warnings, columns=tuple(columns))


def read_groups(
    data: Any, roles: Roles, by: list[str], start: float | None
) -> tuple[Cohort, float | None]:
    """The rows, and `start` moved onto any of their times that it nearly equals."""
    cohort = read_cohort(data, roles, covariates=by)
    check_subjects(cohort)
    if start is None:
        return cohort, None
    ends = np.append(cohort.time, cohort.outlived)
    return cohort, float(snap(np.array([start], float), np.unique(ends[ends > -np.inf]))[0])


def curves_of(
    cohort: Cohort,
    groups: dict[Any, Cohort],
    *,
    by: str | None,
    start: float | None = None,
    min_at_risk: int = 1,
) -> CurvesRecord:
    curves, faults = group_curves(groups, start=start, min_at_risk=min_at_risk), {}
    for label, curve in curves.items():
        if found := curve_warning(
            curve, curve_name(by, label), start=start, min_at_risk=min_at_risk
        ):
            faults[label] = found
    warnings = tuple(fault.message for fault in faults.values())
    description = cohort.reaching(start).describe()
    return CurvesRecord(curves, faults, warnings, by, start, min_at_risk, description)


def group_curves(
    groups: dict[Any, Cohort], *, start: float | None, min_at_risk: int
) -> dict[Any, GroupCurve]:
    """Where it costs little, all ways to group the same rows share one program."""
    total = sum(len(rows.time) for rows in groups.values())
    least = total if total * len(groups) <= _MOST_ROWS_TO_SHARE else 0

    def curve(rows: Cohort) -> GroupCurve:
        if rows.lower is not None:
            return TurnbullCurve.of(rows, least, start)
        return GroupCurve(curve_steps(rows, least, start, min_at_risk), rows)

    return {label: curve(rows) for label, rows in groups.items()}


def curve_name(by: str | None, label: Any) -> str:
    return "The curve" if by is None else f"The curve for {by} = {quoted(label)}"


def check_settings(roles: Roles, start: object, min_at_risk: int) -> None:
    name = option("start")
    if start is not None and not (isinstance(start, Real) and np.isfinite(float(start))):
        raise DataError(f"{name} must be a time, on the same clock as the others, not {start!r}.")
    if start is not None and roles.right_truncation is not None:
        raise DataError(
            f"{name} does not apply under right truncation. Drop the earlier rows instead."
        )
    if roles.upper and min_at_risk > 1:
        raise DataError(
            f"A curve with {option('upper')} has no risk sets, and takes no "
            f"{option('min_at_risk')}. To pass over a thin beginning, set {name}."
        )
    if roles.left_censored and (start is not None or min_at_risk > 1 or roles.cluster):
        raise DataError(
            f"A curve with {option('left_censored')} has no risk sets, and takes no {name}, "
            f"{option('min_at_risk')} or {option('cluster')}. Leave those out."
        )


def _ask_for_start(groups: list[Cohort]) -> None:
    start = suggested_start(groups, rounded=True)
    raise DataError(
        f"With intervals and delayed entry, the curve needs {option('start')}. Few rows are at "
        "risk at first, and one early interval can take it to zero. Give a time by which many "
        f"have entered, such as {option_with('start', start)}, for survival conditional on "
        "reaching it."
    )


def check_reaches(rows: Cohort, subject: str, start: float | None) -> None:
    if start is not None and rows.time.max() < start:
        raise DataError(
            f"{subject} has nobody left at {option_with('start', start)}: the last time in "
            f"{rows.roles.time!r} is {quoted(rows.time.max())}. Choose an earlier start."
        )


def _check_group(rows: Cohort, subject: str, start: float | None) -> None:
    check_reaches(rows, subject, start)
    if rows.cluster is not None and rows.reaching(start).units == 1:
        raise DataError(
            f"{subject} has one cluster of {rows.roles.cluster!r}, and standard errors need "
            f"several. Leave {option('cluster')} out."
        )
