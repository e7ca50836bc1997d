"""Regression for censored and truncated data, with no assumed error distribution, in JAX.

Names load on first use, so importing the package costs neither JAX nor pandas.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxsurv.errors import ConvergenceWarning, DataError, DataWarning

if TYPE_CHECKING:
    from jaxsurv import core, datasets, losses, simulate
    from jaxsurv.checks.comparison import Comparison, compare
    from jaxsurv.checks.independence import IndependenceTest, independence_test
    from jaxsurv.checks.result import Checks
    from jaxsurv.curves.estimate import survival_curve
    from jaxsurv.curves.logrank import LogRankTest, logrank_test
    from jaxsurv.curves.result import SurvivalCurve
    from jaxsurv.io.tables.files import read_table
    from jaxsurv.regression.estimate import aft
    from jaxsurv.regression.hypotheses import GoodnessOfFit, ScoreTest
    from jaxsurv.regression.result import AFTFit
    from jaxsurv.saving.fits import load_fit

__version__ = "0.1.0"

__all__ = [
    "AFTFit",
    "Checks",
    "Comparison",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "GoodnessOfFit",
    "IndependenceTest",
    "LogRankTest",
    "ScoreTest",
    "SurvivalCurve",
    "aft",
    "compare",
    "core",
    "datasets",
    "independence_test",
    "load_fit",
    "logrank_test",
    "losses",
    "read_table",
    "simulate",
    "survival_curve",
]

_HOMES = {
    "AFTFit": "regression.result",
    "Checks": "checks.result",
    "Comparison": "checks.comparison",
    "GoodnessOfFit": "regression.hypotheses",
    "IndependenceTest": "checks.independence",
    "LogRankTest": "curves.logrank",
    "ScoreTest": "regression.hypotheses",
    "SurvivalCurve": "curves.result",
    "aft": "regression.estimate",
    "compare": "checks.comparison",
    "independence_test": "checks.independence",
    "load_fit": "saving.fits",
    "logrank_test": "curves.logrank",
    "read_table": "io.tables.files",
    "survival_curve": "curves.estimate",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
