"""A time given as arithmetic on columns, such as "age + futime / 365.25"."""

import ast
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.design.columns import Floats, as_numbers, find_column
from jaxsurv.errors import DataError
from jaxsurv.text import name_rows, suggestion

_LONGEST = 500  # characters, which keeps the syntax tree shallow

# A hyphen inside a word is part of the name, so a slip such as "visit-1" is not a subtraction.
_TOKEN = re.compile(
    r"""`(?P<quoted>[^`]+)`
    | (?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.])
    | (?P<name>\w[-\w.\u0300-\u036f]*)""",
    re.VERBOSE,
)
_OPERATIONS = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide}


@dataclass(frozen=True)
class Arithmetic:
    """`tree` calls the columns c0, c1 and so on. It is walked, and never run as Python."""

    text: str
    columns: list[str]
    tree: ast.expr

    def compute(self, frame: pd.DataFrame) -> Floats:
        values = [as_numbers(frame[name]) for name in self.columns]

        def value(node: ast.expr) -> Any:
            if isinstance(node, ast.BinOp):
                return _OPERATIONS[type(node.op)](value(node.left), value(node.right))
            word = ast.unparse(node)
            return values[int(word[1:])] if isinstance(node, ast.Name) else float(word)

        with np.errstate(all="ignore"):
            times = np.asarray(value(self.tree))
        if (odd := ~np.isfinite(times)).any():
            raise DataError(
                f"{self.text!r} is not a finite number in {name_rows(frame, odd)}, as after a "
                "division by zero. Correct or drop those rows."
            )
        return times


def read_arithmetic(text: str, known: Sequence[Any]) -> Arithmetic | None:
    """None if the text is a column's name, or looks more like a misspelt one."""
    if find_column(text, known) is not None or len(text) > _LONGEST:
        return None
    names: dict[str, str] = {}

    def alias(token: re.Match[str]) -> str:
        name = token["quoted"] or token["name"]
        return token[0] if name is None else f" {names.setdefault(name, f'c{len(names)}')} "

    aliased = _TOKEN.sub(alias, text).strip()
    unknown = [name for name in names if find_column(name, known) is None]
    if len(unknown) == len(names) or not re.search(r"[-+*/]", aliased):
        return None
    try:
        tree = ast.parse(aliased, mode="eval").body
    except (SyntaxError, ValueError):
        tree = None
    if tree is None or not _is_plain(tree):
        raise DataError(
            f"There is no column {text!r}, nor is it arithmetic on columns, which can use numbers, "
            "+ - * / and brackets. A name with spaces or signs goes between backticks (`)."
        )
    if unknown:
        raise DataError(
            f"{text!r} uses {unknown[0]!r}, but there is no such column. "
            f"{suggestion(unknown[0], known)}"
        )
    return Arithmetic(text, list(names), tree)


def _is_plain(node: ast.expr) -> bool:
    match node:
        case ast.BinOp(left=left, op=operation, right=right):
            return type(operation) in _OPERATIONS and _is_plain(left) and _is_plain(right)
        case ast.Constant(value=value):
            return isinstance(value, int | float)
    return isinstance(node, ast.Name) and bool(re.fullmatch(r"c\d+", node.id))
