"""Counts a formula's terms and slopes before any are made, and refuses too many."""

import ast
import math
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode

from jaxsurv.design.formula.learnt import Call
from jaxsurv.errors import DataError
from jaxsurv.io.limits import MOST_INTERACTING, MOST_SLOPES, PENALISE

_MOST_PRODUCTS = 40 * MOST_SLOPES  # formulaic forms every product, and only then drops repeats


def check_expansion(aliased: str) -> None:
    """Bounds the work of multiplying out `*`, `:` and `**`."""
    products = 0

    def terms(node: Any) -> int:
        nonlocal products
        if not isinstance(node, ASTNode):
            return 1
        if node.operator.symbol in ("+", "-", "~"):
            return sum(map(terms, _summands(node)))
        sizes = [*map(terms, node.args)]
        if node.operator.symbol in ("**", "^"):
            power = str(node.args[1])
            small = power.isdecimal() and int(power) <= MOST_INTERACTING
            size = sizes[0] ** int(power) if small else _MOST_PRODUCTS + 1
        else:
            size = math.prod(sizes) + (node.operator.symbol != ":") * sum(sizes)
        products += size
        if products > _MOST_PRODUCTS:
            raise DataError(
                f"The formula multiplies out to too many terms. The limits are {MOST_SLOPES} "
                f"slopes, and a whole number up to {MOST_INTERACTING} for the power of a sum. "
                f"Write out the interactions that you need. {PENALISE}"
            )
        return int(size)

    terms(DefaultFormulaParser().get_ast(aliased))


def _summands(node: Any) -> Iterator[Any]:
    """A long sum is a deep tree, so this does not recurse."""
    while isinstance(node, ASTNode) and node.operator.symbol in ("+", "-", "~"):
        node, *others = node.args
        yield from others
    yield node


def count_slopes(terms: Any, calls: Mapping[str, Call], levels: Mapping[str, int]) -> int:
    """`levels` counts each factor's, by alias. A term spans its factors' lower terms too."""
    shapes = {
        factor.expr: _shape(ast.parse(factor.expr, mode="eval").body, calls, levels)
        for term in terms
        for factor in term.factors
    }
    blocks: set[frozenset[str]] = set()
    for term in terms:
        parts = frozenset(factor.expr for factor in term.factors) - {"1"}
        optional = [part for part in parts if shapes[part][1]]
        for size in range(len(optional) + 1):
            blocks.update(parts - set(omitted) for omitted in combinations(optional, size))
    return sum(math.prod(shapes[part][0] for part in block) for block in blocks if block)


def _shape(
    node: ast.expr, calls: Mapping[str, Call], levels: Mapping[str, int]
) -> tuple[int, bool]:
    """A factor's columns beside an intercept, and whether it would hold a constant without one."""
    match node:
        case ast.Name(id=alias) if alias in levels:
            return levels[alias] - 1, True
        case ast.Call(func=ast.Name(id="I"), args=[inner]):
            return _shape(inner, calls, levels)
        case ast.Call(func=ast.Name(id="C"), args=[inner, *_], keywords=keywords):
            listed = [len(k.value.elts) for k in keywords if isinstance(k.value, ast.List)]
            return max([levels.get(ast.unparse(inner), 2), *listed]) - 1, True
    if call := calls.get(ast.unparse(node)):
        constant = bool(call.settings.get("include_intercept"))
        return call.width - constant, constant
    return 1, False
