"""Puts a call's columns of times, be they numbers, dates or durations, on one clock."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.design.columns import Floats, as_numbers, is_numeric
from jaxsurv.design.dates import as_dates, is_digits_only, looks_like_dates
from jaxsurv.errors import DataError
from jaxsurv.options import option, option_with
from jaxsurv.text import listing, name_rows, quoted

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
    names: list[str],
    *,
    origin: str | None,
    unit: str | None,
    date_format: str | None,
) -> tuple[Floats, str | None]:
    """A row of numbers for each name, and a sentence on how they were counted, if they were."""
    kinds = {name: _kind(frame[name], date_format) for name in names}
    dated = [name for name in names if kinds[name] == "dates"]
    if dated and origin is None:
        raise DataError(
            f"Column {dated[0]!r} holds dates. Set {option('origin')} to the column of dates that "
            "they count from, such as births or diagnoses, and give a unit, as in "
            f"{option('unit', 'years')}."
        )
    for name in [name for name in names if kinds[name] == "text"]:
        if origin is None:
            as_numbers(frame[name])  # raises, and names the cells that are not numbers
        kinds[name] = "dates"
    if len(set(kinds.values())) > 1:
        found = listing(f"{name!r} holds {kind}" for name, kind in kinds.items())
        raise DataError(
            f"Column {found}, so they may not be on one clock. Give both as dates, both as "
            "durations or both as numbers."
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
        return np.stack([as_numbers(frame[name]) for name in names]), None
    if unit is None:
        raise DataError(
            f"Column {names[0]!r} holds {kind}. Say what to count them in, as in "
            f"{option('unit', 'days')} or {option('unit', 'years')}."
        )
    counted = f"Times are in {unit}"
    if unit in ("months", "years"):
        counted += f" of {SECONDS_IN[unit] / _DAY:g} days"
    if origin is None:
        seconds = [
            pd.to_timedelta(frame[name]).to_numpy() / np.timedelta64(1, "s") for name in names
        ]
    else:
        seconds, written = _seconds_since(frame, names, origin, date_format)
        counted += f" since {origin!r}{written}"
    return np.stack(seconds) / SECONDS_IN[unit], f"{counted}."


def _kind(column: "pd.Series[Any]", date_format: str | None) -> str:
    if is_numeric(column):
        return "dates" if is_digits_only(date_format) else "numbers"
    if column.dtype.kind == "m" or pd.api.types.infer_dtype(column) == "timedelta":
        return "durations"
    return "dates" if looks_like_dates(column) else "text"


def _seconds_since(
    frame: pd.DataFrame, names: list[str], origin: str, date_format: str | None
) -> tuple[list[Floats], str]:
    """Also returns a clause on how the dates were written, unless they had the year first."""
    if (kind := _kind(frame[origin], date_format)) in ("numbers", "durations"):
        raise DataError(
            f"{option_with('origin', origin)} must be a column of dates, but it holds {kind}, as "
            f"in {name_rows(frame[:1])}. Give whole dates, such as 1950-07-01."
        )
    dates = {name: as_dates(frame[name], date_format) for name in dict.fromkeys([*names, origin])}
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
    seconds = [(dates[name].moments - start) / np.timedelta64(1, "s") for name in names]
    return seconds, f", with dates read as {listing(map(quoted, forms))}" if forms else ""
