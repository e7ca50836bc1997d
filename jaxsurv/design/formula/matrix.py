"""The covariates of a fit's own rows, and all that is needed to build them for new rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxsurv.design.columns import (
    Floats,
    Mask,
    as_covariate,
    as_factor,
    as_numbers,
    complete_columns,
)
from jaxsurv.design.formula.evaluate import Values, evaluate
from jaxsurv.design.formula.learnt import BASES, Call, Numbers
from jaxsurv.design.formula.levels import Levels
from jaxsurv.design.formula.parse import ParsedFormula
from jaxsurv.errors import DataError


@dataclass(frozen=True, eq=False)
class DesignSpec:
    """A formula, with the levels, means and knots that it found. It holds no row of the data."""

    formula: ParsedFormula
    groups: dict[str, list[str]]  # the slopes of each term of the formula
    levels: dict[str, Levels]  # by alias; the other variables are numbers
    learnt: dict[str, Numbers]  # by call

    @property
    def terms(self) -> list[str]:
        """The names of the slopes, in the matrix's order."""
        return [name for names in self.groups.values() for name in names]

    @property
    def columns(self) -> list[str]:
        return self.formula.columns

    @property
    def basis_terms(self) -> list[str]:
        """The slopes of splines and polynomials, which mean nothing one at a time."""
        names = [call.name for call in self._bases]
        return [term for term in self.terms if any(name in term for name in names)]

    @property
    def basis_columns(self) -> list[str]:
        variables = self.formula.variables.items()
        keys = [call.key for call in self._bases]
        return [one.column for alias, one in variables if any(alias in key for key in keys)]

    @property
    def _bases(self) -> list[Call]:
        return [call for call in self.formula.calls.values() if call.function in BASES]

    def matrix(self, data: Any) -> tuple[Floats, "pd.Index[Any]"]:
        """The covariates of a pandas or polars frame's rows, and those rows' labels."""
        frame = complete_columns(data, self.columns)
        if frame.empty:
            raise DataError("The new data have no rows.")
        values: Values = {
            alias: (self.levels[alias].read if alias in self.levels else as_numbers)(
                frame[variable.column]
            )
            for alias, variable in self.formula.variables.items()
        }
        result = evaluate(self.formula, values, frame, self.learnt)
        result.check_finite(frame)
        return result.matrix, frame.index


@dataclass(frozen=True)
class DesignMatrix:
    """A matrix of covariates with no intercept, its columns' names, and the factors in it.

    `spec` builds the same columns for new rows.
    """

    matrix: Floats
    terms: list[str]
    factors: dict[str, pd.Categorical]
    spec: DesignSpec

    def subset(self, rows: Mask | NDArray[np.intp]) -> "DesignMatrix":
        factors = {name: factor[rows] for name, factor in self.factors.items()}
        return replace(self, matrix=self.matrix[rows], factors=factors)

    def with_scale(self, scale: "DesignMatrix | None") -> "DesignMatrix":
        """A column for each coefficient of a fit: these, then the scale's. `spec` is of these."""
        if scale is None:
            return self
        matrix = np.hstack([self.matrix, scale.matrix])
        terms = [*self.terms, *map(of_the_scale, scale.terms)]
        return DesignMatrix(matrix, terms, self.factors | scale.factors, self.spec)


def of_the_scale(term: str) -> str:
    """Its name beside the ordinary slopes."""
    return f"{term} (scale)"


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
