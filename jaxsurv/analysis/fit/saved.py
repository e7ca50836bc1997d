"""A fit's record to and from its file."""

import os
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from jaxsurv import core
from jaxsurv.analysis.fit.record import FitRecord
from jaxsurv.analysis.prediction.baseline import Baseline, Perturbations
from jaxsurv.analysis.prediction.predictor import Predictor
from jaxsurv.core.estimators.base import is_estimator
from jaxsurv.design.formula.saved import spec_from_saved, spec_to_json
from jaxsurv.errors import DataError
from jaxsurv.io.saved import file
from jaxsurv.io.saved.schema import SavedFit
from jaxsurv.runtime.progress import progress


@progress("Saving")
def save_record(fit: FitRecord, path: str | os.PathLike[str]) -> None:
    method, predictor = file.to_json(fit.method), fit.with_estimates().predictor
    curve, perturbed = predictor.baseline.curve, predictor.perturbations
    content = {
        "method": method,
        "formula": spec_to_json(predictor.spec),
        "transform": fit.transform,
        "time": fit.time,
        "n": fit.n,
        "events": fit.events,
        "description": fit.description,
        "notes": fit.notes,
        "warnings": fit.anonymous_warnings,
        "coef": _listed(fit.coef),
        "intercept": fit.intercept,
        "cov": _listed(fit.cov),
        "df": _listed(fit.df),
        "replicates": None if fit.replicates is None else _listed(fit.replicates),
        "centre": _listed(predictor.baseline.centre),
        "curve": {name: _listed(values) for name, values in vars(curve).items()},
        "perturbations": perturbed and {k: _listed(v) for k, v in vars(perturbed).items()},
    }
    file.write(path, content)


def load_record(path: str | os.PathLike[str]) -> FitRecord:
    content = file.read(path)
    try:
        return _restored(SavedFit.model_validate(content))
    except ValidationError as error:
        first = error.errors()[0]
        reason = f"{'.'.join(map(str, first['loc'][:2])) or 'content'}: {first['msg']}"
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        reason = str(error)
    raise DataError(f"{os.fspath(path)!r} is damaged ({reason}). Save it again.")


def _listed(values: Any) -> Any:
    array = np.asarray(values, float)
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()


def _restored(saved: SavedFit) -> FitRecord:
    spec, method = spec_from_saved(saved.formula), file.from_json(saved.method)
    if not is_estimator(method):
        raise ValueError("its method is no estimator")
    terms, curve, drawn = pd.Index(spec.terms, name="term"), saved.curve, saved.perturbations
    start = -np.inf if curve.start is None else curve.start
    steps: Any = map(np.array, (curve.residuals, curve.levels, start, curve.end))
    base, perturbed = Baseline(np.array(saved.centre), core.ResidualCurve(*steps)), None
    if drawn is not None:
        perturbed = Perturbations(*map(np.array, (drawn.moves, drawn.grid, drawn.changes)))
    cov = pd.DataFrame(saved.cov, terms, terms, float)
    df = pd.Series(saved.df, terms, float, "df")
    return FitRecord(
        coef=pd.Series(saved.coef, terms, name="coef"),
        cov=cov,
        df=df if cov.isna().all(axis=None) else df.fillna(np.inf),
        intercept=saved.intercept,
        converged=True,
        n=saved.n,
        events=saved.events,
        method=method,
        transform=saved.transform,
        warnings=tuple(saved.warnings),
        replicates=pd.DataFrame(saved.replicates, None, terms, float) if saved.replicates else None,
        context=None,
        predictor=Predictor(
            spec, saved.transform, np.array(saved.coef), lambda: base, lambda _: perturbed
        ),
        profiles=None,
        kind="normal",
        time=saved.time,
        description=saved.description,
        notes=tuple(saved.notes),
        anonymous_warnings=tuple(saved.warnings),
    )
