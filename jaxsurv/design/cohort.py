"""The one place where a call's times, events, weights and clusters are checked."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxsurv.design.arithmetic import read_arithmetic
from jaxsurv.design.clock import SECONDS_IN, count_times
from jaxsurv.design.columns import (
    Floats,
    Mask,
    as_events,
    as_labels,
    as_numbers,
    column_names,
    is_missing,
    is_numeric,
    missing_values,
    take_columns,
)
from jaxsurv.design.dates import check_date_format
from jaxsurv.design.roles import Roles
from jaxsurv.design.ties import merge_near_ties
from jaxsurv.errors import DataError, check_choice
from jaxsurv.io.tables.cells import MISSING_MARKS
from jaxsurv.options import option
from jaxsurv.text import count, listing, name_rows, name_values, quoted


@dataclass(frozen=True)
class Cohort:
    """Complete, consistent rows of positive weight, on the user's own time scale."""

    roles: Roles
    frame: pd.DataFrame  # the columns that the call uses, with the rows' labels
    time: Floats
    event: Mask
    left: Mask | None  # the rows whose event came at or before their time
    entry: Floats | None
    limit: Floats | None  # the right truncation times
    weights: Floats
    cluster: NDArray[np.int64] | None
    left_out: dict[str, int]  # how many rows were left out, for each reason
    clock: str | None = None  # a sentence on how dates or durations became times, if they did
    rounded_to: float | None = None  # the unit that the times have been spread over, if they have

    @property
    def copies(self) -> Floats:
        """How many observed rows each row stands for."""
        return self.weights if self.roles.weight_type == "frequency" else np.ones(len(self.time))

    @property
    def n(self) -> int:
        return int(self.copies.sum())

    @property
    def events(self) -> int:
        return int(self.copies[self.event].sum())

    @property
    def units(self) -> int:
        """How many independent rows or clusters there are."""
        return self.n if self.cluster is None else len(np.unique(self.cluster))

    @property
    def had_event(self) -> Mask:
        """The rows known to have had the event, at their time or before it."""
        return self.event if self.left is None else self.event | self.left

    def subset(self, rows: Mask | NDArray[np.intp]) -> "Cohort":
        arrays: dict[str, Any] = {
            name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, frame=self.frame.iloc[rows], **arrays)

    def split(self, labels: pd.Categorical) -> dict[Any, "Cohort"]:
        levels = enumerate(labels.categories.tolist())
        return {label: self.subset(labels.codes == code) for code, label in levels}

    def describe(self) -> str:
        """Sentences for a report: what was used, and how."""
        roles = self.roles
        parts = [f"{count(self.n, 'row')}, {count(self.events, 'event')}."]
        if roles.event_value is not None:
            parts.append(self._describe_codes())
        if self.clock is not None:
            parts.append(self.clock)
        if roles.entry is not None:
            when = "from" if roles.closed_entry else "after"
            parts.append(f"Delayed entry: each row is at risk {when} its {roles.entry!r}.")
        if self.left is not None:
            left = count(self.copies[self.left].sum(), "row")
            parts.append(f"Left censored by {roles.left_censored!r}: {left}.")
        if roles.right_truncation is not None:
            parts.append(f"Right truncated at {roles.right_truncation!r}.")
        if roles.weights is not None:
            parts.append(f"Weighted by {roles.weights!r}, taken as {roles.weight_type} weights.")
        if self.cluster is not None:
            clusters = count(self.units, "cluster")
            parts.append(f"Errors allow for {clusters} of {roles.cluster!r}.")
        if self.left_out:
            reasons = (f"{count(rows, 'row')} {why}" for why, rows in self.left_out.items())
            parts.append(f"Left out: {listing(reasons)}.")
        return " ".join(parts)

    def _describe_codes(self) -> str:
        """So that a code such as "unknown" is not taken as censored unnoticed."""
        codes = self.frame[str(self.roles.event)]
        meanings = (
            f"{meaning}: {listing(map(quoted, codes[rows].unique().tolist()))}"
            for meaning, rows in (("event", self.event), ("censored", ~self.had_event))
            if rows.any()
        )
        return f"Codes of {self.roles.event!r} taken as {'; as '.join(meanings)}."


def read_cohort(
    data: Any, roles: Roles, *, covariates: Iterable[str] = (), signed_times: bool = False
) -> Cohort:
    """Checks the columns that a call uses, and no others."""
    if roles.unit is not None:
        check_choice("unit", roles.unit, SECONDS_IN)
    if roles.date_format is not None:
        check_date_format(roles.date_format)
    frame, left_out = _used_rows(data, roles, covariates)
    times, clock = count_times(
        frame, roles.times, origin=roles.origin, unit=roles.unit, date_format=roles.date_format
    )
    time, entry, limit = _checked_times(times, frame, roles, signed_times)
    rows = len(frame)
    event, left = _read_events(frame, roles)
    cohort = Cohort(
        roles=roles,
        frame=frame,
        time=time,
        event=event,
        left=left,
        entry=entry,
        limit=limit,
        weights=_read_weights(frame[roles.weights], roles) if roles.weights else np.ones(rows),
        cluster=as_labels(frame[roles.cluster]).codes.astype(np.int64) if roles.cluster else None,
        left_out=left_out,
        clock=clock,
    )
    _check_limits(cohort)
    return _rows_at_risk(cohort)


