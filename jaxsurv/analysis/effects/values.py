"""The values at which to read one of a fit's columns."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.analysis.fit.covariates import Spread
from jaxsurv.analysis.fit.record import FitRecord
from jaxsurv.design.columns import find_column, finite_numbers
from jaxsurv.design.formula.levels import Levels
from jaxsurv.errors import DataError
from jaxsurv.options import option
from jaxsurv.text import listing, quoted, suggestion


def column_named(name: object, known: Collection[str]) -> str:
    if not isinstance(name, str):
        raise DataError(f"Name one column, such as {next(iter(known))!r}, not {name!r}.")
    if (found := find_column(name, list(known))) is None:
        raise DataError(f"The formula has no column {name!r}. {suggestion(name, known)}")
    return found


def levels_of(fit: FitRecord, column: str) -> Levels | None:
    """With the reference first. None for a number."""
    model = fit.predictor.model
    for spec in filter(None, [model.design, model.scale]):
        if (found := spec.levels_of(column)) is not None:
            return found
    if column not in model.strata:
        return None
    labels = (label[model.strata.index(column)] for label in fit.predictor.source.baseline.strata)
    return Levels(tuple(dict.fromkeys(labels)), ordered=False)


def given_values(fit: FitRecord, column: str, values: Any, keyword: str) -> list[Any]:
    """Checked, and spelt as the fit's own. The shell gives numbers as text."""
    listed = [*values] if np.ndim(values) else [values]
    if not listed:
        raise DataError(f"{option(keyword)} is empty. Give a value of {column!r}, or leave it out.")
    if (levels := levels_of(fit, column)) is None:
        numbers = pd.to_numeric(pd.Series(listed, dtype=object), errors="coerce").astype(float)
        found = finite_numbers(option(keyword), listed if numbers.isna().any() else numbers)
        is_whole = (found % 1 == 0).all() and abs(found).max() < 2**53
        return [*(found.astype(int) if is_whole else found).tolist()]
    for value in listed:
        if levels.match(value) is None:
            raise DataError(
                f"In {option(keyword)}, {quoted(value)} is no level of {column!r}, which has "
                f"{listing(map(quoted, levels.labels), most=20)}."
            )
    return [*map(levels.match, listed)]


def typical_value(fit: FitRecord, column: str, keyword: str) -> Any:
    """A factor's reference, or a number's median. The `keyword` would give another."""
    levels = levels_of(fit, column)
    return _spread(fit, column, keyword).typical if levels is None else levels.labels[0]


def group_values(fit: FitRecord, column: str, keyword: str) -> list[Any]:
    """A few: the levels, or the quartiles."""
    if (levels := levels_of(fit, column)) is not None:
        return [*levels.labels]
    spread = _spread(fit, column, keyword)
    return spread.values if spread.is_whole else list(dict.fromkeys(spread.values[1:-1]))


def curve_values(fit: FitRecord, column: str, reference: Any, points: int) -> list[Any]:
    """The levels, or a fine grid that takes in the `reference`."""
    if levels_of(fit, column) is not None or (spread := _spread(fit, column, "values")).is_whole:
        return group_values(fit, column, "values")
    grid = np.linspace(spread.values[0], spread.values[-1], points)
    return [*np.union1d(grid[abs(grid - reference) > 1e-6 * np.ptp(grid)], reference)]


def _spread(fit: FitRecord, column: str, keyword: str) -> Spread:
    if column not in fit.spreads:
        raise DataError(
            f"This fit was saved without the range of {column!r}. Give {option(keyword)}, or fit "
            "and save it again."
        )
    return fit.spreads[column]
