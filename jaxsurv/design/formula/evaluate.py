"""Has formulaic turn checked columns into a matrix, for the fitted rows and for new ones."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import FormulaicWarning

from jaxsurv.design.columns import Floats
from jaxsurv.design.formula.functions import OWN_FUNCTIONS, OutsideRangeError
from jaxsurv.design.formula.learnt import Numbers
from jaxsurv.design.formula.levels import Level, plain_label
from jaxsurv.design.formula.parse import ParsedFormula
from jaxsurv.design.formula.size import count_slopes
from jaxsurv.errors import DataError
from jaxsurv.io.limits import MOST_DESIGN_CELLS, MOST_SLOPES, PENALISE, check_limit
from jaxsurv.text import listing, name_rows, quoted

Values = Mapping[str, Floats | pd.Categorical]  # by alias


class UnusableRowsError(DataError):
    """`cause` is the message without its rows, for a caller that made them up."""

    def __init__(self, message: str, cause: str = "") -> None:
        super().__init__(message)
        self.cause = cause


@dataclass(frozen=True)
class Evaluation:
    matrix: Floats
    groups: dict[str, list[str]]
    state: dict[str, dict[str, Any]]  # formulaic's, by call
    coding: dict[str, tuple[Level, ...]]  # by expression: a factor's levels, the reference first

    @property
    def terms(self) -> list[str]:
        return [name for names in self.groups.values() for name in names]

    def check_finite(self, rows: pd.DataFrame) -> None:
        for term, finite in zip(self.terms, np.isfinite(self.matrix).T, strict=True):
            if not finite.all():
                cause = f"The term {term!r} is not a finite number"
                raise UnusableRowsError(
                    f"{cause} in {name_rows(rows, ~finite)}, as with the log of zero. Change the "
                    "formula, or correct or drop those rows.",
                    cause,
                )


def evaluate(
    formula: ParsedFormula, values: Values, rows: pd.DataFrame, learnt: Mapping[str, Numbers] | None
) -> Evaluation:
    """Learns means and knots from the values, unless they are given. `rows` labels them."""
    slopes = _checked_slopes(formula, values, len(rows))
    state = {
        key: {} if learnt is None else call.for_formulaic(learnt[key])
        for key, call in formula.calls.items()
    }
    # "ignore" keeps rows that evaluate to NaN, so that the caller can name them.
    spec = ModelSpec(
        formula.terms, na_action="ignore", output="pandas", transform_state=dict(state)
    )
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", FormulaicWarning)
            table = spec.get_model_matrix(pd.DataFrame(values), context=OWN_FUNCTIONS)
            matrix = table.__wrapped__.drop(columns="Intercept").to_numpy(np.float64)
    except Exception as error:  # a formula is the user's own expression, and can fail in any way
        if isinstance(outside := error.__cause__, OutsideRangeError):
            call = next(formula.calls[key] for key in state if state[key] is outside.state)
            ends = f"{quoted(outside.lower)} to {quoted(outside.upper)}"
            cause = f"The spline {call.name!r} covers only {ends}"
            raise UnusableRowsError(
                f"{cause}, and its argument is outside that in {name_rows(rows, outside.rows)}. "
                "Correct or drop those rows.",
                cause,
            ) from None
        reason = formula.display(str(error))
        raise DataError(f"Cannot evaluate the formula {formula.text!r}: {reason}") from None
    groups = {
        formula.display(str(part.term)): [*map(formula.display, part.columns)]
        for part in table.model_spec.structure
        if part.term != "1" and part.columns
    }
    coding = {f.expr: _reference_first(c) for f, c in table.model_spec.factor_contrasts.items()}
    result = Evaluation(matrix, groups, state, coding)
    if table.model_spec.transform_state.keys() != state.keys():
        raise DataError(
            f"Cannot keep the means and knots of the formula {formula.text!r}. Compute the "
            "functions' arguments as columns first."
        )
    if not len(set(result.terms)) == matrix.shape[1] == slopes:
        raise DataError(
            f"The formula {formula.text!r} does not give each slope a name of its own: it has "
            f"{listing(map(quoted, result.terms))}. Rename the columns or levels that look alike."
        )
    return result


def _reference_first(coded: Any) -> tuple[Level, ...]:
    others = coded.contrasts.get_coding_column_names(coded.levels)
    return tuple(map(plain_label, sorted(coded.levels, key=lambda level: level in others)))


def _checked_slopes(formula: ParsedFormula, values: Values, rows: int) -> int:
    levels = {a: len(v.categories) for a, v in values.items() if isinstance(v, pd.Categorical)}
    slopes = count_slopes(formula.terms, formula.calls, levels)
    hint = "Remove terms or interactions, or merge levels."
    if large := [f"{formula.display(a)!r} has {n} levels" for a, n in levels.items() if n > 5]:
        hint = f"Column {listing(large)}. {hint}"
    check_limit("The formula", slopes, "slopes", MOST_SLOPES, f"{hint} {PENALISE}")
    subject = f"The design of {rows:,} rows by {slopes} slopes"
    check_limit(subject, rows * slopes, "cells", MOST_DESIGN_CELLS, "Use fewer terms or rows.")
    return slopes
