"""A fit's record to and from its file."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from jaxsurv.analysis.fit.covariates import Count, Spread
from jaxsurv.analysis.fit.profiles import StoredProfile
from jaxsurv.analysis.fit.record import FitRecord
from jaxsurv.analysis.fit.scale import ScaleRecord
from jaxsurv.analysis.prediction.predictor import Predictor
from jaxsurv.analysis.prediction.saved import predictor_from_saved, predictor_to_json
from jaxsurv.core.estimators.base import is_estimator
from jaxsurv.design.formula.saved import spec_to_json
from jaxsurv.errors import DataError
from jaxsurv.io.saved import file
from jaxsurv.io.saved.migrations import from_version_1
from jaxsurv.io.saved.schema import SavedCovariates, SavedFit, SavedScale, listed
from jaxsurv.runtime.progress import progress

_OF_THE_INTERCEPT = ("intercept", "intercept_se", "intercept_df")


@progress("Saving")
def save_record(fit: FitRecord, path: str | os.PathLike[str]) -> None:
    method, predictor = file.to_json(fit.method), fit.with_estimates().predictor
    curves, model = predictor_to_json(predictor)
    profiles = None
    if fit.kind == "score":
        stored = (profile.trials() for profile in fit.with_profiles())
        profiles = [{"values": listed(one.values), "z": listed(one.z)} for one in stored]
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
        "coef": listed(fit.coef),
        **{name: listed(getattr(fit, name)) for name in _OF_THE_INTERCEPT},
        "cov": listed(fit.cov),
        "df": listed(fit.df),
        "replicates": None if fit.replicates is None else listed(fit.replicates),
        **curves,
        "profiles": profiles,
        "covariates": _covariates_to_json(fit),
    }
    version = file.PLAIN_VERSION
    if not predictor.model.is_plain:  # which an older reader must refuse, not take as plain
        version, content["model"] = file.VERSION, model | {"scale": _scale_to_json(fit)}
    refusal = "This fit cannot be saved, because it would not open again ({})."
    file.write(path, version, content, check=partial(_opened, refusal=refusal.format))


def _covariates_to_json(fit: FitRecord) -> dict[str, Any]:
    return {
        "spreads": {name: spread._asdict() for name, spread in fit.spreads.items()},
        "counts": {term: [one._asdict() for one in own] for term, own in fit.counts.items()},
        "tests": {term: listed(p) for term, p in fit.saved_tests.items()},
    }


def _scale_to_json(fit: FitRecord) -> dict[str, Any] | None:
    if fit.scale is None or (spec := fit.predictor.model.scale) is None:
        return None
    numbers = {name: listed(getattr(fit.scale, name)) for name in ("coef", "df", "joint_cov")}
    return {"formula": spec_to_json(spec), **numbers, "pivot": fit.predictor.source.baseline.pivot}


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


def _restored(saved: SavedFit) -> FitRecord:
    predictor, method = predictor_from_saved(saved), file.from_json(saved.method)
    if not is_estimator(method):
        raise ValueError("its method is no estimator")
    terms, coef = pd.Index(predictor.spec.terms, name="term"), np.array(saved.coef)
    cov = pd.DataFrame(saved.cov, terms, terms, float)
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
        df=_df(saved.df, terms, cov),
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
        predictor=predictor,
        profiles=profiles,
        kind="score" if profiles else "normal",
        time=saved.time,
        description=saved.description,
        notes=tuple(saved.notes),
        anonymous_warnings=tuple(saved.warnings),
        scale=_scale(saved.model.scale) if saved.model.scale else None,
        **(_covariates(saved.covariates, predictor) if saved.covariates else {}),
    )


def _covariates(saved: SavedCovariates, predictor: Predictor) -> dict[str, Any]:
    groups = predictor.spec.groups | (predictor.model.scale or predictor.spec).groups
    if any(len(own) != len(groups[term]) + 1 for term, own in saved.counts.items()):
        raise ValueError("its counts do not match its formula")
    spreads = {name: Spread(**dict(one)) for name, one in saved.spreads.items()}
    counts = {term: [Count(**dict(one)) for one in own] for term, own in saved.counts.items()}
    tests = {term: np.array(p, float).tolist() for term, p in saved.tests.items()}
    return {"saved_spreads": spreads, "saved_counts": counts, "saved_tests": tests}


def _scale(saved: SavedScale) -> ScaleRecord:
    terms, cov = pd.Index(saved.formula.terms, name="term"), np.array(saved.joint_cov, float)
    return ScaleRecord(pd.Series(saved.coef, terms, name="coef"), _df(saved.df, terms, cov), cov)


def _df(saved: list[float | None], terms: "pd.Index[str]", cov: Any) -> "pd.Series[float]":
    """Beside errors, a null is infinite."""
    df = pd.Series(saved, terms, float, "df")
    return df if np.isnan(np.asarray(cov)).all() else df.fillna(np.inf)
