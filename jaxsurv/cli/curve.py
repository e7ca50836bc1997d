"""`jaxsurv curve`."""

from dataclasses import replace
from functools import partial
from typing import Annotated

import typer
from typer import Option

import jaxsurv
from jaxsurv.cli import flags, shell
from jaxsurv.errors import DataError
from jaxsurv.text import number, quoted, table


def curve(
    data: flags.Data,
    time: flags.Time,
    event: flags.Event = None,
    entry: flags.Entry = None,
    by: Annotated[str | None, Option(metavar="COLUMN", help="Groups, for a curve each.")] = None,
    start: Annotated[float | None, Option(help="Condition on reaching this time.")] = None,
    min_at_risk: Annotated[int, Option(help="Ignore events with fewer rows at risk.")] = 1,
    at: Annotated[
        list[float] | None, Option(help="Print survival at this time. May be repeated.")
    ] = None,
    whole: Annotated[bool, Option("--table", help="Print survival at every exit time.")] = False,
    weights: flags.Weights = None,
    weight_type: flags.WeightType = "sampling",
    cluster: flags.Cluster = None,
    left_censored: flags.LeftCensored = None,
    right_truncation: flags.RightTruncation = None,
    closed_entry: flags.ClosedEntry = False,
    event_value: flags.EventValue = None,
    missing: flags.Missing = "raise",
    origin: flags.Origin = None,
    unit: flags.Unit = None,
    date_format: flags.DateFormat = None,
    sheet: flags.Sheet = None,
    header_line: flags.HeaderLine = None,
    delimiter: flags.Delimiter = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    missing_marks: flags.MissingMarks = None,
    plot: Annotated[
        str | None, Option(metavar="FILE", help="Draw the curves, as .png, .svg or .pdf.")
    ] = None,
    json: flags.Json = False,
) -> None:
    """Estimate product-limit survival curves."""
    with shell.messages_to_stderr():
        if at and whole:
            raise DataError("Give --at or --table, not both.")
        result = jaxsurv.survival_curve(
            shell.read(data, sheet, header_line, delimiter, decimal, encoding, missing_marks),
            time=time,
            event=event,
            entry=entry,
            by=by,
            start=start,
            min_at_risk=min_at_risk,
            weights=weights,
            weight_type=weight_type,
            cluster=cluster,
            left_censored=left_censored,
            right_truncation=right_truncation,
            closed_entry=closed_entry,
            event_value=event_value,
            missing=missing,
            origin=origin,
            unit=unit,
            date_format=date_format,
        )
        rows = result.at(at) if at else result.table()
        if plot is not None:
            from jaxsurv.figures.files import save

            save(partial(result.plot, times=at or None), plot)
    if json:
        median = result.median()
        medians = {"all": median} if isinstance(median, float) else median.to_dict()
        records = rows.to_dict("records")
        shell.print_json({"median": medians, "curve": records, "warnings": result.warnings})
        return
    typer.echo(replace(result, warnings=()))  # they have gone to standard error
    if at or whole:
        columns = {
            "group": [*map(str, rows.pop("group"))],
            "time": [*map(quoted, rows.pop("time"))],
        }
        columns |= {str(name): [*map(number, values)] for name, values in rows.items()}
        typer.echo("\n" + table(columns))
