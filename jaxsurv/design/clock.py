"""Puts a call's columns of times, be they numbers, dates or durations, on one clock."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.design.columns import Floats, Mask, as_numbers, is_numeric
from jaxsurv.design.dates import as_dates, is_digits_only, looks_like_dates
from jaxsurv.errors import DataError
from jaxsurv.options import option, option_with
from jaxsurv.text import listing, name_rows, quoted

_SECOND = np.timedelta64(1, "s")
_DAY = 86_400
SECONDS_IN = {
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": _DAY,
    "weeks": 7 * _DAY,
    "months": 30.4375 * _DAY,
    "years": 365.25 * _DAY,
}


def count_times(
    frame: pd.DataFrame,
    times: dict[str, Mask],
    *,
    origin: str | None,
    unit: str | None,
    date_format: str | None,
) -> tuple[dict[str, Floats], str | None]:
    """Each column's numbers, in its own rows. Also a sentence on any dates or durations."""
    columns = {name: frame[name][rows] for name, rows in times.items()}
    names = list(columns)
    kinds = {name: _kind(column, date_format) for name, column in columns.items()}
    if origin is None and kinds[names[0]] == "dates":
        raise DataError(
            f"Column {names[0]!r} holds dates. Set {option('origin')} to the column of dates that "
            "they count from, such as births or diagnoses, and give a unit, as in "
            f"{option('unit', 'years')}."
        )
    for name in [name for name in names if kinds[name] == "text"]:
        if origin is None:
            as_numbers(columns[name])  # raises, and names the cells that are not numbers
        kinds[name] = "dates"
    if len(set(kinds.values())) > 1:
        found = listing(f"{name!r} holds {kind}" for name, kind in kinds.items())
        raise DataError(
            f"Column {found}, so they may not be on one clock. Give all as dates, all as "
            "durations or all as numbers."
        )
    kind = kinds[names[0]]
    needless = {"origin": origin, "unit": unit if kind == "numbers" else None}
    for name, value in needless.items():
        if kind != "dates" and value is not None:
            raise DataError(
                f"{option_with(name, value)} would have no effect, because column {names[0]!r} "
                f"holds {kind}, not dates. Leave it out. If those are a spreadsheet's serial "
                "numbers of days, format them as dates and save the file again."
            )
    if kind == "numbers":
        return {name: as_numbers(column) for name, column in columns.items()}, None
    if unit is None:
        raise DataError(
            f"Column {names[0]!r} holds {kind}. Say what to count them in, as in "
            f"{option('unit', 'days')} or {option('unit', 'years')}."
        )
    counted = f"Times are in {unit}"
    if unit in ("months", "years"):
        counted += f" of {SECONDS_IN[unit] / _DAY:g} days"
    if origin is None:
        seconds = {
            name: pd.to_timedelta(column).to_numpy() / _SECOND for name, column in columns.items()
        }
    else:
        seconds, written = _seconds_since(frame, times, origin, date_format)
        counted += f" since {origin!r}{written}"
    return {name: values / SECONDS_IN[unit] for name, values in seconds.items()}, f"{counted}."


def _kind(column: "pd.Series[Any]", date_format: str | None) -> str:
    if is_numeric(column):
        return "dates" if is_digits_only(date_format) else "numbers"
    if column.dtype.kind == "m" or pd.api.types.infer_dtype(column) == "timedelta":
        return "durations"
    return "dates" if looks_like_dates(column) else "text"


def _seconds_since(
    frame: pd.DataFrame, times: dict[str, Mask], origin: str, date_format: str | None
) -> tuple[dict[str, Floats], str]:
    """Also returns a clause on how the dates were written, unless they had the year first."""
    if (kind := _kind(frame[origin], date_format)) in ("numbers", "durations"):
        raise DataError(
            f"{option_with('origin', origin)} must be a column of dates, but it holds {kind}, as "
            f"in {name_rows(frame[:1])}. Give whole dates, such as 1950-07-01."
        )
    used = times | {origin: np.ones(len(frame), bool)}
    dates = {name: as_dates(frame[name][rows], date_format) for name, rows in used.items()}
    if len({column.zoned for column in dates.values()}) > 1:
        zoned = listing(quoted(name) for name, column in dates.items() if column.zoned)
        raise DataError(
            f"Of the columns {listing(map(quoted, dates))}, there is a time zone only in {zoned}. "
            "Give each a zone, or none."
        )
    forms = dict.fromkeys(column.form for column in dates.values() if column.form)
    if date_format is not None and not forms:
        raise DataError(
            f"{option_with('date_format', date_format)} would have no effect, because no date "
            f"in {listing(map(quoted, dates))} is text written that way. Leave it out."
        )
    start = dates[origin].moments
    seconds = {name: (dates[name].moments - start[used[name]]) / _SECOND for name in times}
    return seconds, f", with dates read as {listing(map(quoted, forms))}" if forms else ""
