"""Reads which rows are events, and warns where a column seems to say the opposite."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.design.columns import Floats, Mask, bare_label, is_missing, is_numeric
from jaxsurv.design.roles import Roles
from jaxsurv.errors import DataError, warn
from jaxsurv.options import by_interface, option, option_with
from jaxsurv.text import count, listing, name_rows, name_values, quoted

_CENSORING_NAME = re.compile(
    r"cnsr|(?<!li)cens(or|ur|\b)|zensiert|\b(is)?alive"
    r"|\b(living|survive[ds]|survivor|event ?free|no ?(event|death))\b"
)
_NEGATED = re.compile(r"\b((not|non|no|un) ?(cens|alive|surviv)|0 (cens|alive|living))")
_FEWEST_AT_THE_END = 10
_SHARE_AT_THE_END = 0.1


def read_events(frame: pd.DataFrame, roles: Roles, censored: Mask) -> tuple[Mask, Mask | None]:
    """The events seen exactly, and the left-censored rows. `censored_at` settles the `censored`."""
    left = None
    if roles.left_censored is not None:
        meaning = "the event came at or before the time given"
        left = read_marks(frame[roles.left_censored], "left_censored", meaning)
    if roles.event is None:
        return ~censored if left is None else ~censored & ~left, left
    column = frame[roles.event]
    check_codes(column[~(censored & is_missing(column))], roles.event_value)
    event = marked(column, roles.event_value)
    if roles.event_value is not None:
        _warn_of_similar_codes(column, event)
    if left is not None and (event & left).any():
        raise DataError(
            f"Columns {roles.event!r} and {roles.left_censored!r} mark "
            f"{name_rows(frame, event & left)} as both an event and left censored. An event is "
            f"one whose time is known: set {roles.event!r} to 0 where it came at or before the "
            "time given."
        )
    return event, left


def marked(column: "pd.Series[Any]", event_value: object) -> Mask:
    """The rows that hold the event's code, whatever the others hold."""
    if event_value is None:
        return _holds(column, [1])
    if not pd.api.types.is_scalar(event_value):
        raise DataError(
            f"event_value must be one code, not {event_value!r}. To count several as the event, "
            f"recode the column, as in df[{column.name!r}].isin(codes)."
        )
    codes = column.dropna().unique().tolist()
    return column.isin([code for code in codes if _is_code(event_value, code)]).to_numpy(bool)


def _is_code(wanted: object, code: object) -> bool:
    """The command line gives the code as text, whatever the column's type."""
    spellings = [code, quoted(code), *([int(code)] if isinstance(code, bool) else [])]
    return bool(wanted == code) or bare_label(wanted) in map(bare_label, spellings)


def _holds(column: "pd.Series[Any]", numbers: list[int]) -> Mask:
    values = column.astype(object) if isinstance(column.dtype, pd.CategoricalDtype) else column
    if is_numeric(values):
        return np.isin(values.to_numpy(float, na_value=np.nan), numbers)
    return values.isin(numbers).to_numpy(bool)


def check_codes(column: "pd.Series[Any]", event_value: object) -> None:
    """No message suggests a code, because a wrong one would invert the result."""
    if event_value is not None and not marked(column, event_value).any():
        raise DataError(
            f"{option_with('event_value', event_value)} is nowhere in column {column.name!r}, "
            f"whose codes are {_counted(column)}. Name the one that marks an event."
        )
    if event_value is None and (odd := ~_holds(column, [0, 1])).any():
        name = repr(column.name)
        how = by_interface(f", as in df[{name}] = df[{name}] == code", " in the file")
        raise DataError(
            f"Column {name} has {name_values(column[odd])} in {name_rows(column, odd)}, but an "
            "event must be coded 1 (or True) and a censored row 0 (or False). Its codes are "
            f"{_counted(column)}. Set {option('event_value')} to the one that marks an event, or "
            f"recode the column{how}. All other codes are then censored."
        )


def _counted(column: "pd.Series[Any]") -> str:
    counts = column.astype(object).value_counts()
    return listing(f"{quoted(code)} ({count(rows, 'row')})" for code, rows in counts.items())


def read_marks(column: "pd.Series[Any]", role: str, meaning: str) -> Mask:
    if (odd := ~_holds(column, [0, 1])).any():
        raise DataError(
            f"Column {column.name!r} has {name_values(column[odd])} in {name_rows(column, odd)}. "
            f"{option(role)} needs a column of its own: 1 (or True) where {meaning}, and 0 (or "
            "False) elsewhere."
        )
    return _holds(column, [1])


def _warn_of_similar_codes(column: "pd.Series[Any]", event: Mask) -> None:
    events, others = (column[rows].dropna().unique().tolist() for rows in (event, ~event))
    if len(events) > 1:
        warn(
            f"Column {column.name!r} has {_counted(column[event])}, which all count as the event. "
            "Spell them alike or, if they mean different things, give each a code of its own."
        )
    # As in "dead (cancer)". With one other code there is no doubt, and "not dead" leaves none.
    holds_word = re.compile(rf"(?!no[nt]?\b).*{re.escape(word := bare_label(events[0]))}", re.S)
    similar = [code for code in others if isinstance(code, str) and holds_word.match(code.lower())]
    if similar and len(others) > 1 and len(word) > 2:
        warn(
            f"Column {column.name!r} has {name_values(similar)} in "
            f"{name_rows(column[column.isin(similar)])}, taken as censored although the event is "
            f"{quoted(events[0])}. If they are events too, give them its code."
        )


def looks_inverted(roles: Roles, time: Floats, event: Mask) -> Iterator[str]:
    """By the column's name, or because the rows that last to the end of the study are events."""
    if roles.event is None or roles.event_value is not None:
        return
    words = re.sub(r"(?<=[a-z])(?=[A-Z1-9])|[\W_]+", " ", roles.event).lower()
    last = time == time.max()
    many_last = last.sum() >= max(_FEWEST_AT_THE_END, _SHARE_AT_THE_END * len(time))
    if _CENSORING_NAME.search(words) and not _NEGATED.search(words):
        sign = "A column so named is usually 1 when a row is censored"
    elif many_last and event[last].all() and not event.all():
        sign = (
            f"It is 1 in all {last.sum():,} rows at the last time, which are usually censored by "
            "the end of the study"
        )
    else:
        return
    yield (
        f"Column {roles.event!r} may be inverted. {sign}, but 1 was taken as an event. If 0 marks "
        f"an event, set {option_with('event_value', 0)}; if 1 does, set "
        f"{option_with('event_value', 1)}."
    )
