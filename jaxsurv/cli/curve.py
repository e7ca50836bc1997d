"""`jaxsurv curve`."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

import jaxsurv
from jaxsurv.api.result import record_of
from jaxsurv.cli import flags, shell
from jaxsurv.design.roles import Roles
from jaxsurv.errors import DataError, warn
from jaxsurv.io.tables.options import FileOptions
from jaxsurv.render.blocks import Heading, as_text, frame_table, table
from jaxsurv.text import quoted

if TYPE_CHECKING:
    from jaxsurv.analysis.curves.logrank import LogRankRecord


def curve(
    data: flags.Data,
    *,
    roles: Annotated[Roles, flags.Without("offset")],
    by: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN", help="Groups, for a curve each and a log-rank test. May be repeated."
        ),
    ] = None,
    rho: Annotated[
        float | None, Option(help="In the test, weight events by survival to this power.")
    ] = None,
    start: Annotated[float | None, Option(help="Condition on reaching this time.")] = None,
    min_at_risk: Annotated[int, Option(help="Ignore events with fewer rows at risk.")] = 1,
    at: Annotated[
        list[float] | None, Option(help="Print survival at this time. May be repeated.")
    ] = None,
    whole: Annotated[bool, Option("--table", help="Print survival at every exit time.")] = False,
    quantile: Annotated[
        list[float] | None,
        Option(help="Print the time by which this share has the event. May be repeated."),
    ] = None,
    restricted_mean: Annotated[
        list[float] | None,
        Option(metavar="HORIZON", help="Print the mean time, up to this horizon. May be repeated."),
    ] = None,
    file_options: FileOptions,
    plot: flags.Plot = None,
    json: flags.Json = False,
) -> None:
    """Estimate survival curves, and test whether they differ within any strata."""
    if at and whole:
        raise DataError("Give --at or --table, not both.")
    asked = roles.strata is not None or rho is not None
    if asked and by is None:
        raise DataError("--strata and --rho are for the log-rank test, whose groups --by names.")
    frame = shell.read(data, file_options)
    options = replace(roles, strata=None).given
    result = jaxsurv.survival_curve(frame, **options, by=by, start=start, min_at_risk=min_at_risk)
    rows = result.at(at) if at else result.table()
    summaries = {
        f"quantile_{quoted(q)}": result.quantile(q, intervals=True) for q in quantile or []
    }
    for horizon in restricted_mean or []:
        summaries[f"restricted_mean_{quoted(horizon)}"] = result.restricted_mean(
            horizon, intervals=True
        )
    shell.save_plot(partial(_plot, result, at or []), plot)
    test, refusal = (None, None) if by is None else _test(frame, roles, by, rho or 0, start)
    if json:
        groups = record_of(result).groups
        medians = dict(zip(groups, record_of(result).medians(), strict=True))
        content = {"median": medians, "curve": rows.to_dict("records"), "warnings": result.warnings}
        for name, limits in summaries.items():
            content[name] = dict(zip(groups, limits.to_dict("records"), strict=True))
        shell.print_json(content if by is None else content | {"logrank": test and _as_json(test)})
    else:
        typer.echo(replace(result, warnings=()))  # they have gone to standard error
        if at or whole:
            typer.echo("\n" + table(frame_table(rows.set_index("group"), time=quoted)))
        for name, limits in summaries.items():
            title = Heading(f"{name.replace('_', ' ').capitalize()}, with 95% limits")
            typer.echo("\n" + as_text([title, frame_table(limits)]))
        if test is not None:
            from jaxsurv.render.curves import logrank_blocks

            typer.echo("\n" + as_text(logrank_blocks(test)))
    if refusal is not None:
        if asked:
            raise DataError(refusal)
        warn(refusal)


def _plot(result: "jaxsurv.SurvivalCurve", at: list[float]) -> Any:
    from jaxsurv.render.figures.curves import observed

    return observed(record_of(result), None, also=at)


def _test(
    frame: Any, roles: Roles, by: list[str], rho: float, start: float | None
) -> tuple["LogRankRecord | None", str | None]:
    """The test, or else why there is none, which must not cost the user the curves."""
    from jaxsurv.analysis.curves.logrank import compare_groups

    try:
        return compare_groups(frame, roles, by, rho, start), None
    except DataError as error:
        return None, f"There is no test of the groups. {error}"


def _as_json(test: "LogRankRecord") -> dict[str, Any]:
    numbers = {name: getattr(test, name) for name in ("statistic", "df", "p_value", "warnings")}
    labels = (", ".join(map(str, row)) for row in test.groups.index.to_frame().itertuples(False))
    return numbers | {"groups": dict(zip(labels, test.groups.to_dict("records"), strict=True))}
