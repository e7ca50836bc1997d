"""`jaxsurv fit`."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import typer
from typer import Option

import jaxsurv
from jaxsurv.cli import flags, methods, shell
from jaxsurv.text import number, table


def fit(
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
    if json:
        names = ("intercept", "n", "events", "converged", "transform", "warnings")
        facts = {name: getattr(result, name) for name in names}
        if result.replicates is not None:
            facts["failed_replicates"] = int(result.replicates.iloc[:, 0].isna().sum())
        shell.print_json({**result.summary().to_dict(), **ends, **facts, "method": method})
    else:
        typer.echo(replace(result, warnings=()))  # they have gone to standard error
        if ends:
            columns = {str(end): [*map(number, by_term.values())] for end, by_term in ends.items()}
            typer.echo("\n" + table({"term": list(result.coef.index), **columns}))
    if not result.converged:
        raise typer.Exit(shell.FAILED_FIT)
