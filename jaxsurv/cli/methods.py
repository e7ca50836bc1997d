"""The flags that choose an estimator and its settings."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Literal

import jaxsurv
from jaxsurv.errors import DataError
from jaxsurv.options import described, option
from jaxsurv.runtime.progress import progress

if TYPE_CHECKING:
    from jaxsurv.core import Estimator

_TAPER_FORMS = (
    "'none'; for ranks 'lower=1,upper=4' (rows at risk) or 'c=0.1,lam=0.05' (the paper's); "
    "for M-estimators 'c=0,d=0' or either alone"
)
_KERNELS = "For adaptive-rank and adaptive-kernel:"


@dataclass(frozen=True)
class MethodFlags:
    method: str = described(
        "The estimator, such as logrank, huber or adaptive. 'jaxsurv methods' lists them all.",
        default="gehan",
        metavar="NAME",
    )
    rho: float | None = described("For grho: 0 is log-rank, 1 is Peto.")
    c: float | None = described("For huber and ren-gu: a fixed point at which to clip.")
    location: float | None = described("For huber: a fixed centre of the residuals.")
    window: str | None = described(
        "For M-estimators: the intercept is the centre of the errors from LOWER to UPPER. Either "
        "may be left out.",
        metavar="LOWER,UPPER",
    )
    knots: str | None = described(
        "For adaptive: a number of knots, or penalised, jin, cv, imputed-cv, loo or other-half."
    )
    most_knots: int | None = described("For adaptive: the most knots that a rule may choose.")
    degree: int | None = described("For adaptive: 1 for a linear spline, or 3 for a cubic.")
    folds: int | None = described("For adaptive with --knots cv or imputed-cv: how many folds.")
    tails: Literal["straight", "zero"] | None = described("For adaptive: the spline's.")
    split: bool | None = described("For the adaptive methods: make two independent halves.")
    bandwidth: float | None = described(f"{_KERNELS} the kernel's half-width.")
    smooth_twice: bool | None = described(f"{_KERNELS} smooth the weight again.")
    measure: str | None = described(
        "For min-distance: lebesgue for criterion (11), estimated for (23), or points t:H(t) of "
        "your own measure, such as '4:0,8:1'."
    )
    end: float | None = described("For min-distance: the residual at which the integral stops.")
    curve_formula: str | None = described(
        "For min-distance: a formula for the columns that weight the curves."
    )
    curve_weights: Literal["whitened", "paper"] | None = described(
        "For min-distance: the curves' weights."
    )
    score: Literal["huber", "buckley-james"] | None = described("For ren-gu: the score.")
    taper: str | None = described(f"Fade out small risk sets: {_TAPER_FORMS}.")


@progress("Starting")
def estimator(flags: MethodFlags) -> "Estimator":
    from jaxsurv.analysis.fit.methods import as_estimator

    settings = {name: value for name, value in vars(flags).items() if value is not None}
    if flags.measure is not None:
        settings["measure"] = _measure(flags.measure)
    kind = type(as_estimator(method := settings.pop("method")))
    known = {one.name for one in fields(kind)}
    if "score" in known:
        inner = MethodFlags(flags.score or "huber", c=settings.pop("c", None))
        settings["score"] = estimator(inner)
    if unknown := sorted(settings.keys() - known):
        raise DataError(f"{option(unknown[0])} does not apply to --method {method}.")
    if "folds" in settings and settings.get("knots") not in ("cv", "imputed-cv"):
        raise DataError("--folds applies only with --knots cv or imputed-cv.")
    try:
        if settings.get("knots", "").isdecimal():
            settings["knots"] = int(settings["knots"])
        if "window" in settings:
            settings["window"] = _window(settings["window"])
        if "taper" in settings:
            settings["taper"] = _taper(settings["taper"])
        return kind(**settings)
    except ValueError as error:
        raise DataError(str(error)) from None
    except TypeError:
        raise DataError(f"That --taper is not for {method}. It can be {_TAPER_FORMS}.") from None


def _measure(text: str) -> object:
    if text in ("lebesgue", "estimated"):
        return text
    try:
        return [(float(t), float(h)) for t, h in (point.split(":") for point in text.split(","))]
    except ValueError:
        raise DataError(
            "--measure must be one of lebesgue, estimated, or points t:H(t) such as 4:0,8:1; "
            f"not {text!r}."
        ) from None


def _window(text: str) -> list[float | None]:
    try:
        lower, upper = (float(end) if end.strip() else None for end in text.split(","))
    except ValueError:
        raise DataError(f"--window must look like -1,1.5 or ,1.5; not {text!r}.") from None
    return [lower, upper]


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
