"""A factor's fitted levels, and how new rows' labels are matched to them."""

import math
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.errors import DataError
from jaxsurv.io.tables.cells import tidy, widened
from jaxsurv.text import listing, name_rows, quoted

Level = str | bool | int | float

_TRUTHS = {"true": "1", "false": "0"}


@dataclass(frozen=True)
class Levels:
    """The first is the reference. If they are `ordered`, a formula may compare them by size."""

    labels: tuple[Level, ...]
    ordered: bool

    @classmethod
    def of(cls, factor: pd.Categorical) -> "Levels":
        return cls(tuple(map(plain_label, factor.categories)), bool(factor.ordered))

    def coded(self, codes: Any) -> pd.Categorical:
        labels = pd.Index(self.labels, dtype=object)
        return pd.Categorical.from_codes(codes, labels, ordered=self.ordered)

    def read(self, column: "pd.Series[Any]") -> pd.Categorical:
        """A column with none missing."""
        codes, found = pd.factorize(widened(column))
        places = np.full(len(found), -1)
        for code, label in enumerate(found):
            places[code] = self._place(plain_label(label))
            if places[code] < 0:
                raise DataError(
                    f"Column {column.name!r} has {quoted(label)} in "
                    f"{name_rows(column, codes == code)}, but the fit knows only the levels "
                    f"{listing(map(quoted, self.labels), most=20)}. Correct or drop those rows."
                )
        return self.coded(places[codes])

    def match(self, label: object) -> Level | None:
        """The level that a new label means, if any."""
        place = self._place(plain_label(label))
        return None if place < 0 else self.labels[place]

    def _place(self, label: Level) -> int:
        """-1 unless exactly one level is this label, or failing that is it in another type."""
        if label in self.labels:
            return self.labels.index(label)
        alike = [place for place, level in enumerate(self.labels) if _alike(label, level)]
        return alike[0] if len(alike) == 1 else -1


def plain_label(label: object) -> Level:
    """As JSON can hold it. Intervals, dates and the like are known by their text."""
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    if isinstance(label, int) or (isinstance(label, float) and math.isfinite(label)):
        return label
    return str(label)


def _alike(one: Level, other: Level) -> bool:
    """One kind of file may hold as text what another holds as a number or a boolean."""
    if isinstance(one, str) and isinstance(other, str):
        return tidy(one) == tidy(other)
    words = [str(label).strip().lower() for label in (one, other)]
    try:
        first, second = (Decimal(_TRUTHS.get(word, word)) for word in words)
        return first == second
    except InvalidOperation:
        return False
