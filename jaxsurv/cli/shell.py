"""Input, output and exit status."""

import json
import math
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import typer

from jaxsurv import datasets
from jaxsurv.cli import cache
from jaxsurv.errors import ConvergenceWarning, DataError, DataWarning
from jaxsurv.io.tables.options import FileOptions
from jaxsurv.options import gathered, spelt_as_flags
from jaxsurv.text import listing, paragraph

if TYPE_CHECKING:
    import pandas as pd

BAD_INPUT = 2
FAILED_FIT = 3
INTERRUPTED = 130

# Messages name Python keywords. Quoted text is the user's own, and is matched only to be skipped.
_KEYWORD = re.compile(
    r"""(?<!\w)'[^']*'(?!\w)
    | \b(?P<flag>missing|transform|weight_type|event_value|decimal|start|encoding
        |origin|unit|date_format|sheet|header_line|delimiter|time|method|variance|resampling|given)
      =(?:"(?P<word>[^"]*)")?
    | \b(?P<bare>rounded_to|min_at_risk|left_censored|right_truncation|event_value
        |date_format|header_line|missing_marks)\b
    | ^(?P<subject>unit|delimiter)(?=\ must\ be)
    | (?<=[Ss]et\ )(?P<set>start|delimiter|encoding|origin|sheet)\b""",
    re.VERBOSE,
)


def read(
    data: str,
    sheet: str | None,
    header_line: int | None,
    delimiter: str | None,
    decimal: str | None,
    encoding: str | None,
    missing_marks: list[str] | None = None,
) -> "pd.DataFrame":
    """A file wins over a bundled data set of the same name."""
    from jaxsurv.io.tables.files import read_lines

    path = os.path.expanduser(data)
    if not os.path.isfile(path) and data in datasets.names():
        options = (sheet, header_line, delimiter, decimal, encoding, missing_marks)
        if any(option is not None for option in options):
            raise DataError(f"{data!r} is a bundled data set. Leave out the flags that read files.")
        return datasets.load(data)
    if not os.path.exists(path):
        raise DataError(
            f"There is no file {data!r}. The bundled data sets are {listing(datasets.names())}."
        )
    delimiter = "\t" if delimiter in ("tab", r"\t") else delimiter  # a tab is hard to type
    return read_lines(path, gathered(FileOptions, locals()))


@contextmanager
def messages_to_stderr() -> Iterator[None]:
    """Prints warnings and a `DataError` plainly. The latter ends the command."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: Any) -> None:
        if str(message) not in shown and not cache.dealt_with(str(message)):
            shown.add(str(message))
            typer.echo(paragraph(f"Warning: {as_flags(str(message))}"), err=True)

    with warnings.catch_warnings(), spelt_as_flags():
        warnings.simplefilter("always", DataWarning)
        warnings.simplefilter("always", ConvergenceWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            yield
        except DataError as error:
            typer.echo(paragraph(f"Error: {as_flags(str(error))}"), err=True)
            raise typer.Exit(BAD_INPUT) from None
        except KeyboardInterrupt:
            typer.echo("Stopped.", err=True)
            raise typer.Exit(INTERRUPTED) from None


def as_flags(message: str) -> str:
    """Rewrites a cure such as `missing="drop"` as the flag that applies it."""

    def rewrite(match: re.Match[str]) -> str:
        name = match["flag"] or match["bare"] or match["subject"] or match["set"]
        if name is None:
            return match[0]
        flag = "--" + name.replace("_", "-")
        word = match["word"] or ""
        word = f'"{word}"' if " " in word else word
        return f"{flag} {word}" if match["flag"] else flag

    return _KEYWORD.sub(rewrite, message)


def print_json(content: Any) -> None:
    """Strict JSON: a number that is not finite becomes null."""

    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {str(key): strict(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [strict(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    typer.echo(json.dumps(strict(content), indent=2, allow_nan=False))
