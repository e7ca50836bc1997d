"""Reads a formula, and allows only columns, numbers, arithmetic and the listed functions.

formulaic runs each factor's text as Python. So it gets plain aliases in place of the user's names,
and only after every factor has passed a check of its syntax tree.
"""

import ast
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from formulaic import Formula, SimpleFormula
from formulaic.parser.types import Factor

from jaxsurv.design.columns import find_column, is_spelt_alike
from jaxsurv.design.formula.from_r import EQUIVALENTS, in_our_spelling
from jaxsurv.design.formula.functions import FUNCTIONS, is_allowed
from jaxsurv.design.formula.learnt import Call, learns, read_call
from jaxsurv.design.formula.size import check_expansion
from jaxsurv.errors import DataError
from jaxsurv.io.limits import (
    MOST_FORMULA_CHARACTERS,
    MOST_INTERACTING,
    MOST_SLOPES,
    PENALISE,
    check_limit,
)
from jaxsurv.options import by_interface, option
from jaxsurv.text import listing, suggestion

_TOKEN = re.compile(
    r"""`(?P<quoted>[^`]+)` | '[^'\\]*' | "[^"\\]*" | %in%
    | (?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?!\w)
    | (?P<name>\w[\w.\u0300-\u036f\u3099\u309a]*)  # with accents that are characters of their own
      (?: \s*(?P<call>\() | (?P<keyword>\s*=(?!=)) )?""",
    re.VERBOSE,
)
_ALIAS = re.compile(r"_jaxsurv\d+_")
_NOT_FUNCTIONS = {
    "strata": "Add it to the main formula as a term of its own, as in 'x + strata(a, b)', or name "
    "its columns in",
    "offset": "Compute the offset as a column, and name that in",
}


@dataclass(frozen=True)
class Variable:
    """A column in a formula. `as_factor` marks its use as the first argument of `C`."""

    column: str
    as_factor: bool


@dataclass(frozen=True)
class ParsedFormula:
    text: str
    terms: SimpleFormula
    variables: dict[str, Variable]  # by alias
    calls: dict[str, Call]  # those that learn from the rows, by key

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(variable.column for variable in self.variables.values()))

    def display(self, aliased: str) -> str:
        return _display(aliased, self.variables)

    def columns_in(self, aliased: str) -> list[str]:
        found = (alias for alias in _ALIAS.findall(aliased) if alias in self.variables)
        return list(dict.fromkeys(self.variables[alias].column for alias in found))

    def written(self, term: str) -> str:
        """A term, named as it is displayed, in the form that a formula takes."""

        def name(alias: re.Match[str]) -> str:
            column = self.variables[alias[0]].column
            return column if re.fullmatch(r"[^\W\d][\w.]*", column) else f"`{column}`"

        def text(factor: Factor) -> str:
            plain = _ALIAS.sub(name, factor.expr)
            return plain if re.fullmatch(r"\w+|\w+\([^()]*\)", factor.expr) else f"{{{plain}}}"

        own = next(one for one in self.terms if self.display(str(one)) == term)
        return ":".join(map(text, own.factors))


def parse_formula(text: str, columns: Sequence[Any]) -> ParsedFormula:
    if not isinstance(text, str):
        raise DataError(
            f"The formula must be text, such as 'age + sex', not {type(text).__name__}."
        )
    check_limit(
        "The formula",
        len(text),
        "characters",
        MOST_FORMULA_CHARACTERS,
        f"Use fewer terms. {PENALISE}",
    )
    bare = re.sub(r"""`[^`]*`|'[^']*'|"[^"]*\"""", "name", text).strip().removeprefix("~")
    if re.search(r"[~|]|(?<![\w.])\.(?!\w)", bare):
        raise DataError(
            f"The formula {text!r} must list only the covariates, as in 'age + sex', with no "
            f"left side, '|' or '.'. Name the outcome with {option('time')} and {option('event')}."
        )
    aliased, variables = _with_aliases(in_our_spelling(text), columns)
    if re.search(r"_jaxsurv\d+_\s*(\^|\*\*)", _outside_calls(aliased)):
        raise DataError(
            f"In the formula {text!r}, a power means an interaction, so x^2 and x**2 are just x. "
            "For a square write I(x**2), or use poly(x, 2)."
        )
    try:
        check_expansion(aliased)
        terms = Formula(aliased)
    except DataError:
        raise
    except RecursionError:
        raise DataError(
            "The formula has too many terms, or too many brackets within brackets. The limit is "
            f"{MOST_SLOPES} slopes. {PENALISE}"
        ) from None
    except Exception as error:  # formulaic's parser raises errors of many types on odd text
        reason = _display(str(error).partition("\n")[0], variables)
        raise DataError(f"Cannot read the formula {text!r}: {reason}") from None
    if not isinstance(terms, SimpleFormula):
        raise DataError(f"The formula {text!r} must be one sum of terms, as in 'age + sex'.")
    if "1" not in list(terms):
        raise DataError(
            f"Remove '- 1' or '0 +' from the formula {text!r}: the errors' unknown location always "
            "acts as an intercept."
        )
    check_limit("The formula", len(terms) - 1, "terms", MOST_SLOPES, "Use fewer.")
    deepest = max(len(term.factors) for term in terms)
    check_limit("An interaction", deepest, "parts", MOST_INTERACTING, "Use a simpler model.")
    factors = list(dict.fromkeys(factor for term in terms for factor in term.factors))
    calls = {call.key: call for factor in factors for call in _learning_calls(factor, variables)}
    for factor in factors:
        _check_factor(factor, variables)
    used = {alias for factor in factors for alias in _ALIAS.findall(factor.expr)}
    if not used:
        curve = by_interface("survival_curve", "'jaxsurv curve'")
        raise DataError(f"The formula {text!r} has no covariate. For a curve, use {curve}.")
    return ParsedFormula(text, terms, {a: v for a, v in variables.items() if a in used}, calls)


