"""`jaxsurv predict`."""

import csv
import sys
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import jaxsurv
from jaxsurv.cli import flags, shell
from jaxsurv.errors import DataError, warn
from jaxsurv.io.tables.options import FileOptions
from jaxsurv.text import count, quoted

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def predict(
    fit: Annotated[str, Argument(help="A file from 'jaxsurv fit --save'.")],
    data: flags.Data,
    quantile: Annotated[
        list[float] | None,
        Option(help="The time by which this share has the event. May be repeated. [default: 0.5]"),
    ] = None,
    times: Annotated[
        list[float] | None,
        Option("--at", "--times", help="The chance of outliving this time. May be repeated."),
    ] = None,
    restricted_mean: Annotated[
        list[float] | None,
        Option(metavar="HORIZON", help="The mean time, up to this horizon. May be repeated."),
    ] = None,
    ratio_to: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="A reference row, for time ratios at each --quantile, or else at the quartiles.",
        ),
    ] = None,
    given: Annotated[
        str | None, Option(metavar="TIME", help="A time known to be outlived, or a column of them.")
    ] = None,
    intervals: Annotated[bool, Option("--intervals", help="Add lower and upper limits.")] = False,
    alpha: Annotated[float, Option(help="One less the intervals' level.")] = 0.05,
    *,
    file_options: FileOptions,
) -> None:
    """Predict for new rows from a saved fit. Prints the rows and their predictions as CSV."""
    model = jaxsurv.load_fit(fit)
    new = shell.read(data, file_options)
    options: dict[str, Any] = {"given": _time(given), "intervals": intervals, "alpha": alpha}
    found = {}
    for time in times or []:
        frame = model.predict_survival(new, time, **options)
        found[f"survival_{quoted(time)}"] = frame.droplevel(1, 1) if intervals else frame[time]
    for q in quantile or ([] if times or restricted_mean or ratio_to else [0.5]):
        found[f"quantile_{quoted(q)}"] = model.predict_quantile(new, q, **options)
    for horizon in restricted_mean or []:
        mean = model.predict_restricted_mean(new, horizon, **options)
        found[f"restricted_mean_{quoted(horizon)}"] = mean
    if ratio_to:
        reference, shares = shell.read(ratio_to, file_options), dict.fromkeys(quantile or ())
        asked = [[*shares]] if shares else []
        ratios = model.time_ratios(new, reference, *asked, given=_time(given), alpha=alpha)
        for q in ratios["estimate"]:
            limits = ratios.xs(q, axis=1, level="q")
            found[f"time_ratio_{quoted(q)}"] = limits if intervals else limits["estimate"]
    _print_csv(_beside(_answered(new, next(iter(found.values())).index), found))


def _answered(new: "pd.DataFrame", index: "pd.Index[Any]") -> "pd.DataFrame":
    """The rows; or if they were paths, a column of their subjects."""
    from jaxsurv.design.columns import find_column

    if index.name == new.index.name and index.equals(new.index):
        return new
    subjects = index.to_frame(name=find_column(str(index.name), list(new)))
    digits = new.attrs.get("digits", {})
    subjects.attrs["digits"] = {name: digits[name] for name in subjects if name in digits}
    return subjects


def _time(given: str | None) -> float | str | None:
    try:
        return None if given is None else float(given)
    except ValueError:
        return given


def _beside(new: "pd.DataFrame", found: dict[str, Any]) -> "pd.DataFrame":
    columns = {}
    for name, values in found.items():
        parts = {"estimate": values} if values.ndim == 1 else values
        for part in parts:
            columns[name if part == "estimate" else f"{name}_{part}"] = parts[part]
    if taken := [name for name in columns if name in new]:
        raise DataError(f"The data already have a column {taken[0]!r}. Rename or remove it.")
    if unknown := sum(int(column.isna().sum()) for column in columns.values()):
        warn(f"Left empty: {count(unknown, 'value')} beyond the last time that the data show.")
    for name, digits in new.attrs.get("digits", {}).items():
        if (new[name].dropna() % 1 == 0).all():
            columns[name] = new[name].map(f"{{:0{digits}.0f}}".format, na_action="ignore")
    return new.assign(**columns)


def _print_csv(table: "pd.DataFrame") -> None:
    """A spreadsheet would run text such as =A1 as a formula. An apostrophe keeps it text."""

    def as_text(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
        return f"'{cell}" if risky else cell

    cells = table.astype(object).where(table.notna(), "")
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(as_text, table.columns))
    writer.writerows(map(as_text, row) for row in cells.itertuples(index=False, name=None))
