"""Gives each column of a file its type: numbers, booleans or text."""

import re
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.data.columns import MISSING_MARKS, name_rows
from jaxsurv.errors import DataError

_INTEGER = re.compile(r"[-+]?[0-9]+")
_NUMBER = {
    mark: re.compile(rf"[-+]?(([0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+)(e[-+]?[0-9]+)?|inf)", re.I)
    for mark in ".,"
}
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_BOOLEANS = {"true": True, "false": False}


def typed_columns(
    cells: pd.DataFrame, *, decimal: str | None, comma_delimited: bool
) -> pd.DataFrame:
    filled = {name: set(cells[name]) - {"", *MISSING_MARKS} for name in cells}
    decimal = decimal or ("." if comma_delimited else _decimal_mark(cells, filled))
    return pd.DataFrame({name: _typed(cells[name], filled[name], decimal) for name in cells})


def _decimal_mark(cells: pd.DataFrame, filled: dict[Any, set[str]]) -> str:
    """The mark in a number that cannot be a grouping of thousands, as 1,234 and 1.234 can."""
    marked = {
        (name, mark): with_mark
        for name, values in filled.items()
        for mark, pattern in _NUMBER.items()
        if (with_mark := [value for value in values if mark in value])
        and all(map(pattern.fullmatch, values))
    }
    sure = {mark for (_, mark), v in marked.items() if not all(map(_MAYBE_THOUSANDS.fullmatch, v))}
    if len(sure) == 1 or not marked:
        return sure.pop() if sure else "."
    (name, _), values = next(iter(marked.items()))
    first = cells[name][cells[name].isin(values)].head(1)
    raise DataError(
        f"Cannot tell whether '.' or ',' is the decimal mark, as in {first.iloc[0]!r} in column "
        f'{name!r}, {name_rows(first)}. Set decimal="." or decimal=",", and write no thousands '
        "marks."
    )


def _typed(cells: "pd.Series[Any]", filled: set[str], decimal: str) -> "pd.Series[Any]":
    complete = not cells.isin(["", *MISSING_MARKS]).any()
    whole = all(map(_INTEGER.fullmatch, filled))
    # Identifiers that numbers would merge, being too long or differing in leading zeros, stay text.
    if whole and (any(len(v) > 15 for v in filled) or _differ_in_zeros(filled)):
        return cells.where(cells.isin(filled)).infer_objects()
    if whole and complete:
        return cells.astype(np.int64)
    if all(map(_NUMBER[decimal].fullmatch, filled)):
        numbers = [float(v.replace(",", ".")) if v in filled else np.nan for v in cells.tolist()]
        return pd.Series(numbers, cells.index, float)
    if all(value.lower() in _BOOLEANS for value in filled):
        return cells.str.lower().map(_BOOLEANS).astype(bool if complete else "boolean")
    return cells.where(cells != "").infer_objects()


def _differ_in_zeros(integers: set[str]) -> bool:
    unsigned = [value for value in integers if value.isdigit()]
    return len({int(value) for value in unsigned}) < len(unsigned)
