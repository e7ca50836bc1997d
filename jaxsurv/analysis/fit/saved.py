"""A fit's record to and from its file."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from jaxsurv import core
from jaxsurv.analysis.fit.profiles import StoredProfile
from jaxsurv.analysis.fit.record import FitRecord
from jaxsurv.analysis.prediction.baseline import Baseline, Perturbations, smooth_steps
from jaxsurv.analysis.prediction.grid import Grid
from jaxsurv.analysis.prediction.predictor import Predictor
from jaxsurv.core.estimators.base import is_estimator
from jaxsurv.design.formula.saved import spec_from_saved, spec_to_json
from jaxsurv.errors import DataError
from jaxsurv.io.saved import file
from jaxsurv.io.saved.migrations import from_version_1
from jaxsurv.io.saved.schema import SavedFit, SavedPerturbations
from jaxsurv.runtime.progress import progress

_PERTURBATIONS = tuple(SavedPerturbations.model_fields)
_OF_THE_INTERCEPT = ("intercept", "intercept_se", "intercept_df")


@progress("Saving")
def save_record(fit: FitRecord, path: str | os.PathLike[str]) -> None:
    method, predictor = file.to_json(fit.method), fit.with_estimates().predictor
    grid, drawn = Grid.of(predictor.baseline.curve, fit.events), predictor.perturbations
    base, drawn = predictor.baseline.moved_to(grid), drawn and drawn.moved_to(grid)
    profiles = None
    if fit.kind == "score":
        stored = (profile.trials() for profile in fit.with_profiles())
        profiles = [{"values": _listed(one.values), "z": _listed(one.z)} for one in stored]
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
        **{name: _listed(getattr(fit, name)) for name in _OF_THE_INTERCEPT},
        "cov": _listed(fit.cov),
        "df": _listed(fit.df),
        "replicates": None if fit.replicates is None else _listed(fit.replicates),
        "centre": _listed(base.centre),
        "curve": {name: _listed(values) for name, values in vars(base.curve).items()},
        "perturbations": drawn and {name: _listed(getattr(drawn, name)) for name in _PERTURBATIONS},
        "profiles": profiles,
    }
    refusal = "This fit cannot be saved, because it would not open again ({})."
    file.write(path, content, check=partial(_opened, refusal=refusal.format))


def load_record(path: str | os.PathLike[str]) -> FitRecord:
    name = repr(os.fspath(path))
    return _opened(file.read(path), lambda reason: f"{name} is damaged ({reason}). Save it again.")


def _opened(content: dict[str, Any], refusal: Callable[[str], str]) -> FitRecord:
    try:
        current = from_version_1(content) if content["version"] == 1 else content
        return _restored(SavedFit.model_validate(current))
    except ValidationError as error:
        first = error.errors()[0]
        reason = f"{'.'.join(map(str, first['loc'][:2])) or 'content'}: {first['msg']}"
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        reason = str(error)
    raise DataError(refusal(reason))


def _listed(values: Any) -> Any:
    array = np.asarray(values, float)
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()


def _restored(saved: SavedFit) -> FitRecord:
    spec, method = spec_from_saved(saved.formula), file.from_json(saved.method)
    if not is_estimator(method):
        raise ValueError("its method is no estimator")
    terms, coef = pd.Index(spec.terms, name="term"), np.array(saved.coef)
    cov = pd.DataFrame(saved.cov, terms, terms, float)
    df = pd.Series(saved.df, terms, float, "df")
    profiles = tuple(
        StoredProfile(slope, se, saved.events, np.array(one.values), np.array(one.z))
        for slope, se, one in zip(coef, np.diag(cov) ** 0.5, saved.profiles or [], strict=False)
    )
    # Only a window that held no error leaves an M-estimator with no intercept.
    unknown = np.nan if saved.intercept is not None or saved.method.get("window") else None
    intercept_df = np.inf if saved.intercept_se is not None else unknown
    return FitRecord(
        coef=pd.Series(saved.coef, terms, name="coef"),
        cov=cov,
        df=df if cov.isna().all(axis=None) else df.fillna(np.inf),
        intercept=unknown if saved.intercept is None else saved.intercept,
        intercept_se=unknown if saved.intercept_se is None else saved.intercept_se,
        intercept_df=saved.intercept_df or intercept_df,
        converged=True,
        n=saved.n,
        events=saved.events,
        method=method,
        transform=saved.transform,
        warnings=tuple(saved.warnings),
        replicates=pd.DataFrame(saved.replicates, None, terms, float) if saved.replicates else None,
        context=None,
        predictor=Predictor.ready(spec, saved.transform, coef, *_curves(saved)),
        profiles=profiles,
        kind="score" if profiles else "normal",
        time=saved.time,
        description=saved.description,
        notes=tuple(saved.notes),
        anonymous_warnings=tuple(saved.warnings),
    )


def _curves(saved: SavedFit) -> tuple[Baseline, Perturbations | None]:
    stored, drawn = saved.curve, saved.perturbations
    start = -np.inf if stored.start is None else stored.start
    steps: Any = map(np.array, (stored.residuals, stored.levels, start, stored.end))
    base = Baseline(np.array(saved.centre), core.ResidualCurve(*steps), on_grid=saved.version > 1)
    if drawn is None:
        return base, None
    parts: list[Any] = [np.array(getattr(drawn, name)) for name in _PERTURBATIONS]
    if saved.version == 1:
        parts[-2:] = smooth_steps(base.curve)
    return base, replace(Perturbations(*parts), on_grid=base.on_grid)
