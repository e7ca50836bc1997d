"""`jaxsurv curve`."""

from dataclasses import replace
from functools import partial
from typing import Annotated

import typer
from typer import Option

import jaxsurv
from jaxsurv.cli import flags, shell
from jaxsurv.design.roles import Roles
from jaxsurv.errors import DataError
from jaxsurv.io.tables.options import FileOptions
from jaxsurv.render.blocks import frame_table, table
from jaxsurv.text import quoted


def curve(
    data: flags.Data,
    *,
    roles: Roles,
    by: Annotated[str | None, Option(metavar="COLUMN", help="Groups, for a curve each.")] = None,
    start: Annotated[float | None, Option(help="Condition on reaching this time.")] = None,
    min_at_risk: Annotated[int, Option(help="Ignore events with fewer rows at risk.")] = 1,
    at: Annotated[
        list[float] | None, Option(help="Print survival at this time. May be repeated.")
    ] = None,
    whole: Annotated[bool, Option("--table", help="Print survival at every exit time.")] = False,
    file_options: FileOptions,
    plot: Annotated[
        str | None, Option(metavar="FILE", help="Draw the curves, as .png, .svg or .pdf.")
    ] = None,
    json: flags.Json = False,
) -> None:
    """Estimate product-limit survival curves."""
    if at and whole:
        raise DataError("Give --at or --table, not both.")
    frame = shell.read(data, file_options)
    result = jaxsurv.survival_curve(
        frame, **vars(roles), by=by, start=start, min_at_risk=min_at_risk
    )
    rows = result.at(at) if at else result.table()
    if plot is not None:
        from jaxsurv.render.figures.canvas import save

        save(partial(result.plot, times=at or None), plot)
    if json:
        median = result.median()
        medians = {"all": median} if isinstance(median, float) else median.to_dict()
        records = rows.to_dict("records")
        shell.print_json({"median": medians, "curve": records, "warnings": result.warnings})
        return
    typer.echo(replace(result, warnings=()))  # they have gone to standard error
    if at or whole:
        typer.echo("\n" + table(frame_table(rows.set_index("group"), time=quoted)))
