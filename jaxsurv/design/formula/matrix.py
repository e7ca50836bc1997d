"""The covariates of a fit's own rows, and all that is needed to build them for new rows."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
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
from jaxsurv.design.formula.learnt import Numbers
from jaxsurv.design.formula.levels import Level, Levels
from jaxsurv.design.formula.parse import ParsedFormula
from jaxsurv.design.formula.terms import Part, Term, read_terms
from jaxsurv.errors import DataError


@dataclass(frozen=True, eq=False)
class DesignSpec:
    """A formula, with the levels, means and knots that it found. It holds no row of the data."""

    formula: ParsedFormula
    groups: dict[str, list[str]]  # the slopes of each term of the formula
    levels: dict[str, Levels]  # by alias; the other variables are numbers
    learnt: dict[str, Numbers]  # by call
    coding: dict[str, tuple[Level, ...]]  # as in `Evaluation`

    @property
    def terms(self) -> list[str]:
        """The names of the slopes, in the matrix's order."""
        return [name for names in self.groups.values() for name in names]

    @property
    def columns(self) -> list[str]:
        return self.formula.columns

    @cached_property
    def structure(self) -> list[Term]:
        return read_terms(self.formula, self.groups, self.coding, self.learnt)

    @cached_property
    def parts(self) -> list[Part]:
        return list(dict.fromkeys(part for term in self.structure for part in term.parts))

    @property
    def basis_terms(self) -> list[str]:
        """The slopes of splines and polynomials, which mean nothing one at a time."""
        slopes = (slope for term in self.structure for slope in term.slopes.items())
        return [name for name, choices in slopes if any(c.part.is_basis for c in choices)]

    @property
    def basis_columns(self) -> list[str]:
        names = (name for part in self.parts if part.is_basis for name in part.columns)
        return list(dict.fromkeys(names))

    @property
    def repeated_columns(self) -> list[str]:
        """Those in several terms of their own, as in `x + I(x**2)`, whose slopes move together."""
        alone = Counter(term.columns[0] for term in self.structure if len(term.columns) == 1)
        return [name for name, terms in alone.items() if terms > 1]

    def interacting(self, column: str) -> list[str]:
        names = (name for term in self.structure if column in term.columns for name in term.columns)
        return [name for name in dict.fromkeys(names) if name != column]

    def levels_of(self, column: str) -> Levels | None:
        """With the reference first. None for a number."""
        variables = self.formula.variables
        found = next((v for a, v in self.levels.items() if variables[a].column == column), None)
        coded = (part.levels for part in self.parts if part.label == column and part.levels)
        return found and replace(found, labels=next(coded, found.labels))

    def matrix(self, data: Any) -> tuple[Floats, "pd.Index[Any]"]:
        """The covariates of a pandas or polars frame's rows, and those rows' labels."""
        frame = complete_columns(data, self.columns)
        if frame.empty:
            raise DataError("The new data have no rows.")
        result = evaluate(
            self.formula, values_of(self.formula, self.levels, frame), frame, self.learnt
        )
        result.check_finite(frame)
        return result.matrix, frame.index

    def terms_with(self, column: str, frame: pd.DataFrame) -> Floats:
        """The covariates, with zeros for the terms that lack `column`, whose own are not needed."""
        result = evaluate(
            self.formula, values_of(self.formula, self.levels, frame), frame, self.learnt
        )
        kept = [column in term.columns for term in self.structure for _ in term.slopes]
        result = replace(result, matrix=np.where(kept, result.matrix, 0))
        result.check_finite(frame)
        return result.matrix


def values_of(formula: ParsedFormula, levels: dict[str, Levels], frame: pd.DataFrame) -> Values:
    """A column that the frame lacks is blank."""

    def read(alias: str, name: str) -> Floats | pd.Categorical:
        if alias not in levels:
            return as_numbers(frame[name]) if name in frame else np.full(len(frame), np.nan)
        known = levels[alias]
        return known.read(frame[name]) if name in frame else known.coded([0] * len(frame))

    return {alias: read(alias, variable.column) for alias, variable in formula.variables.items()}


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
    spec = DesignSpec(formula, result.groups, levels, learnt, result.coding)
    return DesignMatrix(result.matrix, result.terms, factors, spec)
