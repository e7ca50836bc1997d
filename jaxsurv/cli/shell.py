"""Input, output and exit status."""

import csv
import io
import json
import math
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import typer

from jaxsurv import datasets
from jaxsurv.errors import ConvergenceWarning, DataError, DataWarning
from jaxsurv.io.tables.options import FileOptions
from jaxsurv.options import spelt_as_flags
from jaxsurv.render.blocks import paragraph
from jaxsurv.render.export import spreadsheet_text
from jaxsurv.text import listing

if TYPE_CHECKING:
    import pandas as pd

BAD_INPUT = 2
FAILED_FIT = 3


def read(data: str, options: FileOptions) -> "pd.DataFrame":
    """A file wins over a bundled data set of the same name."""
    from jaxsurv.io.tables.files import read_lines

    path = os.path.expanduser(data)
    if not os.path.isfile(path) and data in datasets.names():
        if options != FileOptions():
            raise DataError(f"{data!r} is a bundled data set. Leave out the flags that read files.")
        return datasets.load(data)
    if not os.path.exists(path):
        raise DataError(
            f"There is no file {data!r}. The bundled data sets are {listing(datasets.names())}."
        )
    if options.delimiter in ("tab", r"\t"):  # a tab is hard to type
        options = replace(options, delimiter="\t")
    return read_lines(path, options)


def keep_all_characters() -> None:
    """A file or a pipe gets UTF-8. A terminal gets escapes for what it cannot show."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")


@contextmanager
def messages_to_stderr() -> Iterator[None]:
    """Prints warnings and a `DataError` plainly, with options as flags. The error ends the run."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            typer.echo(paragraph(f"Warning: {message}"), err=True)

    with warnings.catch_warnings(), spelt_as_flags():
        warnings.simplefilter("always", DataWarning)
        warnings.simplefilter("always", ConvergenceWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            yield
        except DataError as error:
            typer.echo(paragraph(f"Error: {error}"), err=True)
            raise typer.Exit(BAD_INPUT) from None


def time_or_column(given: str | None) -> float | str | None:
    try:
        return None if given is None else float(given)
    except ValueError:
        return given


def save_plot(draw: Callable[[], Any], path: str | None) -> None:
    if path is not None:
        from jaxsurv.render.figures.canvas import save

        save(draw, path)


def beside(rows: "pd.DataFrame", columns: dict[str, Any]) -> "pd.DataFrame":
    """The rows as their file had them, with any leading zeros, and then the new columns."""
    if taken := [name for name in columns if name in rows]:
        raise DataError(f"The data already have a column {taken[0]!r}. Rename or remove it.")
    padded = {
        name: rows[name].map(f"{{:0{digits}.0f}}".format, na_action="ignore")
        for name, digits in rows.attrs.get("digits", {}).items()
        if (rows[name].dropna() % 1 == 0).all()
    }
    return rows.assign(**columns, **padded)


def print_csv(table: "pd.DataFrame") -> None:
    cells = table.astype(object).where(table.notna(), "")
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(spreadsheet_text, table.columns))
    writer.writerows(map(spreadsheet_text, row) for row in cells.itertuples(index=False, name=None))


def print_json(content: Any) -> None:
    """Strict JSON: a number that is not finite becomes null."""

    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {str(key): strict(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [strict(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    typer.echo(json.dumps(strict(content), indent=2, allow_nan=False))
