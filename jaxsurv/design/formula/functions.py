"""What a formula may compute."""

import ast
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.utils.sentinels import UNSET
from formulaic.utils.stateful_transforms import stateful_transform

from jaxsurv.design.formula.learnt import BASES, Call, Numbers
from jaxsurv.design.formula.levels import Levels
from jaxsurv.text import quoted, suggestion

_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd)
_COMPARISONS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_PLAIN = (ast.Expression, ast.UnaryOp, ast.Load)


class OutsideRangeError(ValueError):
    """Some of a spline's arguments lie beyond the range that it was fitted on."""

    def __init__(self, rows: Any, state: dict[str, Any]) -> None:
        super().__init__("outside the spline's range")
        self.rows, self.state = rows, state
        self.lower, self.upper = state["lower_bound"], state["upper_bound"]


def _check_range(x: Any, state: dict[str, Any]) -> None:
    values = np.asarray(x, float)
    if (outside := (values < state["lower_bound"]) | (values > state["upper_bound"])).any():
        raise OutsideRangeError(outside, state)


def _of_one_argument(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    # NumPy would take a second argument as the array to overwrite.
    return lambda x: function(x)


def _natural_spline(x: Any, df: int | None = None, knots: Any = None, _state: Any = None) -> Any:
    """formulaic's `cr`, less the constant, which no slope can be fitted to."""
    if df == 1 or knots == []:
        raise ValueError("with no inner knot it is a straight line. Write the column alone.")
    spline: Any = TRANSFORMS["cr"]
    basis = spline(x, df=df, knots=knots, constraints="center", _state=_state)
    _check_range(x, _state)
    return basis


def _r_spline(x: Any, df: int | None = None, knots: Any = None, _state: Any = None) -> Any:
    """R's `ns` has its knots at quantiles of the rows, and `cr` at those of the distinct values."""
    if df is not None and knots is None and "knots" not in _state:
        ends = np.quantile(np.asarray(x, float), np.linspace(0, 1, df + 1))
        if not (np.diff(ends) > 0).all():
            raise ValueError("ties put two knots at one value. Lower df, give knots, or use cr.")
        df, knots = None, ends[1:-1].tolist()
    return _natural_spline(x, df, knots, _state)


def _b_spline(x: Any, *settings: Any, _state: Any = None, **named: Any) -> Any:
    """formulaic's `bs`, whose own error does not say which rows are out of range."""
    spline: Any = TRANSFORMS["bs"]
    try:
        return spline(x, *settings, _state=_state, **named)
    except ValueError:
        if "upper_bound" in _state:
            _check_range(x, _state)
        raise


def _factor(x: Any, contrasts: Any = None, *, levels: Any = None) -> Any:
    """formulaic's `C`. A comparison has both its levels, whichever of them these rows show."""
    factor: Any = TRANSFORMS["C"]
    x = x.astype(pd.CategoricalDtype([False, True])) if x.dtype == bool else x
    if (base := getattr(contrasts, "base", UNSET)) is not UNSET:
        known = Levels(tuple(levels or x.dtype.categories), ordered=False)
        if (level := known.match(base)) is None:
            raise ValueError(f"it has no level {quoted(base)}. {suggestion(base, known.labels)}")
        contrasts = replace(contrasts, base=level)
    return factor(x, contrasts, levels=levels)


_ELEMENTWISE = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")
OWN_FUNCTIONS = {name: _of_one_argument(getattr(np, name)) for name in _ELEMENTWISE}
OWN_FUNCTIONS["cr"] = stateful_transform(_natural_spline)
OWN_FUNCTIONS["ns"] = stateful_transform(_r_spline)
OWN_FUNCTIONS["bs"] = stateful_transform(_b_spline)
OWN_FUNCTIONS["C"] = _factor
FUNCTIONS = (*_ELEMENTWISE, "I", "C", "Treatment", "center", "scale", *BASES)


def basis_at(call: Call, numbers: Numbers, x: Any) -> dict[int, Any]:
    """A fitted spline's columns, by their numbers."""
    spline: Any = OWN_FUNCTIONS[call.function]
    return dict(spline(x, **call.settings, _state=call.for_formulaic(numbers)))


def is_allowed(expression: str, columns: Collection[str]) -> bool:
    """Whether Python text is only arithmetic on `columns` and calls of the listed functions."""

    def has_column(node: ast.AST) -> bool:
        return any(isinstance(part, ast.Name) and part.id in columns for part in ast.walk(node))

    def allowed(node: ast.AST) -> bool:
        match node:
            case ast.Name(id=name):
                return name in columns or name in FUNCTIONS
            case ast.Constant(value=value):
                return isinstance(value, int | float | str | None)
            case ast.keyword(arg=name):
                return name is not None and not name.startswith("_")
            case ast.Call(func=ast.Name(id="Treatment")) | ast.List():
                return not has_column(node)
            case ast.Call(func=ast.Name(id=name)) if (
                name in ("C", *BASES) and node is not tree.body
            ):
                return False  # several columns inside another call could not be counted
            case ast.Call(func=ast.Name(id="C"), args=[first, *others], keywords=keywords):
                # Anything else would escape the checks on a factor's levels.
                others = [*others, *(k.value for k in keywords if k.arg != "levels")]
                return (
                    isinstance(first, ast.Name | ast.Compare)
                    and has_column(first)
                    and all(ast.unparse(other).startswith("Treatment") for other in others)
                    and not any(has_column(keyword) for keyword in keywords)
                )
            case ast.Compare(left=left, comparators=others):
                return not any(isinstance(side, ast.List) for side in (left, *others))
            case ast.Call(func=ast.Name(id=name), args=[first, *_]):
                return name in FUNCTIONS and has_column(first)
            case ast.BinOp(left=ast.Compare(), op=ast.Add(), right=ast.Compare()):
                return False  # NumPy would make it "or", not a count
            case ast.BinOp(left=left, op=operator, right=right):
                # Python's own integers, text and lists could grow without bound.
                huge = isinstance(operator, ast.Pow) and not has_column(node)
                return not huge and _is_arithmetic(left) and _is_arithmetic(right)
        return isinstance(node, (*_PLAIN, *_OPERATORS, *_COMPARISONS))

    try:
        tree = ast.parse(expression, mode="eval")
    except (SyntaxError, ValueError, RecursionError):
        return False
    return has_column(tree) and all(map(allowed, ast.walk(tree)))


def _is_arithmetic(node: ast.AST) -> bool:
    if isinstance(node, ast.Constant):
        return isinstance(node.value, int | float)
    return not isinstance(node, ast.List)
