"""Words and numbers for messages and reports."""

import difflib
import math
import unicodedata
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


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


def plain(value: object) -> str:
    """A level or a value, for a label: text with no quotes, and a number with few digits."""
    return number(value) if isinstance(value, float) else str(value)


def name_rows(rows: "pd.Series[Any] | pd.DataFrame", chosen: Any = None) -> str:
    """ "rows 1 and 4", by index label. The command line labels rows by their line in the file."""
    labels = rows.index if chosen is None else rows.index[chosen]
    noun = rows.index.name if rows.index.name in ("line", "sheet row") else "row"
    return naming(str(noun), labels[:8].tolist(), total=len(labels))


def naming(noun: str, labels: Sequence[object], *, total: int | None = None) -> str:
    """ "column 'age'", or "columns 'age' and 'sex'". The `labels` may be the first of `total`."""
    plural = (len(labels) if total is None else total) > 1
    return f"{noun}{'s' * plural} {listing(map(quoted, labels), total=total)}"


def name_values(values: Iterable[Any]) -> str:
    return listing(map(quoted, dict.fromkeys(values)), most=5)


def count(how_many: float, noun: str) -> str:
    return f"{how_many:,.0f} {noun}{'' if how_many == 1 else 's'}"


def number(value: float, *, digits: int = 4) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e12 else f"{value:.{digits}g}"


def percent(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def p_value(value: float) -> str:
    return "<0.0001" if value < 1e-4 else number(value, digits=2)


def p_clause(value: float) -> str:
    return "p < 0.0001" if value < 1e-4 else f"p = {p_value(value)}"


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
