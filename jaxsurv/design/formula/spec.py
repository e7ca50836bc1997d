"""All that is needed to build a fit's covariates for new rows, and its form in JSON."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.design.columns import Floats, as_numbers, is_missing, take_columns
from jaxsurv.design.formula.evaluate import Values, evaluate
from jaxsurv.design.formula.learnt import Call, Numbers
from jaxsurv.design.formula.levels import Level, Levels
from jaxsurv.design.formula.parse import ParsedFormula, parse_formula
from jaxsurv.errors import DataError
from jaxsurv.io.limits import MOST_COLUMNS, MOST_LEVELS
from jaxsurv.text import name_rows


@dataclass(frozen=True, eq=False)
class Recipe:
    """A formula, with the levels, means and knots that it found. It holds no row of the data.

    Attributes:
        groups: The slopes of each term of the formula.
    """

    groups: dict[str, list[str]]
    _formula: ParsedFormula
    _levels: dict[str, Levels]  # by alias; the other variables are numbers
    _learnt: dict[str, Numbers]  # by call

    @property
    def text(self) -> str:
        return self._formula.text

    @property
    def terms(self) -> list[str]:
        """The names of the slopes, in the matrix's order."""
        return [name for names in self.groups.values() for name in names]

    @property
    def columns(self) -> list[str]:
        return self._formula.columns

    def matrix(self, data: Any) -> tuple[Floats, "pd.Index[Any]"]:
        """The covariates of a pandas or polars frame's rows, and those rows' labels."""
        frame = take_columns(data, self.columns)
        if frame.empty:
            raise DataError("The new data have no rows.")
        if gaps := {name: gap for name in frame if (gap := is_missing(frame[name])).any()}:
            places = (f"{name!r} in {name_rows(frame, gap)}" for name, gap in gaps.items())
            raise DataError(
                f"Values are missing or infinite: column {'; column '.join(places)}. Fill them "
                "in, or drop those rows."
            )
        values: Values = {
            alias: (self._levels[alias].read if alias in self._levels else as_numbers)(
                frame[variable.column]
            )
            for alias, variable in self._formula.variables.items()
        }
        result = evaluate(self._formula, values, frame, self._learnt)
        result.check_finite(frame)
        return result.matrix, frame.index

    def to_json(self) -> dict[str, Any]:
        variables = []
        for alias, variable in self._formula.variables.items():
            levels = self._levels.get(alias)
            kind = {"levels": list(levels.labels), "ordered": levels.ordered} if levels else {}
            variables.append({"column": variable.column, **kind})
        learnt = [
            {"call": call.name, **{name: list(v) for name, v in self._learnt[key].items()}}
            for key, call in self._formula.calls.items()
        ]
        return {"formula": self.text, "variables": variables, "learnt": learnt, "terms": self.terms}

    @classmethod
    def from_json(cls, saved: Any) -> "Recipe":
        """Checks the formula as if it had been typed, and everything else against the formula."""
        try:
            return _restored(saved)
        except DataError as error:
            raise DataError(f"The saved formula is damaged. {error}") from None


def _restored(saved: Any) -> Recipe:
    _expect(_has_keys(saved, "formula", "variables", "learnt", "terms"), "parts")
    variables, calls = saved["variables"], saved["learnt"]
    _expect(
        _is_list(
            variables, lambda one: isinstance(one, dict) and isinstance(one.get("column"), str)
        )
        and len(variables) <= MOST_COLUMNS,
        "columns",
    )
    columns = [variable["column"] for variable in variables]
    formula = parse_formula(saved["formula"], list(dict.fromkeys(columns)))
    _expect([variable.column for variable in formula.variables.values()] == columns, "columns")
    levels = {
        alias: _levels(one)
        for (alias, variable), one in zip(formula.variables.items(), variables, strict=True)
        if variable.as_factor or not _has_keys(one, "column")
    }
    _expect(isinstance(calls, list) and len(calls) == len(formula.calls), "means and knots")
    learnt = {
        call.key: _numbers(call, one)
        for call, one in zip(formula.calls.values(), calls, strict=True)
    }
    # One blank row is enough to show which slopes the rest of the recipe makes.
    blank: Values = {
        alias: levels[alias].coded([0]) if alias in levels else np.full(1, np.nan)
        for alias in formula.variables
    }
    result = evaluate(formula, blank, pd.DataFrame(index=[0]), learnt)
    _expect(result.terms == saved["terms"], "names of slopes")
    return Recipe(result.groups, formula, levels, learnt)


def _levels(saved: dict[str, Any]) -> Levels:
    labels = saved.get("levels", [])
    _expect(
        _has_keys(saved, "column", "levels", "ordered")
        and isinstance(saved["ordered"], bool)
        and _is_list(labels, lambda label: isinstance(label, Level))
        and all(np.isfinite(label) for label in labels if isinstance(label, float))
        and 2 <= len(labels) == len(set(labels)) <= MOST_LEVELS,
        f"levels of {saved['column']!r}",
    )
    return Levels(tuple(labels), saved["ordered"])


def _numbers(call: Call, saved: Any) -> Numbers:
    part = f"numbers for {call.name!r}"
    _expect(_has_keys(saved, "call", *call.lengths) and saved["call"] == call.name, part)
    _expect(all(_is_list(saved[name], _is_float) for name in call.lengths), part)
    numbers = {name: [*map(float, saved[name])] for name in call.lengths}
    _expect(call.is_sound(numbers), part)
    return numbers


def _is_float(value: Any) -> bool:
    return isinstance(value, float) or (type(value) is int and abs(value) < 2**53)


def _has_keys(saved: Any, *keys: str) -> bool:
    return isinstance(saved, dict) and saved.keys() == set(keys)


def _is_list(saved: Any, fits: Callable[[Any], bool]) -> bool:
    return isinstance(saved, list) and all(map(fits, saved))


def _expect(sound: bool, part: str) -> None:
    if not sound:
        raise DataError(f"Its {part} are missing, or do not match the formula.")
