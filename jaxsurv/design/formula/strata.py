"""Takes `strata(centre)` out of a formula, where it means the same as the option."""

import re

from jaxsurv.errors import DataError
from jaxsurv.options import option

_PIECE = re.compile(r"""`[^`]*`|'[^']*'|"[^"]*"|.""", re.DOTALL)
_NAME = r"`[^`]+`|[^\s`,()+*:/=-]+"
_STRATA = re.compile(rf"strata\s*\(\s*((?:{_NAME})(?:\s*,\s*(?:{_NAME}))*)\s*\)")


def split_strata(formula: str) -> tuple[str, list[str]]:
    """The rest of the formula, and the columns. The parser refuses any other use of `strata`."""
    if not isinstance(formula, str) or "strata" not in formula:
        return formula, []
    found = [(term, _STRATA.fullmatch(term.strip())) for term in _summands(formula)]
    names = [name.strip("`") for _, call in found if call for name in re.findall(_NAME, call[1])]
    rest = "+".join(term for term, call in found if not call).strip()
    if names and not rest:
        raise DataError(
            f"The formula {formula!r} has strata but no covariate, and strata have no slopes. Add "
            f"a covariate, or draw a survival curve for each stratum, with {option('by')}."
        )
    return (rest, names) if names else (formula, [])


def _summands(formula: str) -> list[str]:
    terms, depth = [""], 0
    for piece in _PIECE.findall(formula.strip().removeprefix("~")):
        depth += (piece in "([{") - (piece in ")]}")
        if piece == "+" and not depth:
            terms.append("")
        else:
            terms[-1] += piece
    return terms
