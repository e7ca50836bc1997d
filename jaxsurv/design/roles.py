"""The outcome's options, for Python and the shell. `--help` loads this, so it must stay light."""

import datetime
import math
from dataclasses import MISSING, dataclass, fields
from numbers import Real
from typing import Any, Literal, get_args

from jaxsurv.errors import DataError, check_choice
from jaxsurv.options import described, option, option_with
from jaxsurv.text import quoted

WeightType = Literal["sampling", "frequency"]
Missing = Literal["raise", "drop"]


def _column(help: str, default: Any = None) -> Any:
    return described(help, default=default, metavar="COLUMN")


@dataclass(frozen=True)
class Roles:
    """Which column plays which part, and how to read them. Each field is also a flag."""

    time: str = _column(
        "Exit times, on the same clock as the entries: a column, or arithmetic such as "
        "'age + futime / 365.25'.",
        MISSING,
    )
    event: str | None = _column("1 for an event, 0 if censored. Omit if none is.")
    entry: str | None = _column("Entry times: a row is at risk in (entry, exit].")
    upper: str | None = _column(
        "In place of --event: the event lies in (time, upper]. Empty if there was none."
    )
    left_censored: str | None = _column("1 where the event came at or before the time.")
    right_truncation: str | None = _column("The longest times that could have been seen.")
    censored_at: object = described(
        "The column, number or date at which rows with an empty time are censored.", metavar="TIME"
    )
    weights: str | None = _column("Row weights.")
    cluster: str | None = _column("Labels of dependent rows.")
    strata: list[str] | None = described(
        "Groups that each have their own distribution of times. May be repeated.", metavar="COLUMN"
    )
    subject: str | None = _column("Joins one person's rows, whose covariates may change.")
    history: str | None = _column("With --subject: 1 on rows from before the entry.")
    offset: str | None = _column("A covariate whose slope is known to be 1.")
    weight_type: WeightType = described(
        "Relative weights, or counts of copies.", default="sampling"
    )
    closed_entry: bool = described("Use the risk set [entry, exit].", default=False)
    event_value: object = described("The code for an event, if it is not 1.", metavar="CODE")
    missing: Missing = described(
        "What to do with incomplete rows, and those never at risk.", default="raise"
    )
    origin: str | None = _column("The dates that dates count from.")
    unit: str | None = described(
        "For dates and durations: seconds, minutes, hours, days, weeks, months or years."
    )
    date_format: str | None = described(
        "How dates are written, such as %d/%m/%Y.", metavar="FORMAT"
    )

    def __post_init__(self) -> None:
        check_choice("weight_type", self.weight_type, get_args(WeightType))
        check_choice("missing", self.missing, get_args(Missing))
        for role in _COLUMN_ROLES:
            check_column_name(role, getattr(self, role), optional=role != "time")
        object.__setattr__(self, "strata", column_list("strata", self.strata))
        if self.upper is not None:
            self._check_upper()
        if self.censored_at is not None:
            self._check_censored_at()
        if self.subject is not None:
            self._check_subject()
        elif self.history is not None:
            raise DataError(
                f"{option('history')} needs {option('subject')}, the column that says whose "
                "history each row is."
            )
        if self.entry is not None and self.right_truncation is not None:
            raise DataError(
                f"{option_with('entry', self.entry)} and "
                f"{option_with('right_truncation', self.right_truncation)} together are "
                "double truncation, which these methods do not cover. Use one of them."
            )
        if self.left_censored is not None and (limit := self.entry or self.right_truncation):
            raise DataError(
                f"Left censoring ({self.left_censored!r}) cannot be combined with truncation "
                f"({limit!r}). If rows are in the data although their event came before they were "
                f"first seen, use {option('left_censored')} alone. If such rows never reach the "
                f"data, use {option('entry')} alone, and for an event between the entry and a "
                f"later visit, {option('upper')}."
            )
        if self.event is None and self.event_value is not None:
            raise DataError(
                f"{option('event_value')} needs {option('event')}, the column that holds that code."
            )
        if self.weights is None and self.weight_type == "frequency":
            raise DataError(
                f"{option_with('weight_type', 'frequency')} needs {option('weights')}, the column "
                "of counts."
            )
        if self.date_format is not None and self.origin is None:
            raise DataError(
                f"{option('date_format')} would have no effect unless you also set "
                f"{option('origin')}."
            )
        if self.origin == self.time:
            raise DataError(
                f"{option_with('origin', self.origin)} is also the exit, so every time would be "
                "zero. Name the column of dates at which the clock starts."
            )

    def _check_upper(self) -> None:
        upper = option("upper")
        clashes = {
            "left_censored": f"Empty {self.time!r} in the left-censored rows instead.",
            "censored_at": f"Put that time in {self.time!r}, and leave {self.upper!r} empty there.",
            "right_truncation": "No method here covers the two together.",
            "strata": "Put those columns in the formula instead, or fit each group on its own.",
            "subject": "Give each subject one row, with its covariates at the start.",
        }
        for name, remedy in clashes.items():
            if getattr(self, name) is not None:
                raise DataError(f"{upper} cannot be combined with {option(name)}. {remedy}")
        if self.upper in (self.time, self.entry, self.origin):
            raise DataError(
                f"{option_with('upper', self.upper)} needs a column of its own: the time at which "
                "each row was first seen to have had the event."
            )

    def _check_subject(self) -> None:
        clashes = {
            "right_truncation": "Give each subject one row, with its covariates at the start.",
            "left_censored": "Give each subject one row, with its covariates at the start.",
            "closed_entry": "A subject would be at risk twice where its rows join. Leave it out.",
            "offset": f"Put {self.offset!r} in the formula instead.",
        }
        for name, remedy in clashes.items():
            if getattr(self, name):
                raise DataError(
                    f"{option('subject')} cannot be combined with {option(name)}. {remedy}"
                )
        if self.entry is None:
            raise DataError(
                f"{option('subject')} needs {option('entry')}, the time at which each row starts. "
                f"For dependent rows that each start at zero, use {option('cluster')} instead."
            )

    def _check_censored_at(self) -> None:
        given, name = self.censored_at, option("censored_at")
        is_number = isinstance(given, Real) and not isinstance(given, bool) and math.isfinite(given)
        is_date = isinstance(given, datetime.date | datetime.timedelta)
        is_date |= type(given).__name__ in ("datetime64", "timedelta64")  # NumPy's
        if not (isinstance(given, str) or is_number or is_date) or given != given:
            found = f"a {type(given).__name__}" if hasattr(given, "__len__") else repr(given)
            raise DataError(f"{name} must name a column, or be a number or a date, not {found}.")
        if given == self.time:
            raise DataError(f"{name} must differ from {option('time')}, whose gaps it fills.")
        if self.right_truncation is not None:
            raise DataError(
                f"Under right truncation a row is seen only after its event. Leave {name} out."
            )

    @property
    def censoring_name(self) -> str | None:
        """`censored_at` as text, which names its column in a cohort's frame."""
        given = self.censored_at
        return given if given is None or isinstance(given, str) else quoted(given)

    @property
    def time_name(self) -> str:
        """For titles and axes. Neither end of an interval is the time of its event."""
        return self.time if self.upper is None else "time"

    @property
    def times(self) -> list[str]:
        names = self.time, self.upper, self.entry, self.right_truncation
        return [name for name in names if name is not None]

    @property
    def columns(self) -> list[str]:
        single = [name for role in _COLUMN_ROLES if (name := getattr(self, role)) is not None]
        return single + (self.strata or [])

    @property
    def given(self) -> dict[str, Any]:
        """The options that are not at their defaults, as keywords."""
        values = ((one, getattr(self, one.name)) for one in fields(self))
        return {one.name: value for one, value in values if value != one.default}


_COLUMN_ROLES = [
    one.name
    for one in fields(Roles)
    if one.metadata["metavar"] == "COLUMN" and one.name != "strata"
]


def column_list(role: str, names: Any) -> list[str] | None:
    """From one name or several."""
    listed = [] if names is None else names if isinstance(names, list | tuple) else [names]
    if odd := [name for name in listed if not isinstance(name, str)]:
        raise DataError(
            f"{option(role)} must be the name of a column, or a list of names, not "
            f"{type(odd[0]).__name__}."
        )
    return list(dict.fromkeys(listed)) or None


def check_column_name(role: str, name: object, *, optional: bool) -> None:
    if not isinstance(name, str) and not (optional and name is None):
        raise DataError(
            f"{option(role)} must be the name of one column, not {type(name).__name__}."
        )
