"""Chooses the rows that a call uses, and says when those left out are chosen by their outcome."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.design.arithmetic import Arithmetic, read_arithmetic
from jaxsurv.design.columns import (
    Mask,
    column_names,
    find_column,
    is_missing,
    is_numeric,
    missing_values,
    take_columns,
)
from jaxsurv.design.dates import looks_like_dates
from jaxsurv.design.events import check_codes, marked
from jaxsurv.design.roles import Roles
from jaxsurv.errors import DataError
from jaxsurv.io.tables.cells import BROKEN_FORMULAS, MISSING_MARKS
from jaxsurv.options import option, option_with
from jaxsurv.text import count, listing, name_rows, quoted

_LOPSIDED = 0.25  # a difference between the shares lost of the censored rows and of the events
_FEWEST_LOST = 10


class UsedRows(NamedTuple):
    frame: pd.DataFrame  # a time that is arithmetic or a constant is a column, named by its text
    times: dict[str, Mask]  # each column of times, and the rows in which it counts
    censored: Mask  # the rows whose time comes from `censored_at`
    left_out: dict[str, int]
    warnings: tuple[str, ...]


def used_rows(data: Any, roles: Roles, covariates: Iterable[str]) -> UsedRows:
    known, stand_in = column_names(data), roles.censoring_name
    constant = _constant(roles, known)
    names = roles.times + ([stand_in] if stand_in is not None and constant is None else [])
    computed = {name: how for name in names if (how := read_arithmetic(name, known))}

    def sources(names: Iterable[str]) -> list[str]:
        return [part for n in names for part in (computed[n].columns if n in computed else [n])]

    others = [*roles.columns[1:], *covariates]  # the first is the time
    if roles.upper is not None:
        others.remove(roles.upper)
    frame = take_columns(data, sources([*names, *others]))
    gaps = {name: _gaps(frame[name], name in (*names, roles.origin, roles.event)) for name in frame}

    def own_column(time: str) -> str:
        """In "age + days", a survivor lacks the days: the other times need the age."""
        shared = sources(name for name in names if name != time)
        return max(sources([time]), key=lambda n: (n not in shared, gaps[n].sum()))

    def empty(time: str, *, unless: float) -> Mask:
        return gaps[own_column(time)] & ~frame[own_column(time)].isin([unless]).to_numpy()

    exit_column, censored = own_column(roles.time), np.zeros(len(frame), bool)
    if stand_in is not None:  # -inf is the log of a time of zero
        censored = empty(roles.time, unless=-np.inf) & ~_had_event(frame, roles)
    ends = {roles.time: ~censored, stand_in: censored}
    if roles.upper is not None:  # either end may be empty, but not both
        bounded = ~empty(roles.upper, unless=-np.inf)
        ends = {roles.time: ~empty(roles.time, unless=np.inf) | ~bounded, roles.upper: bounded}
    needed = dict.fromkeys(others, np.ones(len(frame), bool))
    for name, rows in ends.items():
        if name is not None and (rows.any() or roles.upper is not None):
            needed.setdefault(name, rows)
    if roles.event is not None:
        needed[roles.event] = ~censored
    for column, gap in gaps.items():
        uses = [rows for name, rows in needed.items() if column in sources([name])]
        gaps[column] = gap & np.any(uses, axis=0)

    keep, left_out, notes = _complete_rows(frame, roles, gaps, exit_column, censored)
    frame, censored = frame[keep].copy(deep=False) if left_out else frame, censored[keep]
    if censored.all():
        raise DataError(f"Column {exit_column!r} is empty in every row, so there is no event.")
    if censored.any() and roles.event is None:
        notes += (*_errors_as_censored(data, frame[exit_column]),)
    if roles.upper is not None:
        notes += (*_errors_as_open(data, frame[exit_column], frame[own_column(roles.upper)]),)
    clocks = roles.times + ([str(stand_in)] if censored.any() else [])
    times = {name: needed[name][keep] for name in clocks if needed[name][keep].any()}
    if constant is not None:
        frame[stand_in] = constant
    for name in filter(computed.get, times):
        frame[name] = _computed(computed[name], frame, times[name])
    if censored.any() and frame[stand_in].nunique(dropna=False) == 1:
        times[str(stand_in)] = np.ones(len(frame), bool)  # the end of every row's follow-up
    return UsedRows(frame, times, censored, left_out, notes)


def _constant(roles: Roles, known: list[Any]) -> Any:
    """`censored_at`, if it is one number or date. The command line gives either as text."""
    given = roles.censored_at
    if not isinstance(given, str):
        return given
    if find_column(given, known) is not None:
        return None
    with suppress(ValueError):
        if np.isfinite(number := float(given)):
            return number
    own_format = roles.date_format is not None and any(map(str.isdigit, given))
    return given if own_format or looks_like_dates(pd.Series([given])) else None


def _computed(how: Arithmetic, frame: pd.DataFrame, rows: Mask) -> Any:
    values = np.full(len(frame), np.nan)
    values[rows] = how.compute(frame.loc[rows, how.columns])
    return values


def _gaps(column: "pd.Series[Any]", is_outcome: bool) -> Mask:
    """Text such as NA may be a group's label, but it is no date and no outcome."""
    if is_outcome and not is_numeric(column):
        return np.asarray(is_missing(column) | column.isin(MISSING_MARKS).to_numpy())
    return is_missing(column)


