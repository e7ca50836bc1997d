"""Words and tables for messages and reports."""

import difflib
import math
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

_WIDTH = 88


def listing(items: Iterable[object], *, most: int = 8, total: int | None = None) -> str:
    """ "a, b and c". A long list is cut short, and says how many more of `total` there are."""
    words = [str(item) for item in items]
    more = (len(words) if total is None else total) - most
    if more > 0:
        return f"{', '.join(words[:most])} and {more:,} more"
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else "".join(words)


def quoted(value: object) -> str:
    """Text in quotes and numbers bare, as a user would type them."""
    if isinstance(value, str):
        return repr(str(value))
    return number(value, digits=10) if isinstance(value, float) else str(value)


def count(how_many: float, noun: str) -> str:
    return f"{how_many:,.0f} {noun}{'' if how_many == 1 else 's'}"


def number(value: float, *, digits: int = 4) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e12 else f"{value:.{digits}g}"


def p_value(value: float) -> str:
    return "<0.0001" if value < 1e-4 else number(value, digits=2)


def suggestion(wanted: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or failing that lists them."""
    known = list(known)
    names = {_bare(name): name for name in known}
    close = difflib.get_close_matches(_bare(wanted), names, n=1)
    if close:
        return f"Did you mean {quoted(names[close[0]])}?"
    return f"The choices are {listing(map(quoted, known), most=20)}."


def _bare(name: object) -> str:
    """Without case or accents, which are the commonest slips."""
    letters = unicodedata.normalize("NFKD", str(name).casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def paragraph(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_long_words=False, break_on_hyphens=False)


def table(columns: Mapping[str, Sequence[str]]) -> str:
    """Columns of text under their titles: the first aligned left, the others right."""
    cells = [[title, *column] for title, column in columns.items()]
    padded = [
        [(cell.rjust if place else cell.ljust)(max(map(len, column))) for cell in column]
        for place, column in enumerate(cells)
    ]
    return "\n".join("  ".join(line) for line in zip(*padded, strict=True))
