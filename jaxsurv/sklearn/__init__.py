"""Estimators for scikit-learn's pipelines and searches. They need the extra: `.[sklearn]`."""

from importlib.util import find_spec

if find_spec("sklearn") is None:
    raise ModuleNotFoundError(
        "jaxsurv.sklearn needs scikit-learn: pip install scikit-learn", name="sklearn"
    )

from jaxsurv.sklearn.outcomes import outcome
from jaxsurv.sklearn.regressors import AFTRegressor, AFTRegressorCV

__all__ = ["AFTRegressor", "AFTRegressorCV", "outcome"]
