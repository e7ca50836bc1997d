"""The one place where a call's times, events, weights and clusters are checked."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxsurv.design.clock import SECONDS_IN, count_times
from jaxsurv.design.columns import Floats, Mask, as_labels, as_numbers
from jaxsurv.design.dates import check_date_format
from jaxsurv.design.events import looks_inverted, read_events, read_marks
from jaxsurv.design.intervals import read_intervals, refuse_event
from jaxsurv.design.roles import Roles
from jaxsurv.design.rows import UsedRows, lost_by_outcome, used_rows
from jaxsurv.design.ties import merge_near_ties
from jaxsurv.errors import DataError, check_choice, warn
from jaxsurv.options import by_interface, option
from jaxsurv.text import count, listing, name_rows, quoted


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
    lower: Floats | None = None  # for the `left` rows, a time that the event came after, or -inf
    rounded_to: float | None = None  # the unit of rounding that has been allowed for, if any
    warnings: tuple[str, ...] = ()  # already issued, and of the outcome as a whole
    stratum: NDArray[np.int64] | None = None
    strata: pd.DataFrame | None = None  # row k has stratum k's label in each of `roles.strata`
    subject: NDArray[np.int64] | None = None
    history: Mask | None = None  # the rows from before their subject's entry, never at risk
    offset: Floats | None = None  # on the model's scale

    @property
    def copies(self) -> Floats:
        """How many observed rows each row stands for."""
        return self.weights if self.roles.weight_type == "frequency" else np.ones(len(self.time))

    @property
    def n(self) -> int:
        """How many rows there are, or subjects if they have several."""
        if self.subject is None:
            return int(self.copies.sum())
        return int(self.copies[np.unique(self.subject, return_index=True)[1]].sum())

    @property
    def events(self) -> int:
        return int(self.copies[self.counted].sum())

    @property
    def counted(self) -> Mask:
        """The events as they are reported: without those that `left_censored` marks."""
        return self.event if self.lower is None else self.had_event

    @property
    def all_events(self) -> int:
        return int(self.copies[self.had_event].sum())

    @property
    def units(self) -> int:
        """How many independent rows, subjects or clusters there are."""
        return self.n if self.cluster is None else len(np.unique(self.cluster))

    @property
    def unit(self) -> str:
        """What `n` counts."""
        return "row" if self.subject is None else "subject"

    @property
    def had_event(self) -> Mask:
        """The rows known to have had the event, at their time or before it."""
        return self.event if self.left is None else self.event | self.left

    @property
    def outlived(self) -> Floats:
        """The last time that each row is known to have reached without the event."""
        if self.left is None:
            return self.time
        return np.where(self.left, -np.inf if self.lower is None else self.lower, self.time)

    @property
    def has_intervals(self) -> bool:
        """Whether it is more than doubly censored."""
        return self.lower is not None and bool(self.entry is not None or self.lower.max() > -np.inf)

    @property
    def at_risk(self) -> Mask:
        """All rows but those of a history."""
        return np.ones(len(self.time), bool) if self.history is None else ~self.history

    def subset(self, rows: Mask | NDArray[np.intp]) -> "Cohort":
        arrays: dict[str, Any] = {
            name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, frame=self.frame.iloc[rows], **arrays)

    def without(self, rows: Mask, why: str) -> "Cohort":
        """Leaves rows out, and keeps count of them for the report."""
        if not rows.any():
            return self
        total = self.left_out.get(why, 0) + int(rows.sum())
        return replace(self.subset(~rows), left_out=self.left_out | {why: total})

    def reaching(self, start: float | None) -> "Cohort":
        return self if start is None else self.without(self.time < start, "ending before the start")

    def split(self, labels: pd.Categorical) -> dict[Any, "Cohort"]:
        levels = enumerate(labels.categories.tolist())
        return {label: self.subset(labels.codes == code) for code, label in levels}

    def describe(self) -> str:
        """Sentences for a report: what was used, and how."""
        roles = self.roles
        rows = count(self.copies[self.at_risk].sum(), "row")
        if self.subject is not None:
            rows = f"{count(self.n, 'subject')} in {rows}"
        parts = [f"{rows}, {count(self.events, 'event')}."]
        if roles.event_value is not None:
            parts.append(self._describe_codes())
        if roles.censored_at is not None:
            parts.append(
                f"Rows with no {roles.time!r} are censored at {quoted(roles.censored_at)}."
            )
        if self.clock is not None:
            parts.append(self.clock)
        if self.subject is not None:
            parts += self._describe_subjects()
        elif roles.entry is not None:
            when = "from" if roles.closed_entry else "after"
            parts.append(f"Delayed entry: each row is at risk {when} its {roles.entry!r}.")
        if roles.upper is not None:
            parts.append(self._describe_intervals())
        elif self.left is not None:
            left = count(self.copies[self.left].sum(), "row")
            parts.append(f"Left censored by {roles.left_censored!r}: {left}.")
        if roles.right_truncation is not None:
            parts.append(f"Right truncated at {roles.right_truncation!r}.")
        if self.stratum is not None:
            parts.append(self._describe_strata(self.stratum))
        if self.offset is not None:
            parts.append(f"The offset {roles.offset!r} has a slope of 1.")
        if roles.weights is not None:
            parts.append(f"Weighted by {roles.weights!r}, taken as {roles.weight_type} weights.")
        if self.cluster is not None:
            clusters = count(self.units, "cluster")
            parts.append(f"Errors allow for {clusters} of {roles.cluster!r}.")
        if self.left_out:
            reasons = (f"{count(rows, 'row')} {why}" for why, rows in self.left_out.items())
            parts.append(f"Left out: {listing(reasons)}.")
        return " ".join(parts)

    def _describe_subjects(self) -> Iterator[str]:
        roles, at_risk = self.roles, self.at_risk
        yield f"Each {roles.subject!r} is one subject, whose covariates may change from row to row."
        from_zero = self.copies[at_risk & (self.entry == 0)].sum()
        if late := self.n - from_zero:
            yield f"Delayed entry of {count(late, 'subject')}, after the first {roles.entry!r}."
        if past := self.copies[~at_risk].sum():
            yield f"History before entry, marked by {roles.history!r}: {count(past, 'more row')}."

    def _describe_intervals(self) -> str:
        roles, had_event = self.roles, self.had_event
        first = self.outlived == -np.inf
        kinds = {
            "exact": self.event,
            "in an interval": had_event & ~self.event & ~first,
            "left censored": first,
            "right censored": ~had_event,
        }
        counts = (f"{self.copies[k].sum():,.0f} {kind}" for kind, k in kinds.items() if k.any())
        return f"Events lie after {roles.time!r} and by {roles.upper!r}: {listing(counts)}."

    def _describe_strata(self, stratum: NDArray[np.int64]) -> str:
        total, with_events = (len(np.unique(codes)) for codes in (stratum, stratum[self.event]))
        strata = "1 stratum" if total == 1 else f"{total:,} strata"
        empty = f", {total - with_events:,} with no event" if with_events < total else ""
        return f"Stratified by {listing(map(quoted, self.roles.strata or ()))}: {strata}{empty}."

    def _describe_codes(self) -> str:
        """So that a code such as "unknown" is not taken as censored unnoticed."""
        codes = self.frame[str(self.roles.event)]
        meanings = (
            f"{meaning}: {listing(map(quoted, codes[rows].dropna().unique().tolist()))}"
            for meaning, rows in (("event", self.event), ("censored", ~self.had_event))
            if codes[rows].notna().any()
        )
        return f"Codes of {self.roles.event!r} taken as {'; as '.join(meanings)}."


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
