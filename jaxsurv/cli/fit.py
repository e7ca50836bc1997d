"""`jaxsurv fit`."""

import shlex
from dataclasses import replace
from typing import Annotated, Any, Literal

import typer
from typer import Option

import jaxsurv
from jaxsurv.cli import flags, methods, shell
from jaxsurv.display import as_text
from jaxsurv.text import number, table


def fit(
    context: typer.Context,
    data: flags.Data,
    formula: Annotated[str, Option(help="The covariates, such as 'age + sex'.")],
    time: flags.Time,
    event: flags.Event = None,
    entry: flags.Entry = None,
    method: methods.Method = "gehan",
    rho: methods.Rho = None,
    c: methods.Clip = None,
    location: methods.Location = None,
    knots: methods.Knots = None,
    folds: methods.Folds = None,
    tails: methods.Tails = None,
    split: methods.Split = None,
    bandwidth: methods.Bandwidth = None,
    measure: methods.Measure = None,
    curve_weights: methods.CurveWeights = None,
    score: methods.Score = None,
    taper: methods.Taper = None,
    transform: Annotated[
        Literal["log", "log10", "identity"], Option(help="The model's time scale.")
    ] = "log",
    weights: flags.Weights = None,
    weight_type: flags.WeightType = "sampling",
    cluster: flags.Cluster = None,
    left_censored: flags.LeftCensored = None,
    right_truncation: flags.RightTruncation = None,
    closed_entry: flags.ClosedEntry = False,
    variance: Annotated[
        Literal["auto", "bootstrap", "none"], Option(help="Standard errors.")
    ] = "auto",
    replicates: Annotated[int | None, Option(help="How many bootstrap replicates.")] = None,
    resampling: Annotated[
        Literal["exponential", "multinomial"], Option(help="The bootstrap's weights.")
    ] = "exponential",
    rounded_to: Annotated[
        float | None, Option(help="The unit that times were rounded up to; each is spread over it.")
    ] = None,
    seed: Annotated[int, Option(help="Makes all that is random repeatable.")] = 0,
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
    score_intervals: Annotated[
        bool, Option("--score-intervals", help="Also invert the score test.")
    ] = False,
    save: Annotated[str | None, Option(metavar="FILE", help="Save the fit, as JSON.")] = None,
    check: Annotated[
        bool, Option("--check", help="Refit by a second method, and check the model.")
    ] = False,
    report: Annotated[
        str | None,
        Option(metavar="FILE", help="Write the table, checks and figures as one HTML page."),
    ] = None,
    json: flags.Json = False,
) -> None:
    """Fit an accelerated failure time model."""
    settings = {
        "rho": rho,
        "c": c,
        "location": location,
        "knots": knots,
        "folds": folds,
        "tails": tails,
        "split": split,
        "bandwidth": bandwidth,
        "measure": measure,
        "curve_weights": curve_weights,
        "score": score,
        "taper": taper,
    }
    with shell.messages_to_stderr():
        result = jaxsurv.aft(
            shell.read(data, sheet, header_line, delimiter, decimal, encoding, missing_marks),
            formula,
            time=time,
            event=event,
            entry=entry,
            method=methods.estimator(method, settings),
            transform=transform,
            weights=weights,
            weight_type=weight_type,
            cluster=cluster,
            left_censored=left_censored,
            right_truncation=right_truncation,
            closed_entry=closed_entry,
            variance=None if variance == "none" else variance,
            replicates=replicates,
            resampling=resampling,
            rounded_to=rounded_to,
            seed=seed,
            event_value=event_value,
            missing=missing,
            origin=origin,
            unit=unit,
            date_format=date_format,
        )
        ends: dict[Any, Any] = {}
        if score_intervals and result.converged:
            ends |= result.score_interval().add_prefix("score_").to_dict()
        if result.replicates is not None:
            ends |= result.conf_int(kind="percentile").add_prefix("percentile_").to_dict()
        if save is not None and result.converged:
            result.save(save)
        checks = None
        if (check or report is not None) and result.converged:
            checks = result.check()._reworded(shell.as_flags)
        if checks is not None and report is not None:
            from jaxsurv.reports.page import write_report

            write_report(result, checks, report, call=_command(context))
    if json:
        names = ("intercept", "n", "events", "converged", "transform", "warnings")
        facts = {name: getattr(result, name) for name in names}
        if result.replicates is not None:
            facts["failed_replicates"] = int(result.replicates.iloc[:, 0].isna().sum())
        if checks is not None:
            facts["checks"] = checks.summary().to_dict("index")
        if checks is not None and checks.comparison is not None:
            second = checks.comparison.tests.index[0]
            facts["comparison"] = {
                "method": second,
                **checks.comparison.slopes.loc[second].to_dict(),
            }
        if checks is not None and checks.summary()["status"]["terms"] != "not run":
            facts["term_tests"] = result.term_tests().to_dict()
        shell.print_json({**result.summary().to_dict(), **ends, **facts, "method": method})
    else:
        typer.echo(replace(result, warnings=()))  # they have gone to standard error
        if ends:
            columns = {str(end): [*map(number, by_term.values())] for end, by_term in ends.items()}
            typer.echo("\n" + table({"term": list(result.coef.index), **columns}))
        if checks is not None:
            typer.echo(f"\n{checks if check else as_text([checks._overview()])}")
    if not result.converged:
        raise typer.Exit(shell.FAILED_FIT)


def _command(context: typer.Context) -> str:
    """The command line, less the flags that were left at their defaults."""
    words = ["jaxsurv", "fit", context.params["data"]]
    for flag in context.command.params:
        value = context.params[str(flag.name)]
        if flag.name != "data" and value != flag.default:
            for one in value if isinstance(value, list | tuple) else [value]:
                words += [flag.opts[0]] if one is True else [flag.opts[0], str(one)]
    return shlex.join(words)
