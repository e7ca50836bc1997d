"""A call's checked rows, and the sentences that describe them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxsurv.design.columns import Floats, Mask
from jaxsurv.design.roles import Roles
from jaxsurv.text import count, listing, quoted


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

    @cached_property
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
