"""What one cell holds: a number, a label or a mark for a missing value."""

import re
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

MISSING_MARKS = ("NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", ".")
SPREADSHEET_ERRORS = (
    *("#N/A", "#REF!", "#DIV/0!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"),
    *("#FIELD!", "#BLOCKED!", "#CONNECT!", "#UNKNOWN!", "#BUSY!", "#ERROR!"),
    # A text file has them in the language of the program that saved it.
    *("#NV", "#BEZUG!", "#WERT!", "#ZAHL!", "#VALEUR!", "#NOM?", "#NOMBRE!"),
    *("#N/D", "#¡REF!", "#¡DIV/0!", "#¡VALOR!", "#¿NOMBRE?", "#¡NUM!"),
)
# "Not available" is how a lookup says that a row has no value. The others hide one.
BROKEN_FORMULAS = tuple(word for word in SPREADSHEET_ERRORS if word not in ("#N/A", "#NV", "#N/D"))
MISSING = frozenset({"", *MISSING_MARKS, *SPREADSHEET_ERRORS})
# The other marks can be labels: NA a region, N/A an answer, null a genotype.
MISSING_AMONG_LABELS = frozenset({"", ".", "NaN", "nan", *SPREADSHEET_ERRORS})

_NUMBER = re.compile(
    r"[-+]?(([0-9]+([.,][0-9]*)?|[.,][0-9]+)(e[-+]?[0-9]+)?|inf(inity)?)", re.IGNORECASE | re.ASCII
)


def is_number(word: str) -> bool:
    """With either decimal mark."""
    return _NUMBER.fullmatch(word) is not None


def tidy(cell: str) -> str:
    """Without padding, and with each accent, space and minus sign in its one standard form."""
    word = cell.strip()
    if word.isascii():
        return word
    word = normalize("NFC", word).replace("\u00a0", " ").replace("\u202f", " ")
    return signed if is_number(signed := word.replace("\u2212", "-")) else word


def widened(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """32-bit numbers as the decimals that were typed: 1.1, not 1.10000002."""
    if column.dtype != np.float32:
        return column
    values, codes = np.unique(column.to_numpy(), return_inverse=True)
    with np.errstate(invalid="ignore"):
        typed = np.where(values % 1 == 0, values, values.astype(str).astype(float))
    return pd.Series(typed[codes], column.index, name=column.name)
