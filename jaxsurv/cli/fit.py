"""`jaxsurv fit`."""

from dataclasses import fields, replace
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer import Option

import jaxsurv
from jaxsurv.cli import flags, shell
from jaxsurv.errors import DataError

if TYPE_CHECKING:
    from jaxsurv.core.estimators.base import Estimator
    from jaxsurv.core.taper import AnyTaper

_TAPER_FORMS = "'none', 'lower=1,upper=4' (rows at risk) or 'c=0.1,lam=0.05' (the paper's)"


def fit(
    data: flags.Data,
    formula: Annotated[str, Option(help="The covariates, such as 'age + sex'.")],
    time: flags.Time,
    event: flags.Event = None,
    entry: flags.Entry = None,
    method: Annotated[
        Literal["gehan", "logrank", "peto", "grho"], Option(help="The estimator.")
    ] = "gehan",
    rho: Annotated[float | None, Option(help="For grho: 0 is log-rank, 1 is Peto.")] = None,
    taper: Annotated[str | None, Option(help=f"Fade out small risk sets: {_TAPER_FORMS}.")] = None,
    transform: Annotated[
        Literal["log", "log10", "identity"], Option(help="The model's time scale.")
    ] = "log",
    weights: flags.Weights = None,
    weight_type: flags.WeightType = "sampling",
    cluster: flags.Cluster = None,
    right_truncation: flags.RightTruncation = None,
    closed_entry: flags.ClosedEntry = False,
    variance: Annotated[Literal["auto", "none"], Option(help="Standard errors.")] = "auto",
    rounded_to: Annotated[
        float | None, Option(help="The unit that times were rounded up to; each is spread over it.")
    ] = None,
    seed: Annotated[int, Option(help="Makes that spreading repeatable.")] = 0,
    event_value: flags.EventValue = None,
    missing: flags.Missing = "raise",
    delimiter: flags.Delimiter = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    json: flags.Json = False,
) -> None:
    """Fit an accelerated failure time model."""
    with shell.messages_to_stderr():
        result = jaxsurv.aft(
            shell.read(data, delimiter, decimal, encoding),
            formula,
            time=time,
            event=event,
            entry=entry,
            method=_estimator(method, rho=rho, taper=taper),
            transform=transform,
            weights=weights,
            weight_type=weight_type,
            cluster=cluster,
            right_truncation=right_truncation,
            closed_entry=closed_entry,
            variance=None if variance == "none" else "auto",
            rounded_to=rounded_to,
            seed=seed,
            event_value=event_value,
            missing=missing,
        )
    if json:
        names = ("intercept", "n", "events", "converged", "transform", "warnings")
        facts = {name: getattr(result, name) for name in names}
        shell.print_json({**result.summary().to_dict(), **facts, "method": method})
    else:
        typer.echo(replace(result, warnings=()))  # they have gone to standard error
    if not result.converged:
        raise typer.Exit(shell.FAILED_FIT)


def _estimator(method: str, **given: Any) -> "Estimator":
    from jaxsurv.regression.methods import BY_NAME

    kind = BY_NAME[method]
    settings = {name: value for name, value in given.items() if value is not None}
    for name in settings.keys() - {field.name for field in fields(kind)}:
        raise DataError(f"--{name} does not apply to --method {method}.")
    try:
        if "taper" in settings:
            settings["taper"] = _taper(settings["taper"])
        return kind(**settings)
    except ValueError as error:
        raise DataError(str(error)) from None


def _taper(text: str) -> "AnyTaper | None":
    if text == "none":
        return None
    try:
        pairs = (part.split("=") for part in text.split(","))
        settings = {name.strip(): float(value) for name, value in pairs}
    except ValueError:
        settings = {}
    if settings.keys() == {"c", "lam"}:
        return jaxsurv.core.PaperTaper(**settings)
    if settings.keys() == {"lower", "upper"}:
        return jaxsurv.core.Taper(**settings)
    raise DataError(f"--taper must look like {_TAPER_FORMS}, not {text!r}.")
