"""What a formula may compute."""

import ast
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform

_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd)
_COMPARISONS = (ast.Compare, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_PLAIN = (ast.Expression, ast.UnaryOp, ast.Load, ast.List)


def _of_one_argument(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    # NumPy would take a second argument as the array to overwrite.
    return lambda x: function(x)


def _natural_spline(x: Any, df: int | None = None, knots: Any = None, _state: Any = None) -> Any:
    """formulaic's `cr`, less the constant, which no slope can be fitted to."""
    spline: Any = TRANSFORMS["cr"]
    return spline(x, df=df, knots=knots, constraints="center", _state=_state)


_ELEMENTWISE = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")
OWN_FUNCTIONS = {name: _of_one_argument(getattr(np, name)) for name in _ELEMENTWISE}
OWN_FUNCTIONS["cr"] = stateful_transform(_natural_spline)
FUNCTIONS = (*_ELEMENTWISE, "I", "C", "Treatment", "center", "scale", "poly", "bs", "cr")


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
            case ast.Call(func=ast.Name(id="Treatment")):
                return True
            case ast.Call(func=ast.Name(id="C"), args=[first, *_]):
                # Anything else would escape the checks on a factor's levels.
                return isinstance(first, ast.Name | ast.Compare) and has_column(first)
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
