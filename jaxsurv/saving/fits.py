"""A fit to and from the content of its file."""

import os
from typing import Any, get_args

import numpy as np
import pandas as pd

from jaxsurv import core
from jaxsurv.core.estimators.base import Estimator
from jaxsurv.design.formula.spec import Recipe
from jaxsurv.errors import DataError
from jaxsurv.prediction.law import Baseline, Perturbations
from jaxsurv.prediction.predictor import Predictor
from jaxsurv.regression.result import AFTFit
from jaxsurv.regression.scale import Transform
from jaxsurv.saving import envelope, estimators


def save_fit(fit: AFTFit, path: str | os.PathLike[str]) -> None:
    method, predictor = estimators.to_json(fit.method), fit._sound_predictor()
    curve, perturbed = predictor.baseline.curve, predictor.perturbations
    content = {
        "method": method,
        "formula": predictor.recipe.to_json(),
        "transform": fit.transform,
        "time": fit._time,
        "n": fit.n,
        "events": fit.events,
        "description": fit._description,
        "notes": fit._notes,
        "warnings": fit._anonymous_warnings,
        "coef": _listed(fit.coef),
        "intercept": fit.intercept,
        "cov": _listed(fit.cov),
        "df": _listed(fit.df),
        "replicates": None if fit.replicates is None else _listed(fit.replicates),
        "centre": _listed(predictor.baseline.centre),
        "curve": {name: _listed(values) for name, values in vars(curve).items()},
        "perturbations": perturbed and {k: _listed(v) for k, v in vars(perturbed).items()},
    }
    envelope.write(path, content)


def load_fit(path: str | os.PathLike[str]) -> AFTFit:
    """Opens what `AFTFit.save` wrote. It reports and predicts; what needs the rows says so.

    Raises:
        DataError: The file is missing, damaged, no saved fit, or from a newer jaxsurv.
    """
    content = envelope.read(path)
    try:
        return _restored(content)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise DataError(f"{os.fspath(path)!r} is damaged ({error}). Save it again.") from None


def _listed(values: Any) -> Any:
    """JSON has no NaN or infinity. Null stands for the one that each field can hold."""
    array = np.asarray(values, float)
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()


def _restored(saved: dict[str, Any]) -> AFTFit:
    recipe, method = Recipe.from_json(saved["formula"]), estimators.from_json(saved["method"])
    terms = pd.Index(recipe.terms, name="term")
    p = len(terms)
    texts = [saved["time"], saved["description"], *saved["notes"], *saved["warnings"]]
    _require(all(isinstance(text, str) for text in texts), "text")
    _require(type(saved["notes"]) is type(saved["warnings"]) is list, "text")
    _require(isinstance(method, Estimator), "method")
    _require(saved["transform"] in get_args(Transform), "transform")

    coef, cov = _array(saved, "coef", p), _array(saved, "cov", p, p, null=np.nan)
    _require(not (np.diag(cov) < 0).any(), "cov")
    baseline = Baseline(_array(saved, "centre", p), _curve(saved["curve"]))
    perturbed = saved["perturbations"] and _perturbations(saved["perturbations"], p)
    replicates = None
    if saved["replicates"] is not None:
        replicates = pd.DataFrame(_array(saved, "replicates", -1, p, null=np.nan), columns=terms)
    df = _array(saved, "df", p, null=np.nan if np.isnan(cov).all() else np.inf)
    return AFTFit(
        coef=pd.Series(coef, terms, name="coef"),
        cov=pd.DataFrame(cov, terms, terms),
        df=pd.Series(df, terms, name="df"),
        intercept=None if saved["intercept"] is None else float(_array(saved, "intercept")),
        converged=True,
        n=int(saved["n"]),
        events=int(saved["events"]),
        method=method,
        transform=saved["transform"],
        warnings=tuple(saved["warnings"]),
        replicates=replicates,
        _model=None,
        _predictor=Predictor(
            recipe, saved["transform"], coef, lambda: baseline, lambda _: perturbed or None
        ),
        _time=saved["time"],
        _description=saved["description"],
        _notes=tuple(saved["notes"]),
        _anonymous_warnings=tuple(saved["warnings"]),
    )


def _curve(saved: dict[str, Any]) -> core.ResidualCurve:
    residuals = _array(saved, "residuals", -1)
    levels = _array(saved, "levels", len(residuals))
    falling = (np.diff(levels, prepend=1, append=0) <= 0).all()
    _require(falling and (np.diff(residuals) > 0).all(), "curve")
    start, end = _array(saved, "start", null=-np.inf), _array(saved, "end")
    return core.ResidualCurve(residuals, levels, start, end)


def _perturbations(saved: dict[str, Any], slopes: int) -> Perturbations:
    moves, grid = _array(saved, "moves", -1, slopes), _array(saved, "grid", -1)
    return Perturbations(moves, grid, _array(saved, "changes", len(moves), len(grid)))


def _array(saved: dict[str, Any], name: str, *shape: int, null: float | None = None) -> Any:
    """A length of -1 may be any. Nulls are refused unless they have a meaning."""
    array = np.array(saved[name], float)
    gaps = np.isnan(array)
    fits = all(wanted in (-1, size) for wanted, size in zip(shape, array.shape, strict=False))
    _require(fits and array.ndim == len(shape) and not np.isinf(array).any(), name)
    _require(null is not None or not gaps.any(), name)
    return array if null is None else np.where(gaps, null, array)


def _require(sound: Any, part: str) -> None:
    if not sound:
        raise ValueError(f"its {part} cannot be right")