def _used_rows(
    data: Any, roles: Roles, covariates: Iterable[str]
) -> tuple[pd.DataFrame, dict[str, int]]:
    """A time that is arithmetic becomes a column, named by its text."""
    known = column_names(data)
    computed = {name: how for name in roles.times if (how := read_arithmetic(name, known))}
    parts = [name for how in computed.values() for name in how.columns]
    plain = [name for name in roles.columns if name not in computed]
    frame, left_out = _complete_rows(take_columns(data, [*parts, *plain, *covariates]), roles)
    for name, how in computed.items():
        frame = frame.copy(deep=False)
        frame[name] = how.compute(frame)
    return frame, left_out


def _complete_rows(frame: pd.DataFrame, roles: Roles) -> tuple[pd.DataFrame, dict[str, int]]:
    unwanted = np.zeros(len(frame), bool)
    left_out = {}
    if roles.weights is not None:
        unwanted = frame[roles.weights].isin([0]).to_numpy()
        left_out["of weight zero"] = int(unwanted.sum())
    gaps = {name: gap for name in frame if (gap := _gaps(frame[name], roles) & ~unwanted).any()}
    if gaps and roles.missing == "raise":
        raise missing_values(frame, gaps, f": {option('missing', 'drop')} does so and reports it")
    for name, gap in gaps.items():
        left_out[f"missing {name!r}"] = int((gap & ~unwanted).sum())
        unwanted = unwanted | gap
    left_out = {why: rows for why, rows in left_out.items() if rows}
    if unwanted.all():
        why = f", after leaving out those {listing(left_out)}" if left_out else ""
        raise DataError(f"The data have no rows{why}.")
    return frame[~unwanted] if left_out else frame, left_out


def _gaps(column: "pd.Series[Any]", roles: Roles) -> Mask:
    """Text such as NA may be a group's label, but it is no date and no outcome."""
    if column.name in (*roles.times, roles.origin, roles.event) and not is_numeric(column):
        return np.asarray(is_missing(column) | column.isin(MISSING_MARKS).to_numpy())
    return is_missing(column)


def _read_events(frame: pd.DataFrame, roles: Roles) -> tuple[Mask, Mask | None]:
    """The events seen exactly, and the left-censored rows."""
    left = None if roles.left_censored is None else _read_left(frame[roles.left_censored])
    if roles.event is None:
        return np.ones(len(frame), bool) if left is None else ~left, left
    event = as_events(frame[roles.event], roles.event_value)
    if left is not None and (event & left).any():
        raise DataError(
            f"Columns {roles.event!r} and {roles.left_censored!r} mark "
            f"{name_rows(frame, event & left)} as both an event and left censored. An event is "
            f"one whose time is known: set {roles.event!r} to 0 where it came at or before the "
            "time given."
        )
    return event, left


def _read_left(column: "pd.Series[Any]") -> Mask:
    if (odd := ~column.isin([0, 1, False, True]).to_numpy()).any():
        raise DataError(
            f"Column {column.name!r} has {name_values(column[odd])} in {name_rows(column, odd)}. "
            f"{option('left_censored')} needs a column of its own: 1 (or True) where the event "
            "came at or before the time given, and 0 (or False) elsewhere."
        )
    return np.asarray(column.to_numpy() == 1)


def _checked_times(
    columns: Floats, frame: pd.DataFrame, roles: Roles, signed: bool
) -> tuple[Floats, Floats | None, Floats | None]:
    for name, values in zip(roles.times, columns, strict=True):
        if not signed and (values < 0).any():
            fault = "negative" if roles.origin is None else f"before its origin {roles.origin!r}"
            raise DataError(
                f"Column {name!r} is {fault} in {name_rows(frame, values < 0)}. Correct those "
                f"times, or move the origin. Only a fit with {option('transform', 'identity')} "
                "takes negative times."
            )
    merged = merge_near_ties(columns.ravel()).reshape(columns.shape)
    entry = None if roles.entry is None else merged[1]
    return merged[0], entry, None if roles.right_truncation is None else merged[1]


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
            f"Column {roles.time!r} is before {roles.entry!r} in "
            f"{name_rows(cohort.frame, backwards)}. {option('time')} must be on the same clock as "
            f"{option('entry')}: give entry plus follow-up, not the length of follow-up, as in "
            f"{option('time', 'age + days / 365.25')}. If it is already, correct or drop those "
            "rows."
        )
    instant = cohort.time == cohort.entry
    if roles.closed_entry or not instant.any():
        return cohort
    if roles.missing == "raise" or instant.all():
        raise DataError(
            f"Column {roles.time!r} equals {roles.entry!r} in {name_rows(cohort.frame, instant)}. "
            "Such a row is never at risk, because risk starts just after entry. Correct the "
            f"times, or drop those rows: {option('missing', 'drop')} does so and reports it."
        )
    left_out = {**cohort.left_out, "never at risk": int(instant.sum())}
    return replace(cohort.subset(~instant), left_out=left_out)
