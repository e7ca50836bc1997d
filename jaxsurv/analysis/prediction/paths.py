"""Reads new rows as paths: each row's covariates hold from its entry until the subject's next."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.analysis.prediction.clocks import Places
from jaxsurv.design.arithmetic import read_arithmetic
from jaxsurv.design.clock import count_times
from jaxsurv.design.columns import (
    Floats,
    as_numbers,
    column_names,
    complete_columns,
    find_column,
    is_numeric,
)
from jaxsurv.design.dates import is_digits_only
from jaxsurv.errors import DataError
from jaxsurv.text import name_rows, quoted


@dataclass(frozen=True)
class Paths:
    """The rows in `order` of subject and then of entry."""

    subjects: "pd.Index[Any]"  # as they first appear
    order: Places
    firsts: Places  # where each subject's rows start, in that order
    begins: Floats  # the entries, in that order, with each subject's first carried back to 0

    def shared(self, values: Any, rows: "pd.Index[Any]", what: str) -> Any:
        """Each subject's one value, from one for each of `rows`."""
        ordered, sizes = values[self.order], np.diff(self.firsts, append=len(self.order))
        differs = ordered != np.repeat(ordered[self.firsts], sizes)
        if differs.any():
            subject = np.searchsorted(self.firsts, differs.argmax(), "right") - 1
            own = np.sort(self.order[self.firsts[subject] :][: sizes[subject]])
            raise DataError(
                f"{what} changes along the path of {self.subjects.name} = "
                f"{quoted(self.subjects[subject])}, in {name_rows(pd.Series(0, rows), own)}. A "
                "path has one prediction: give all its rows the same value."
            )
        return ordered[self.firsts]


@dataclass(frozen=True)
class PathColumns:
    """The options of the fit that say how to read a path."""

    subject: str
    entry: str
    origin: str | None
    unit: str | None
    date_format: str | None

    def read(self, new: Any) -> Paths | None:
        """None if there is no column of subjects."""
        if find_column(self.subject, column_names(new)) is None:
            return None
        column = complete_columns(new, [self.subject])[self.subject]
        (codes, labels), entry = pd.factorize(column), self._entries(new)
        if (entry < 0).any():
            raise DataError(
                f"Column {self.entry!r} is negative in {name_rows(column, entry < 0)}. A path "
                "starts at 0 or later, on the clock of the fit's times: correct those entries."
            )
        order = np.lexsort((entry, codes))
        begins, same = entry[order], np.diff(codes[order]) == 0
        if (tied := same & (np.diff(begins) == 0)).any():
            rows = np.union1d(order[:-1][tied], order[1:][tied])
            raise DataError(
                f"Rows of one {self.subject!r} have the same {self.entry!r} in "
                f"{name_rows(column, rows)}, so it is not clear whose covariates hold from then "
                f"on. Keep one of them, or give each path its own {self.subject!r}."
            )
        firsts = np.flatnonzero(np.append(True, ~same))
        begins[firsts] = 0
        return Paths(pd.Index(labels, name=self.subject), order, firsts, begins)

    def _entries(self, new: Any) -> Floats:
        known, name = column_names(new), self.entry
        if how := read_arithmetic(name, known):
            return how.compute(complete_columns(new, how.columns))
        if find_column(name, known) is None:
            raise DataError(
                f"The new rows have the fit's column of subjects, {self.subject!r}, so they are "
                f"paths, and need {name!r}: the time from which each row's covariates hold. Add "
                f"it, or for covariates that never change, remove {self.subject!r}."
            )
        frame = complete_columns(new, [name])
        if self.unit is None or (is_numeric(frame[name]) and not is_digits_only(self.date_format)):
            return as_numbers(frame[name])
        frame = complete_columns(new, [name, *filter(None, [self.origin])])
        written = any(frame[column].dtype.kind != "M" for column in frame)
        times, _ = count_times(
            frame,
            {name: np.ones(len(frame), bool)},
            origin=self.origin,
            unit=self.unit,
            date_format=self.date_format if written else None,
        )
        return times[name]
