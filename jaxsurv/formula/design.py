"""Evaluates a parsed formula on a cohort's columns."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import FormulaicError, FormulaicWarning

from jaxsurv.data.columns import Floats, as_covariate, as_factor, name_rows
from jaxsurv.errors import DataError
from jaxsurv.formula.functions import OWN_FUNCTIONS
from jaxsurv.formula.parse import ParsedFormula


@dataclass(frozen=True)
class Design:
    """A matrix of covariates with no intercept, its columns' names, and the factors in it."""

    matrix: Floats
    terms: list[str]
    factors: dict[str, pd.Categorical]


def build_design(formula: ParsedFormula, frame: pd.DataFrame) -> Design:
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
    table = _evaluate(formula, pd.DataFrame(values)).drop(columns="Intercept")
    terms = [formula.display(name) for name in table.columns]
    matrix = table.to_numpy(np.float64)
    for term, finite in zip(terms, np.isfinite(matrix).T, strict=True):
        if not finite.all():
            raise DataError(
                f"The term {term!r} is not a finite number in {name_rows(frame, ~finite)}, as with "
                "the log of zero. Change the formula, or correct or drop those rows."
            )
    return Design(matrix, terms, factors)


def _evaluate(formula: ParsedFormula, frame: pd.DataFrame) -> pd.DataFrame:
    # "ignore" keeps rows that evaluate to NaN, so that the caller can name them.
    spec = ModelSpec(formula=formula.terms, na_action="ignore", output="pandas")
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", FormulaicWarning)
            table = spec.get_model_matrix(frame, context=OWN_FUNCTIONS)
    except (FormulaicError, FormulaicWarning, ValueError, TypeError) as error:
        reason = formula.display(str(error))
        raise DataError(f"Cannot evaluate the formula {formula.text!r}: {reason}") from None
    return pd.DataFrame(table.__wrapped__)
