"""Users' text, made safe for a spreadsheet and for LaTeX."""

import re
from typing import Any

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_NUMBER = re.compile(r"-\d+(\.\d+)?")
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    # After the end of a line, LaTeX would read these as its options.
    **{sign: f"{{{sign}}}" for sign in "[*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
}


def spreadsheet_text(cell: Any) -> Any:
    """A spreadsheet would run text such as =A1 as a formula. An apostrophe keeps it text."""
    risky = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{cell}" if risky and not _NUMBER.fullmatch(cell) else cell


def latex_text(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    text = "".join(_LATEX.get(sign, sign if sign.isprintable() else " ") for sign in cell)
    return re.sub(r"-(?=-)", "-{}", text)  # two hyphens would be set as a dash
