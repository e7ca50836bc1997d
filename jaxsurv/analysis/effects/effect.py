"""One column's effect along its values, against a reference value."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.analysis.effects import values as choose
from jaxsurv.analysis.effects.contrast import contrasts, differences
from jaxsurv.analysis.fit.record import FitRecord, Kind
from jaxsurv.design.columns import Floats, find_column
from jaxsurv.design.formula.evaluate import UnusableRowsError
from jaxsurv.errors import DataError
from jaxsurv.options import by_interface, option
from jaxsurv.text import listing, plain

_POINTS = 50
_FEWER = 16  # where each point costs a search


@dataclass(frozen=True)
class EffectRecord:
    frame: pd.DataFrame
    column: str
    by: str | None
    reference: Any
    held: str  # the values of the other columns that it interacts with, in words
    is_curve: bool  # or else a few separate values


def effect(
    fit: FitRecord,
    column: str,
    values: Any = None,
    reference: Any = None,
    by: str | None = None,
    at: Mapping[str, Any] | None = None,
    alpha: float = 0.05,
    kind: Kind = "auto",
) -> EffectRecord:
    spec = fit.with_estimates().predictor.spec
    column = _with_a_slope(fit, column)
    by = None if by is None else choose.column_named(by, spec.columns)
    if reference is None:
        reference = choose.typical_value(fit, column, "reference")
    reference = _one(fit, column, reference, "reference")
    if values is None:
        values = choose.curve_values(fit, column, reference, _FEWER if kind == "score" else _POINTS)
    values = choose.given_values(fit, column, values, "values")
    groups, held = _conditions(fit, column, by, at or {})

    rows = pd.DataFrame({column: values * len(groups), **held})
    if by is not None:
        rows[by] = [group for group in groups for _ in values]
    x = _matrix(fit, column, rows)
    apart = differences(fit, x, _matrix(fit, column, rows.assign(**{column: reference})))
    # Intervals of two kinds would put jumps in one band.
    curved = (np.count_nonzero(apart, axis=1) > 1).reshape(len(groups), -1).any(axis=1)
    is_number = choose.levels_of(fit, column) is None
    frame = contrasts(fit, apart, alpha, kind, smooth=np.repeat(curved & is_number, len(values)))

    words = listing(f"{name} = {plain(value)}" for name, value in held.items())
    frame.insert(0, "value", rows[column])
    if by is not None:
        frame.insert(0, "group", rows[by])
    frame = frame.assign(reference=reference, **({"at": words} if held else {}))
    return EffectRecord(frame, column, by, reference, words, is_number and len(values) > 2)


def _with_a_slope(fit: FitRecord, name: str) -> str:
    model = fit.predictor.model
    slopeless = [column for column in model.columns if column not in model.design.columns]
    if isinstance(name, str) and find_column(name, slopeless):
        raise DataError(
            f"Column {name!r} has no slope in the formula, so no one time ratio describes it. "
            f"Compare quantiles by {by_interface('time_ratios', '--ratio-to')}."
        )
    terms = [t for t in model.design.structure if name in (t.name, *t.slopes)]
    if terms and len(terms[0].columns) == 1:
        return terms[0].columns[0]
    return choose.column_named(name, model.design.columns)


def _one(fit: FitRecord, column: str, value: Any, keyword: str) -> Any:
    if np.ndim(value):
        raise DataError(f"{option(keyword)} takes one value of {column!r}, not {value!r}.")
    return choose.given_values(fit, column, value, keyword)[0]


def _conditions(
    fit: FitRecord, column: str, by: str | None, at: Mapping[str, Any]
) -> tuple[list[Any], dict[str, Any]]:
    """The values of `by`, and that of each other column that the effect depends on."""
    spec = fit.predictor.spec
    if not isinstance(at, Mapping):
        raise DataError(f"at must give values by column, as in at={{'age': 70}}, not {at!r}.")
    at = {choose.column_named(name, spec.columns): value for name, value in at.items()}
    if column == by or column in at:
        raise DataError(
            f"Column {column!r} is the one that varies. Take it out of {option('by')} and "
            f"{option('at')}, and choose its {option('values')}."
        )
    groups = [None]
    if by is not None and by in at:
        groups = choose.given_values(fit, by, at.pop(by), "at")
    elif by is not None:
        groups = choose.group_values(fit, by, "at")
    at = {name: _one(fit, name, value, "at") for name, value in at.items()}
    others = [name for name in spec.interacting(column) if name != by]
    return groups, {k: at[k] if k in at else choose.typical_value(fit, k, "at") for k in others}


def _matrix(fit: FitRecord, column: str, rows: pd.DataFrame) -> Floats:
    try:
        return fit.predictor.spec.terms_with(column, rows)
    except UnusableRowsError as error:
        names = listing(map(repr, rows))
        raise DataError(f"{error.cause}. Choose other values of {names}.") from None


def curved_columns(fit: FitRecord) -> list[str]:
    """Those whose effect is a curve, which no one slope describes."""
    spec = fit.predictor.spec
    curved = dict.fromkeys([*spec.basis_columns, *spec.repeated_columns])
    return [name for name in curved if spec.levels_of(name) is None]
