"""The Python call that makes a fit again."""

from dataclasses import fields

from jaxsurv.regression.methods import BY_NAME
from jaxsurv.regression.result import AFTFit


def python_call(fit: AFTFit) -> str:
    model = fit._with_rows("report")
    roles = model.cohort.roles
    given = {
        f.name: getattr(roles, f.name) for f in fields(roles) if getattr(roles, f.name) != f.default
    }
    if fit.transform != "log":
        given["transform"] = fit.transform
    if model.replicates is not None:
        given |= {"variance": "bootstrap", "replicates": len(model.replicates.coef)}
        given["resampling"] = model.scheme
    elif model.cov is None:
        given["variance"] = None
    if model.cohort.rounded_to is not None:
        given["rounded_to"] = model.cohort.rounded_to
    if model.seed:
        given["seed"] = model.seed
    names = {repr(kind()): repr(name) for name, kind in BY_NAME.items()}
    method = names.get(repr(fit.method), " ".join(repr(fit.method).split()))
    words = [repr(model.design.recipe.text), *(f"{k}={v!r}" for k, v in given.items())]
    return f"js.aft(data, {', '.join(words)}, method={method})"