def _spreadsheet_errors(data: Any, times: "pd.Series[Any]") -> str:
    """A sentence that names them, if there are any."""
    in_file = getattr(data, "attrs", {}).get("errors", {})
    words = in_file.get(find_column(str(times.name), column_names(data)))
    if words := words or times[times.isin(BROKEN_FORMULAS)].unique().tolist():
        return f"Column {times.name!r} has the spreadsheet error {listing(map(quoted, words))}."
    return ""


def _errors_as_censored(data: Any, times: "pd.Series[Any]") -> Iterator[str]:
    """With no event column, only an empty time shows that a row had no event."""
    if found := _spreadsheet_errors(data, times):
        yield (
            f"{found} Such a row counts as censored, like one with no time, although it may have "
            "had the event. In the file, mend those cells, or empty them if there was no event."
        )


def _errors_as_open(data: Any, lower: "pd.Series[Any]", upper: "pd.Series[Any]") -> Iterator[str]:
    if found := _spreadsheet_errors(data, lower):
        yield (
            f"{found} Such a row counts as left censored, like one with no lower end. In the "
            "file, mend those cells, or empty them if the event came before the first visit."
        )
    yield from _errors_as_censored(data, upper)


def _had_event(frame: pd.DataFrame, roles: Roles) -> Mask:
    had = np.zeros(len(frame), bool)
    for name, code in ((roles.event, roles.event_value), (roles.left_censored, None)):
        if name is not None:
            had |= marked(frame[name], code)
    return had


def _complete_rows(
    frame: pd.DataFrame, roles: Roles, gaps: dict[Any, Mask], exit_column: str, censored: Mask
) -> tuple[Mask, dict[str, int], tuple[str, ...]]:
    """The rows to keep, how many are left out for each reason, and any warning of that."""
    keep = np.ones(len(frame), bool)
    if roles.weights is not None:
        keep = ~frame[roles.weights].isin([0]).to_numpy()
    left_out = {"of weight zero": int((~keep).sum())}
    if roles.subject is not None:
        _check_whole_subjects(frame, roles, gaps[roles.subject] & keep, keep)
    gaps = {name: gap & keep for name, gap in gaps.items() if (gap & keep).any()}
    bias = ""
    if gaps and (lost := _lost_with_gaps(frame, roles, gaps, exit_column, keep, censored)):
        bias = f"loses {lost}, and can bias survival badly. {_remedy(roles, gaps, exit_column)}"
    for name, gap in gaps.items():
        left_out[f"missing {name!r}"] = int((gap & keep).sum())
        keep = keep & ~gap
    if gaps and roles.subject is not None:
        # Without one of its rows, the rest of a subject would be on a wrong clock.
        rest = keep & _of_the_same_subjects(frame, roles, ~keep)
        left_out["of those same subjects"], keep = int(rest.sum()), keep & ~rest
    left_out = {why: rows for why, rows in left_out.items() if rows}
    if gaps and roles.missing == "raise":
        drop = option("missing", "drop")
        those = "those rows" if roles.subject is None else "those subjects whole"
        remedy = f"Fill them in, or drop {those}: {drop} does so and reports it."
        if bias:
            remedy = (
                f"Dropping those rows {bias} Only if they are missing by chance is {drop} safe."
            )
        raise missing_values(
            frame, gaps, remedy if keep.any() else "No row is complete: fill them in."
        )
    if not keep.any():
        why = f", after leaving out those {listing(left_out)}" if left_out else ""
        raise DataError(f"The data have no rows{why}.")
    note = f"Dropping the rows that lack {listing(map(quoted, gaps))} {bias}"
    return keep, left_out, (note,) if bias else ()


