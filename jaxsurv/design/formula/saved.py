"""A `DesignSpec` to and from its form in a saved fit."""

from typing import Any

import pandas as pd

from jaxsurv.design.formula.evaluate import evaluate
from jaxsurv.design.formula.levels import Levels
from jaxsurv.design.formula.matrix import DesignSpec, values_of
from jaxsurv.design.formula.parse import parse_formula
from jaxsurv.errors import DataError
from jaxsurv.io.saved import schema
from jaxsurv.io.saved.schema import SavedFormula


def spec_to_json(spec: DesignSpec) -> dict[str, Any]:
    variables = []
    for alias, variable in spec.formula.variables.items():
        levels = spec.levels.get(alias)
        kind = {"levels": list(levels.labels), "ordered": levels.ordered} if levels else {}
        variables.append({"column": variable.column, **kind})
    learnt = [{"call": call.name, **spec.learnt[key]} for key, call in spec.formula.calls.items()]
    text = spec.formula.text
    return {"formula": text, "variables": variables, "learnt": learnt, "terms": spec.terms}


def spec_from_saved(saved: SavedFormula) -> DesignSpec:
    """Checks the formula as if it had been typed, and everything else against the formula."""
    columns = [variable.column for variable in saved.variables]
    formula = parse_formula(saved.formula, list(dict.fromkeys(columns)))
    _expect([variable.column for variable in formula.variables.values()] == columns, "columns")
    levels = {}
    for (alias, variable), one in zip(formula.variables.items(), saved.variables, strict=True):
        if isinstance(one, schema.Factor):
            _expect(len(set(one.levels)) == len(one.levels), f"levels of {one.column!r}")
            levels[alias] = Levels(tuple(one.levels), one.ordered)
        _expect(alias in levels or not variable.as_factor, f"levels of {one.column!r}")
    _expect(len(saved.learnt) == len(formula.calls), "means and knots")
    learnt = {}
    for call, numbers in zip(formula.calls.values(), saved.learnt, strict=True):
        learnt[call.key] = numbers.model_extra or {}
        valid = numbers.call == call.name and call.is_valid(learnt[call.key])
        _expect(valid, f"numbers for {call.name!r}")
    # One blank row is enough to show which slopes the formula makes.
    blank = pd.DataFrame(index=[0])
    result = evaluate(formula, values_of(formula, levels, blank), blank, learnt)
    _expect(result.terms == saved.terms, "names of slopes")
    return DesignSpec(formula, result.groups, levels, learnt, result.coding)


def _expect(valid: bool, part: str) -> None:
    if not valid:
        raise DataError(f"its {part} do not match its formula")
