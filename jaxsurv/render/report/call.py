"""The Python call that makes a fit again."""

from dataclasses import fields

from jaxsurv.analysis.fit.record import FitRecord
from jaxsurv.core.estimators.registry import BY_NAME


def python_call(fit: FitRecord) -> str:
    context = fit.with_rows("report")
    roles = context.cohort.roles
    given = {
        f.name: getattr(roles, f.name) for f in fields(roles) if getattr(roles, f.name) != f.default
    }
    if fit.transform != "log":
        given["transform"] = fit.transform
    if context.replicates is not None:
        given |= {"variance": "bootstrap", "replicates": context.uncertainty.replicates}
        given["resampling"] = context.uncertainty.scheme
    elif context.cov is None:
        given["variance"] = None
    if context.cohort.rounded_to is not None:
        given["rounded_to"] = context.cohort.rounded_to
    if context.uncertainty.seed:
        given["seed"] = context.uncertainty.seed
    names = {repr(kind()): repr(name) for name, kind in BY_NAME.items()}
    method = names.get(repr(fit.method), " ".join(repr(fit.method).split()))
    words = [repr(context.design.spec.formula.text), *(f"{k}={v!r}" for k, v in given.items())]
    return f"js.aft(data, {', '.join(words)}, method={method})"