def _of_the_same_subjects(frame: pd.DataFrame, roles: Roles, rows: Mask) -> Mask:
    if roles.subject is None:
        return rows
    return frame[roles.subject].isin(frame[roles.subject][rows]).to_numpy(bool)


def _check_whole_subjects(frame: pd.DataFrame, roles: Roles, unknown: Mask, kept: Mask) -> None:
    """Refuses to leave out a row that may lie in the middle of a subject's path."""
    if unknown.any():
        remedy = "Fill them in: without such a row, its subject would be on a wrong clock."
        raise missing_values(frame, {roles.subject: unknown}, remedy)
    if (partly := ~kept & _of_the_same_subjects(frame, roles, kept)).any():
        raise DataError(
            f"Column {roles.weights!r} is zero in {name_rows(frame, partly)}, but not in all the "
            "rows of those subjects. A row of weight zero is left out, and the rest would be on a "
            "wrong clock. Give it a positive weight, and if it is from before the entry, mark it "
            f"by {option('history')}. To end follow-up early, drop the later rows."
        )


def _lost_with_gaps(
    frame: pd.DataFrame,
    roles: Roles,
    gaps: dict[Any, Mask],
    exit_column: str,
    counted: Mask,
    censored: Mask,
) -> str:
    """What goes with the incomplete rows, if it seems tied to the outcome."""
    if roles.event is None and roles.censored_at is None:
        if exit_column not in gaps or roles.right_truncation is not None:
            return ""
        return (
            f"{count(gaps[exit_column].sum(), 'row')} with no time, which may be all the censored"
        )
    known = counted & ~gaps.get(roles.event, np.False_)
    if roles.event is not None and roles.missing == "raise" and known.any():
        check_codes(frame[roles.event][known & ~censored], roles.event_value)
    event = ~censored if roles.event is None else _had_event(frame, roles)
    events, others = known & event, known & ~event
    if roles.event in gaps and not (events.any() and others.any()):
        return f"{count(gaps[roles.event].sum(), 'row')} with no outcome, while the rest share one"
    lost = _of_the_same_subjects(frame, roles, np.logical_or.reduce([*gaps.values()]))
    if roles.subject is not None:  # one row for each subject that is censored
        others &= ~_of_the_same_subjects(frame, roles, events)
        others &= ~frame[roles.subject].duplicated(keep="last").to_numpy()
    return lost_by_outcome(lost, events, others)


def lost_by_outcome(lost: Mask, events: Mask, censored: Mask) -> str:
    """How many rows of each kind are `lost`, if that is most of one, or lopsided."""
    kinds = {"censored row": censored, "event": events}
    shares = {noun: lost[rows].mean() for noun, rows in kinds.items() if rows.any()}
    lopsided = np.ptp([*shares.values()]) >= _LOPSIDED and lost.sum() >= _FEWEST_LOST
    if max(shares.values()) <= 0.5 and not lopsided:
        return ""
    return listing(f"{lost[kinds[k]].sum():,} of the {count(kinds[k].sum(), k)}" for k in shares)


def _remedy(roles: Roles, gaps: dict[Any, Mask], exit_column: str) -> str:
    censored_at = option("censored_at")
    if roles.upper is not None:
        return f"A row with no {roles.upper!r} needs, in {exit_column!r}, when it was last seen."
    if exit_column in gaps and roles.censored_at is None:
        return (
            f"If {exit_column!r} is empty where there was no event, set {censored_at} to the "
            "column, number or date at which those rows were last seen. An event needs a time."
        )
    if roles.event in gaps:
        return f"If an empty {roles.event!r} stands for an outcome, write its code there."
    fill = f"Fill the values in: {censored_at} stands in only for the times of censored rows."
    if exit_column in gaps and roles.event is not None and roles.event_value is None:
        fill += f" If {roles.event!r} is 0 for an event, set {option_with('event_value', 0)}."
    return fill
