"""The one place where a call's times, events, weights and clusters are checked."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxsurv.design.clock import SECONDS_IN, count_times
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Floats, Mask, as_labels, as_numbers
from jaxsurv.design.dates import check_date_format
from jaxsurv.design.events import looks_inverted, read_events, read_marks
from jaxsurv.design.intervals import read_intervals, refuse_event
from jaxsurv.design.roles import Roles
from jaxsurv.design.rows import UsedRows, lost_by_outcome, used_rows
from jaxsurv.design.ties import merge_near_ties
from jaxsurv.errors import DataError, check_choice, warn
from jaxsurv.options import by_interface, option
from jaxsurv.text import count, name_rows, quoted


def read_cohort(
    data: Any, roles: Roles, *, covariates: Iterable[str] = (), signed_times: bool | None = None
) -> Cohort:
    """Checks the columns that a call uses, and no others.

    A fit says if its scale takes `signed_times`, or only positive ones. Curves take zero too.
    """
    if roles.unit is not None:
        check_choice("unit", roles.unit, SECONDS_IN)
    if roles.date_format is not None:
        check_date_format(roles.date_format)
    refuse_event(data, roles)
    used = used_rows(data, roles, covariates)
    frame, rows = used.frame, len(used.frame)
    times, clock = count_times(
        frame, used.times, origin=roles.origin, unit=roles.unit, date_format=roles.date_format
    )
    checked = _checked_times(times, used, roles, bool(signed_times))
    time, entry = checked[roles.time], checked.get(roles.entry)
    if roles.upper is None:
        (event, left), lower = read_events(frame, roles, used.censored), None
    else:
        time, event, left, lower = read_intervals(frame, roles, time, checked[roles.upper], entry)
        if signed_times is False and lower is not None:
            lower = np.where(lower == 0, -np.inf, lower)
    warnings = (
        *used.warnings,
        *looks_inverted(roles, time, event),
        *_past_the_end(times, roles, time, event),
    )
    for message in warnings:
        warn(message)
    cohort = Cohort(
        roles=roles,
        frame=frame,
        time=time,
        event=event,
        left=left,
        lower=lower,
        entry=entry,
        limit=checked.get(roles.right_truncation),
        weights=_read_weights(frame[roles.weights], roles) if roles.weights else np.ones(rows),
        cluster=_read_codes(frame[roles.cluster], "clusters") if roles.cluster else None,
        left_out=used.left_out,
        clock=clock,
        warnings=warnings,
    )
    _check_limits(cohort)
    cohort = _rows_at_risk(cohort)
    zero = cohort.time == 0
    if signed_times is False and not cohort.had_event[zero].any():
        cohort = _never_at_risk(
            cohort, zero, "is zero", "it is censored at once, and zero has no log"
        )
    return _with_structure(cohort)


def _with_structure(cohort: Cohort) -> Cohort:
    """Read last, so that every stratum and subject has a row."""
    roles, frame = cohort.roles, cohort.frame
    found: dict[str, Any] = {}
    if roles.strata is not None:
        stratum = np.zeros(len(frame), np.int64)
        for name in roles.strata:
            codes = _read_codes(frame[name], "strata")
            combined = stratum * (codes.max() + 1) + codes
            _, first, stratum = np.unique(combined, return_index=True, return_inverse=True)
        found["stratum"] = stratum
        found["strata"] = frame[roles.strata].iloc[first].reset_index(drop=True)
    if roles.subject is not None:
        found["subject"] = _read_codes(frame[roles.subject], "subjects")
    if roles.history is not None:
        meaning = "the row is from before its subject's entry"
        found["history"] = read_marks(frame[roles.history], "history", meaning)
    if roles.offset is not None:
        found["offset"] = as_numbers(frame[roles.offset])
    return replace(cohort, **found)


def _checked_times(
    times: dict[str, Floats], used: UsedRows, roles: Roles, signed: bool
) -> dict[str | None, Floats]:
    """By column. An interval's empty end is infinite."""
    columns = {name: np.full(len(used.frame), np.nan) for name in (*roles.times, *times)}
    for name in times:
        values = columns[name]
        values[used.times[name]] = times[name]
        if not signed and (values < 0).any():
            fault = "negative" if roles.origin is None else f"before its origin {roles.origin!r}"
            code = " If it stands for no event, empty it." if name == roles.upper else ""
            raise DataError(
                f"Column {name!r} is {fault} in {name_rows(used.frame, values < 0)}. Correct those "
                f"times, or move the origin.{code} Only {by_interface('aft', 'jaxsurv fit')} "
                f"with {option('transform', 'identity')} takes negative times."
            )
    if used.censored.any():
        columns[roles.time][used.censored] = columns[str(roles.censoring_name)][used.censored]
    table = np.stack([columns[name] for name in roles.times])
    empty = np.isnan(table)
    table[~empty] = merge_near_ties(table[~empty])
    table[empty] = np.inf
    table[0, empty[0]] = -np.inf
    return dict(zip(roles.times, table, strict=True))


