"""`jaxsurv predict`."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

import jaxsurv
from jaxsurv.cli import flags, shell
from jaxsurv.errors import warn
from jaxsurv.io.tables.options import FileOptions
from jaxsurv.text import count, quoted

if TYPE_CHECKING:
    import pandas as pd


def predict(
    fit: flags.SavedFit,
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
    alpha: flags.Alpha = 0.05,
    tail: Annotated[
        Literal["nan", "flat"], Option(help="'flat' holds a curve at its last value.")
    ] = "nan",
    *,
    file_options: FileOptions,
) -> None:
    """Predict for new rows from a saved fit. Prints the rows and their predictions as CSV."""
    model = jaxsurv.load_fit(fit)
    new = shell.read(data, file_options)
    options: dict[str, Any] = {"intervals": intervals, "alpha": alpha, "tail": tail}
    options["given"] = reached = shell.time_or_column(given)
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
        ratios = model.time_ratios(new, reference, *asked, given=reached, alpha=alpha)
        for q in ratios["estimate"]:
            limits = ratios.xs(q, axis=1, level="q")
            found[f"time_ratio_{quoted(q)}"] = limits if intervals else limits["estimate"]
    rows = _answered(new, next(iter(found.values())).index)
    shell.print_csv(shell.beside(rows, _columns(found)))


def _answered(new: "pd.DataFrame", index: "pd.Index[Any]") -> "pd.DataFrame":
    """The rows; or if they were paths, a column of their subjects."""
    from jaxsurv.design.columns import find_column

    if index.name == new.index.name and index.equals(new.index):
        return new
    subjects = index.to_frame(name=find_column(str(index.name), list(new)))
    digits = new.attrs.get("digits", {})
    subjects.attrs["digits"] = {name: digits[name] for name in subjects if name in digits}
    return subjects


def _columns(found: dict[str, Any]) -> dict[str, Any]:
    columns = {}
    for name, values in found.items():
        parts = {"estimate": values} if values.ndim == 1 else values
        for part in parts:
            columns[name if part == "estimate" else f"{name}_{part}"] = parts[part]
    if unknown := sum(int(column.isna().sum()) for column in columns.values()):
        warn(f"Left empty: {count(unknown, 'value')} beyond the last time that the data show.")
    return columns
