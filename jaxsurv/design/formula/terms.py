"""What each slope of a formula is a product of, so that it can be named in plain words."""

import ast
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from jaxsurv.design.columns import Floats
from jaxsurv.design.formula.functions import basis_at
from jaxsurv.design.formula.learnt import BASES, Call, Numbers
from jaxsurv.design.formula.levels import Level
from jaxsurv.design.formula.parse import ParsedFormula
from jaxsurv.text import plain

_POINTS_BETWEEN_KNOTS = 5


@dataclass(frozen=True)
class Part:
    """A factor, a number or a basis: one of the things that an interaction multiplies."""

    kind: Literal["factor", "number", "spline", "polynomial"]
    label: str  # without the call that makes a factor or a basis, or that centres
    columns: tuple[str, ...]
    levels: tuple[Level, ...] = ()  # a factor's, with the reference first
    is_comparison: bool = False
    # The value of `label` at which all of its columns are 0. None if they are 0 only on average.
    zero: Level | None = 0
    unit: float = 1  # the rise in `label` that raises its column by 1
    line: tuple[float, ...] = ()  # by field: the slopes with which a basis is a straight line

    @property
    def is_basis(self) -> bool:
        return self.kind in ("spline", "polynomial")

    @property
    def is_shifted(self) -> bool:
        return (self.zero, self.unit) != (0, 1)

    def at(self, value: Level | None, label: str) -> str:
        """In words, as in "at sex = F"."""
        if value is None:
            return f"averaged over {label}"
        if self.is_comparison:
            return f"where {label} is {bool(value)}"
        return f"at {label} = {plain(value)}"


class Choice(NamedTuple):
    """The one column of a part that a slope takes."""

    part: Part
    field: Level | None  # a level, or the number of a basis column
    # False for a factor with a slope at every level, as in `arm:dose` with no `dose` beside it.
    is_effect: bool = True


@dataclass(frozen=True)
class Term:
    name: str
    parts: tuple[Part, ...]
    slopes: dict[str, tuple[Choice, ...]]

    @property
    def has_basis(self) -> bool:
        return any(part.is_basis for part in self.parts)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for part in self.parts for name in part.columns))

    def lines(self) -> Floats:
        """A column for each way that its slopes can move while every basis stays straight."""
        found: dict[object, Floats] = {}
        for place, choices in enumerate(self.slopes.values()):
            others = tuple(c.part if c.part.is_basis else c for c in choices)
            heights = [c.part.line[int(c.field or 0)] for c in choices if c.part.is_basis]
            found.setdefault(others, np.zeros(len(self.slopes)))[place] = np.prod(heights)
        return np.column_stack([*found.values()])


def read_terms(
    formula: ParsedFormula,
    groups: Mapping[str, list[str]],
    coding: Mapping[str, tuple[Level, ...]],
    learnt: Mapping[str, Numbers],
) -> list[Term]:
    factors = {formula.display(str(term)): term.factors for term in formula.terms}
    terms = []
    for name, slopes in groups.items():
        parts = {f.expr: _part(f.expr, formula, coding.get(f.expr), learnt) for f in factors[name]}
        names = [
            {formula.display(expression + suffix): choice for suffix, choice in _choices(part)}
            for expression, part in parts.items()
        ]
        choices = {slope: next(_splits(slope, names)) for slope in slopes}
        terms.append(Term(name, tuple(parts.values()), choices))
    return terms


def _part(
    expression: str,
    formula: ParsedFormula,
    levels: tuple[Level, ...] | None,
    learnt: Mapping[str, Numbers],
) -> Part:
    def shown(node: ast.expr) -> str:
        return formula.display(ast.unparse(_unwrapped(node)))

    node = _unwrapped(ast.parse(expression, mode="eval").body)
    columns = tuple(formula.columns_in(expression))
    if levels is not None:
        node = node.args[0] if isinstance(node, ast.Call) else node
    compares = isinstance(node, ast.Compare)
    if levels is not None:
        return Part("factor", shown(node), columns, levels, compares, levels[0])
    if (call := formula.calls.get(ast.unparse(node))) is None:
        return Part("number", shown(node), columns, is_comparison=compares)
    assert isinstance(node, ast.Call)
    label, numbers = shown(node.args[0]), learnt[call.key]
    if call.function not in BASES:
        return Part("number", label, columns, zero=numbers["centre"][0], unit=numbers["spread"][0])
    kind: Literal["polynomial", "spline"] = "polynomial" if call.function == "poly" else "spline"
    zero = numbers["knots"][0] if call.function == "bs" else 0 if call.settings.get("raw") else None
    return Part(kind, label, columns, zero=zero, line=_line(call, numbers))


def _unwrapped(node: ast.expr) -> ast.expr:
    match node:
        case ast.Call(func=ast.Name(id="I"), args=[inner]):
            return _unwrapped(inner)
    return node


def _line(call: Call, numbers: Numbers) -> tuple[float, ...]:
    """By the number that formulaic gives a column. A spline's slopes never take its column 0."""
    if call.function == "poly":
        first = 0 if call.settings["raw"] else 1
        return tuple(float(field == first) for field in range(call.width + 1))
    if call.settings.get("degree") == 0:  # steps hold no line, so all of their effect is bent
        return (0.0,) * (call.width + 1)
    knots = numbers["knots"]
    grid = np.linspace(knots[:-1], knots[1:], _POINTS_BETWEEN_KNOTS).ravel()
    basis = basis_at(call, numbers, grid)
    columns = [np.ones_like(grid), *(column for field, column in basis.items() if field)]
    slopes = np.linalg.lstsq(np.column_stack(columns), (grid - knots[0]) / np.ptp(knots))[0]
    return (0.0, *slopes[1:].tolist())


def _splits(slope: str, names: list[dict[str, Choice]]) -> Iterator[tuple[Choice, ...]]:
    """The readings of a slope's name as one column of each of some parts, joined by colons."""
    for own in names:
        others = [other for other in names if other is not own]
        for name, choice in own.items():
            if slope == name:
                yield (choice,)
            elif slope.startswith(f"{name}:"):
                yield from ((choice, *rest) for rest in _splits(slope[len(name) + 1 :], others))


def _choices(part: Part) -> Iterator[tuple[str, Choice]]:
    """With what each adds to the part's name."""
    yield "", Choice(part, None)
    for field in range(len(part.line)):
        yield f"[{field}]", Choice(part, field)
    for level in part.levels:
        yield f"[T.{level}]", Choice(part, level)
        yield f"[{level}]", Choice(part, level, is_effect=False)