def _past_the_end(
    times: dict[str, Floats], roles: Roles, time: Floats, event: Mask
) -> Iterator[str]:
    """If follow-up ends on one day, later events have no survivors to be compared with."""
    if roles.censoring_name is None or len(end := times.get(roles.censoring_name, ())) < len(time):
        return
    late = (time > end) & ~np.isclose(time, end, atol=0)
    if late.any() and event[late].all():
        yield (
            f"{count(late.sum(), 'event')} came after every row that is censored at "
            f"{quoted(roles.censored_at)}, so survival from then on is too low. Set "
            f"{option('censored_at')} to the true end of follow-up, or empty the later times."
        )


def _read_codes(column: "pd.Series[Any]", groups: str) -> NDArray[np.int64]:
    if column.dtype.kind == "f" and (coarse := np.spacing(column.abs().to_numpy()) > 1).any():
        warn(
            f"Column {column.name!r} has identifiers too long for floating point in "
            f"{name_rows(column, coarse)}, so {groups} may have merged. Store them as text."
        )
    return as_labels(column).codes.astype(np.int64)


def _read_weights(column: "pd.Series[Any]", roles: Roles) -> Floats:
    weights = as_numbers(column)
    if (weights < 0).any():
        raise DataError(
            f"Column {column.name!r} is negative in {name_rows(column, weights < 0)}. A weight "
            "must be zero or more: correct them, or drop those rows."
        )
    if roles.weight_type == "sampling":
        return np.asarray(weights / weights.max())
    if (fractional := weights % 1 != 0).any():
        raise DataError(
            f"Column {column.name!r} is not a whole number in {name_rows(column, fractional)}, so "
            "it cannot count copies of a row. For relative weights use "
            f"{option('weight_type', 'sampling')}."
        )
    return weights


def _check_limits(cohort: Cohort) -> None:
    roles = cohort.roles
    if cohort.limit is None:
        return
    if not cohort.event.all():
        raise DataError(
            f"Column {roles.event!r} marks {name_rows(cohort.frame, ~cohort.event)} as censored, "
            "but under right truncation a row is seen only once its event has happened. These "
            "methods do not cover the two together: check that the design really is right "
            "truncated."
        )
    if (late := cohort.time > cohort.limit).any():
        raise DataError(
            f"Column {roles.time!r} exceeds {roles.right_truncation!r} in "
            f"{name_rows(cohort.frame, late)}, so those rows could not have been seen. "
            f"{option('right_truncation')} is the longest time that could be seen, on the same "
            f"clock as {option('time')}."
        )


def _rows_at_risk(cohort: Cohort) -> Cohort:
    roles = cohort.roles
    if cohort.entry is None:
        return cohort
    if (backwards := cohort.time < cohort.entry).any():
        raise DataError(
            f"Column {_exit_name(roles)} is before {roles.entry!r} in "
            f"{name_rows(cohort.frame, backwards)}. {option('time')} must be on the same clock as "
            f"{option('entry')}: give entry plus follow-up, not the length of follow-up, as in "
            f"{option('time', 'age + days / 365.25')}. If it is already, correct or drop those "
            "rows."
        )
    if roles.closed_entry:
        return cohort
    instant = cohort.time == cohort.entry
    if roles.subject is not None:
        several = cohort.frame[roles.subject].duplicated(keep=False).to_numpy()
        if (lost := instant & cohort.event & several).any():
            raise DataError(
                f"Column {_exit_name(roles)} equals {roles.entry!r} in "
                f"{name_rows(cohort.frame, lost)}. Such a row is never at risk, so its subject's "
                "event would be lost. Move the event to the subject's row before and drop this "
                "one, or start this one a little earlier and end that one there."
            )
    return _never_at_risk(
        cohort, instant, f"equals {roles.entry!r}", "risk starts just after entry"
    )


def _never_at_risk(cohort: Cohort, rows: Mask, fault: str, reason: str) -> Cohort:
    bias = ""
    if lost := lost_by_outcome(rows, cohort.had_event, ~cohort.had_event):
        bias = (
            f"Dropping the rows that are never at risk loses {lost}, and can bias survival badly. "
            f"If such a time stands for no event, empty it and set {option('censored_at')} to when "
            "those rows were last seen."
        )
    if rows.all() or (rows.any() and cohort.roles.missing == "raise"):
        drop = f", or drop those rows: {option('missing', 'drop')} does so and reports it. {bias}"
        raise DataError(
            f"Column {_exit_name(cohort.roles)} {fault} in {name_rows(cohort.frame, rows)}. Such a "
            f"row is never at risk, because {reason}. Correct the times"
            f"{'.' if rows.all() else drop.rstrip()}"
        )
    if bias:
        warn(bias)
        cohort = replace(cohort, warnings=(*cohort.warnings, bias))
    return cohort.without(rows, "never at risk")


def _exit_name(roles: Roles) -> str:
    stand_in = (
        "" if roles.censored_at is None else f" (or {roles.censoring_name!r}, if it is empty)"
    )
    return f"{roles.time!r}{stand_in}"
