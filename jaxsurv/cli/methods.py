"""The flags that choose an estimator and its settings."""

from dataclasses import fields
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

import jaxsurv
from jaxsurv.errors import DataError

if TYPE_CHECKING:
    from jaxsurv.core.estimators.base import Estimator

_TAPER_FORMS = (
    "'none'; for ranks 'lower=1,upper=4' (rows at risk) or 'c=0.1,lam=0.05' (the paper's); "
    "for M-estimators 'c=0,d=0' or either alone"
)

Name = Literal[
    "gehan",
    "logrank",
    "peto",
    "grho",
    "buckley-james",
    "huber",
    "adaptive",
    "adaptive-rank",
    "weighted-least-squares",
    "min-distance",
    "ren-gu",
]
Method = Annotated[Name, Option(help="The estimator.")]
Rho = Annotated[float | None, Option(help="For grho: 0 is log-rank, 1 is Peto.")]
Clip = Annotated[
    float | None, Option("--c", help="For huber and ren-gu: a fixed point at which to clip.")
]
Location = Annotated[float | None, Option(help="For huber: a fixed centre of the residuals.")]
Knots = Annotated[
    str | None, Option(help="For adaptive: a number of knots, or penalised, jin, cv or loo.")
]
Folds = Annotated[int | None, Option(help="For adaptive with --knots cv: the number of folds.")]
Tails = Annotated[Literal["straight", "zero"] | None, Option(help="For adaptive: the spline's.")]
Split = Annotated[bool | None, Option("--split", help="For adaptive: split the sample.")]
Bandwidth = Annotated[float | None, Option(help="For adaptive-rank: the kernel's half-width.")]
Measure = Annotated[
    Literal["lebesgue", "estimated"] | None,
    Option(help="For min-distance: criterion (11) or (23)."),
]
CurveWeights = Annotated[
    Literal["whitened", "paper"] | None, Option(help="For min-distance: the curves' weights.")
]
Score = Annotated[Literal["huber", "buckley-james"] | None, Option(help="For ren-gu: the score.")]
Taper = Annotated[str | None, Option(help=f"Fade out small risk sets: {_TAPER_FORMS}.")]


def estimator(method: str, flags: dict[str, Any]) -> "Estimator":
    from jaxsurv.regression.methods import BY_NAME

    kind = BY_NAME[method]
    settings = {name: value for name, value in flags.items() if value is not None}
    if method == "ren-gu":
        settings["score"] = estimator(
            settings.get("score", "huber"), {"c": settings.pop("c", None)}
        )
    if unknown := sorted(settings.keys() - {field.name for field in fields(kind)}):
        raise DataError(f"--{unknown[0].replace('_', '-')} does not apply to --method {method}.")
    if "folds" in settings and settings.get("knots") != "cv":
        raise DataError("--folds applies only with --knots cv.")
    try:
        if settings.get("knots", "").isdecimal():
            settings["knots"] = int(settings["knots"])
        if "taper" in settings:
            settings["taper"] = _taper(settings["taper"])
        return kind(**settings)
    except ValueError as error:
        raise DataError(str(error)) from None
    except TypeError:
        raise DataError(f"That --taper is not for {method}. It can be {_TAPER_FORMS}.") from None


def _taper(text: str) -> object:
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
    if settings and settings.keys() <= {"c", "d"}:
        return jaxsurv.core.MTaper(**settings)
    raise DataError(f"--taper must look like {_TAPER_FORMS}; not {text!r}.")
