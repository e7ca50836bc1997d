"""R's spellings of a factor, its reference level and a list, and what stands in for other calls."""

import re

_QUOTED = r"""`[^`]*`|'[^']*'|"[^"]*\""""
_PLAIN = rf"""(?:{_QUOTED}|[^`'"(),])+"""  # one argument, with no call in it
_SPELLINGS = {
    r"(?:as\.)?factor\s*\(": "C(",
    rf"c\s*\((?P<items>{_PLAIN}(?:,{_PLAIN})*)\)": r"[\g<items>]",
    rf"relevel\s*\(\s*(?P<open>C\s*\()?(?P<column>{_PLAIN})(?(open)\)\s*),\s*(?:ref\s*=\s*)?"
    rf"(?P<level>{_PLAIN})\)": r"C(\g<column>, Treatment(\g<level>))",
}

EQUIVALENTS = {
    "relevel": "Write relevel(arm, ref='placebo'), or C(arm, Treatment('placebo')).",
    "rcs": "For a restricted cubic spline with 4 knots, write ns(x, df=3).",
    "pspline": "There are no penalised splines. Write ns(x, df=4), for a natural one.",
    "cut": "Compare the column instead, as in C(age > 60), or compute the groups as a column.",
}


def in_our_spelling(formula: str) -> str:
    for pattern, ours in _SPELLINGS.items():
        formula = _outside_quotes(pattern, ours, formula)
    return formula


def _outside_quotes(pattern: str, template: str, text: str) -> str:
    def replace(found: re.Match[str]) -> str:
        return found["quoted"] or found.expand(template)

    return re.sub(rf"(?P<quoted>{_QUOTED})|(?<![\w.]){pattern}", replace, text)
