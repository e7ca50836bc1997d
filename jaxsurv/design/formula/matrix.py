"""Evaluates a parsed formula on a cohort's columns."""

from dataclasses import dataclass

import pandas as pd

from jaxsurv.design.columns import Floats, as_covariate, as_factor
from jaxsurv.design.formula.evaluate import evaluate
from jaxsurv.design.formula.levels import Levels
from jaxsurv.design.formula.parse import ParsedFormula
from jaxsurv.design.formula.spec import DesignSpec
from jaxsurv.errors import DataError


@dataclass(frozen=True)
class DesignMatrix:
    """A matrix of covariates with no intercept, its columns' names, and the factors in it.

    `spec` builds the same columns for new rows.
    """

    matrix: Floats
    terms: list[str]
    factors: dict[str, pd.Categorical]
    spec: DesignSpec


def build_design(formula: ParsedFormula, frame: pd.DataFrame) -> DesignMatrix:
    values = {
        alias: (as_factor if variable.as_factor else as_covariate)(frame[variable.column])
        for alias, variable in formula.variables.items()
    }
    factors = {
        formula.variables[alias].column: column
        for alias, column in values.items()
        if isinstance(column, pd.Categorical)
    }
    for name, factor in factors.items():
        if len(factor.categories) < 2:
            raise DataError(
                f"Column {name!r} has the one level {factor.categories[0]!r}, so there is nothing "
                "to compare it with. Remove it from the formula."
            )
    levels = {a: Levels.of(v) for a, v in values.items() if isinstance(v, pd.Categorical)}
    for alias, column in values.items():
        if isinstance(column, pd.Categorical):
            if len(set(levels[alias].labels)) < len(column.categories):
                raise DataError(
                    f"Column {formula.display(alias)!r} has different levels that are written "
                    "alike. Make it text."
                )
            values[alias] = levels[alias].coded(column.codes)
    result = evaluate(formula, values, frame, None)
    result.check_finite(frame)
    learnt = {key: call.from_formulaic(result.state[key]) for key, call in formula.calls.items()}
    for key, call in formula.calls.items():
        if not call.is_valid(learnt[key]):
            raise DataError(
                f"Cannot compute {call.name!r}. Its argument must vary, not be huge, and reach "
                "beyond any knots on both sides."
            )
    spec = DesignSpec(formula, result.groups, levels, learnt)
    return DesignMatrix(result.matrix, result.terms, factors, spec)
