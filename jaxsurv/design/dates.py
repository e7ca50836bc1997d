"""Reads a column of dates, typed or written, and never guesses their order or their century."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.tseries.api import guess_datetime_format

from jaxsurv.design.columns import is_numeric
from jaxsurv.errors import DataError
from jaxsurv.options import option, option_with
from jaxsurv.text import name_rows, name_values

Moments = NDArray[np.datetime64]

_YEAR_FIRST = "ISO8601"
_YEAR_FIRST_SHAPE = r"\d{4}([-/.])\d\d?\1\d\d?(?:[T ].+)?"
# pandas's other guesses can lack the day, or take "PM" for a fixed word and lose twelve hours.
_SAFE_GUESS = re.compile(r"(%d\W*%[mbB]|%[mbB]\W*%d)\W*%Y( %H:%M(:%S)?)?")
_SHORT_YEAR = re.compile(r"\d\d?([-/. ]?[^\W\d]{3,}[-/. ]?|[-/.]\d\d?[-/.])\d\d( .*)?")
_ZONE = r":\d\d(?:\.\d+)? ?(?:Z|[-+]\d\d(?::?\d\d)?)$"
_SAMPLE = 20


@dataclass(frozen=True)
class Dates:
    """`form` is how they were written, unless they were typed or had the year first."""

    moments: Moments
    zoned: bool
    form: str | None = None


def check_date_format(form: object) -> None:
    if not isinstance(form, str) or "%Y" not in form or "%y" in form:
        raise DataError(
            f"{option('date_format')} must be like '%d/%m/%Y', not {form!r}. It needs %Y, a year "
            "of four digits, because a century is never guessed."
        )
    try:
        pd.to_datetime(["0"], format=form, errors="coerce")
    except (ValueError, re.error) as error:
        given = option_with("date_format", form)
        raise DataError(f"{given} is not a format of dates: {error}.") from None


def is_digits_only(form: str | None) -> bool:
    """Whether dates so written, such as 20010506, come out of a file as numbers."""
    return form is not None and bool(re.fullmatch(r"(%[Ymd]){3}", form))


def looks_like_dates(column: "pd.Series[Any]") -> bool:
    if column.dtype.kind == "M":
        return True
    words = _words(column.head(_SAMPLE))[1]
    return any(map(_SHORT_YEAR.fullmatch, words)) or bool(_likely_forms(words))


def as_dates(column: "pd.Series[Any]", date_format: str | None) -> Dates:
    """The values of a column with none missing."""
    if column.dtype.kind == "M":
        zoned = column.dt.tz is not None
        return Dates((column.dt.tz_convert(None) if zoned else column).to_numpy("M8[us]"), zoned)
    codes, words = _words(column)
    forms = _likely_forms(words) if date_format is None else [date_format]
    if date_format is not None and np.isnat(_parsed(words[:_SAMPLE], date_format)).all():
        forms.append(_YEAR_FIRST)  # unambiguous, so allowed beside columns in the given format
    readings = {form: _parsed(words, form) for form in forms or [_YEAR_FIRST]}
    form = min(readings, key=lambda form: int(np.isnat(readings[form]).sum()))
    if (odd := np.isnat(readings[form])).any():
        raise _unreadable(column, words[odd], odd[codes], date_format)
    for other, moments in readings.items():
        if not np.isnat(moments).any() and (differ := moments != readings[form]).any():
            raise DataError(
                f"Column {column.name!r} has dates that could be day first or month first, such as "
                f"{words[differ].iloc[0]!r}, in {name_rows(column, differ[codes])}. Set "
                f"{option('date_format', form)} or {option('date_format', other)}."
            )
    zones = words.str.contains(_ZONE).to_numpy(bool) | ("%z" in form.lower())
    if zones.any() and not zones.all():
        raise DataError(
            f"Column {column.name!r} has no time zone in {name_rows(column, ~zones[codes])}, but "
            "has one elsewhere. Give every date a zone, or none."
        )
    return Dates(readings[form][codes], bool(zones.any()), None if form == _YEAR_FIRST else form)


def _words(column: "pd.Series[Any]") -> tuple[NDArray[np.intp], "pd.Series[str]"]:
    """Each row's place among the distinct values, and those values as text."""
    codes, values = pd.factorize(column)
    if is_numeric(column):
        words = [f"{float(value):.15g}".zfill(8) for value in values]
    else:
        words = [str(value).strip() for value in values]
    return codes, pd.Series(words, dtype=object)


def _likely_forms(words: "pd.Series[str]") -> list[str]:
    """The formats that fit any of the first few dates. Day first comes before month first."""
    sample = words[:_SAMPLE]
    guesses = sorted({guess for word in sample for guess in _guessed_forms(word)})
    abbreviated = [form.replace("%B", "%b") for form in guesses]  # "May" passes for a full name
    forms = dict.fromkeys([_YEAR_FIRST, *abbreviated, *guesses])
    return [form for form in forms if not np.isnat(_parsed(sample, form)).all()]


def _guessed_forms(word: str) -> list[str]:
    # pandas can read "04MAR1950", "3/ 4/1950" and a year before 1000, but not guess their formats.
    word = re.sub(r"(?<=[-/.\s])\s+", "", word.title())
    word = re.sub(r"\d{4}", "1996", word)  # a leap year that cannot be mistaken for a time
    with warnings.catch_warnings(action="ignore"):  # that a date fits only the other order
        guesses = [guess_datetime_format(word, dayfirst=first) for first in (True, False)]
    return [guess for guess in guesses if guess and _SAFE_GUESS.fullmatch(guess)]


def _parsed(words: "pd.Series[str]", form: str) -> Moments:
    """NaT where a word does not fit. pandas alone would also take "today", "2001" or "2001-05"."""
    shape = _YEAR_FIRST_SHAPE if form == _YEAR_FIRST else r".*\d{4}.*"
    fitting = words.where(words.str.fullmatch(shape))
    moments = pd.to_datetime(fitting, format=form, errors="coerce", utc=True)
    return moments.dt.tz_convert(None).to_numpy("M8[us]")


def _unreadable(
    column: "pd.Series[Any]", words: "pd.Series[str]", rows: NDArray[np.bool_], form: str | None
) -> DataError:
    if _SHORT_YEAR.fullmatch(words.iloc[0]):
        remedy = "A two-digit year could be of any century: write all four digits."
    elif form is None:
        remedy = f"Write every date in one way, such as 2001-05-31, or set {option('date_format')}."
    else:
        remedy = f"Correct them to fit {option_with('date_format', form)}, or change it."
    return DataError(
        f"Column {column.name!r} must hold dates, but has {name_values(words)} in "
        f"{name_rows(column, rows)}. {remedy}"
    )
