"""All that is needed to build a fit's covariates for new rows."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from jaxsurv.design.columns import Floats, as_numbers, is_missing, missing_values, take_columns
from jaxsurv.design.formula.evaluate import Values, evaluate
from jaxsurv.design.formula.learnt import Numbers
from jaxsurv.design.formula.levels import Levels
from jaxsurv.design.formula.parse import ParsedFormula
from jaxsurv.errors import DataError


@dataclass(frozen=True, eq=False)
class DesignSpec:
    """A formula, with the levels, means and knots that it found. It holds no row of the data.

    Attributes:
        groups: The slopes of each term of the formula.
    """

    formula: ParsedFormula
    groups: dict[str, list[str]]
    levels: dict[str, Levels]  # by alias; the other variables are numbers
    learnt: dict[str, Numbers]  # by call

    @property
    def terms(self) -> list[str]:
        """The names of the slopes, in the matrix's order."""
        return [name for names in self.groups.values() for name in names]

    @property
    def columns(self) -> list[str]:
        return self.formula.columns

    def matrix(self, data: Any) -> tuple[Floats, "pd.Index[Any]"]:
        """The covariates of a pandas or polars frame's rows, and those rows' labels."""
        frame = take_columns(data, self.columns)
        if frame.empty:
            raise DataError("The new data have no rows.")
        if gaps := {name: gap for name in frame if (gap := is_missing(frame[name])).any()}:
            raise missing_values(frame, gaps)
        values: Values = {
            alias: (self.levels[alias].read if alias in self.levels else as_numbers)(
                frame[variable.column]
            )
            for alias, variable in self.formula.variables.items()
        }
        result = evaluate(self.formula, values, frame, self.learnt)
        result.check_finite(frame)
        return result.matrix, frame.index