def _with_aliases(text: str, columns: Sequence[Any]) -> tuple[str, dict[str, Variable]]:
    aliases: dict[Variable, str] = {}

    def replace(token: re.Match[str]) -> str:
        name = token["quoted"] or token["name"]
        if token["call"]:
            if name in _NOT_FUNCTIONS:
                raise DataError(
                    f"The formula {text!r} cannot use {name}() there. {_NOT_FUNCTIONS[name]} "
                    f"{option(name)}."
                )
            if name in EQUIVALENTS:
                raise DataError(f"Cannot read {name}() in {text!r}. {EQUIVALENTS[name]}")
            if name not in FUNCTIONS:
                raise DataError(
                    f"A formula cannot call {name!r}. It can call {listing(FUNCTIONS, most=99)}. "
                    "Compute anything else as a column first."
                )
            return f"{name}("
        if name is None or token["keyword"] or token["name"] in ("True", "False", "None"):
            return token[0]
        if (column := find_column(name, columns)) is None:
            raise DataError(
                f"The formula uses {name!r}, but there is no such column. "
                f"{suggestion(name, columns)} A name with spaces or signs goes between backticks "
                "(`)."
            )
        after_c = re.search(r"\bC\s*\(\s*$", text[: token.start()])
        alone = text[token.end() :].lstrip()[:1] in (",", ")")
        if not is_spelt_alike(column, name):
            column = name  # a slope keeps the formula's case
        variable = Variable(column, as_factor=bool(after_c and alone))
        return aliases.setdefault(variable, f"_jaxsurv{len(aliases)}_")

    aliased = _TOKEN.sub(replace, text).strip().removeprefix("~")
    return aliased, {alias: variable for variable, alias in aliases.items()}


def _display(aliased: str, variables: dict[str, Variable]) -> str:
    return _ALIAS.sub(lambda m: variables[m[0]].column if m[0] in variables else m[0], aliased)


def _outside_calls(text: str) -> str:
    """The formula's own syntax, with each call or braced expression reduced to a bare alias."""
    kept, depth = [], 0
    for piece in re.findall(r"""'[^']*'|"[^"]*"|\w+\(|.""", text):
        if depth:
            depth += piece.endswith(("(", "{")) - (piece in ")}")
        elif piece == "{" or (len(piece) > 1 and piece.endswith("(")):
            kept.append("_jaxsurv0_")
            depth = 1
        else:
            kept.append(piece)
    return "".join(kept)


def _learning_calls(factor: Factor, variables: dict[str, Variable]) -> list[Call]:
    try:
        nodes = ast.walk(ast.parse(factor.expr, mode="eval"))
        found = [node for node in nodes if isinstance(node, ast.Call) and learns(node)]
        calls = [read_call(node, _display(ast.unparse(node), variables)) for node in found]
    except (SyntaxError, RecursionError, UnicodeError):
        return []  # the check of the factor refuses it
    # formulaic keeps the state of only one of two equal calls, and refits the other on new rows.
    if len({call.key for call in calls}) < len(calls):
        raise DataError(
            f"The term {_display(factor.expr, variables)!r} centres or scales the same thing "
            "twice. Write it once, as in I(center(x)**2), or compute it as a column first."
        )
    return calls


def _check_factor(factor: Factor, variables: dict[str, Variable]) -> None:
    # formulaic reads a bare number, as in 2:x, as a scale that the term's name would not show.
    if factor.expr in ("1", *variables) or (
        factor.eval_method is Factor.EvalMethod.PYTHON and is_allowed(factor.expr, variables)
    ):
        return
    raise DataError(
        f"A formula cannot compute {_display(factor.expr, variables)!r}. It can apply "
        f"{listing(FUNCTIONS, most=99)} to columns. Inside them it can use numbers, comparisons "
        "and + - * / ** (a power is **, not ^). C, poly and splines cannot go inside another "
        "function. Compute anything else as a column first."
    )
