"""Regression for censored and truncated data, with no assumed error distribution, in JAX.

Names load on first use, so importing the package costs neither JAX nor pandas.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxsurv.errors import ConvergenceWarning, DataError, DataWarning
from jaxsurv.version import __version__ as __version__

if TYPE_CHECKING:
    from jaxsurv import core, datasets, losses, simulate
    from jaxsurv.api.calibration import Calibration, calibration
    from jaxsurv.api.checks import (
        Checks,
        Comparison,
        GoodnessOfFit,
        IndependenceTest,
        ScoreTest,
        independence_test,
    )
    from jaxsurv.api.curves import LogRankTest, SurvivalCurve, logrank_test, survival_curve
    from jaxsurv.api.fit import AFTFit
    from jaxsurv.api.regression import aft, compare, load_fit
    from jaxsurv.io.tables.files import read_table
    from jaxsurv.render.table import Table
    from jaxsurv.runtime.cache import enable_cache
    from jaxsurv.training import Trained, train

__all__ = [
    "AFTFit",
    "Calibration",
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
    "Table",
    "Trained",
    "aft",
    "calibration",
    "compare",
    "core",
    "datasets",
    "enable_cache",
    "independence_test",
    "load_fit",
    "logrank_test",
    "losses",
    "read_table",
    "simulate",
    "survival_curve",
    "train",
]

_HOMES = {
    "api.calibration": "Calibration calibration",
    "api.checks": "Checks Comparison GoodnessOfFit IndependenceTest ScoreTest independence_test",
    "api.curves": "LogRankTest SurvivalCurve logrank_test survival_curve",
    "api.fit": "AFTFit",
    "api.regression": "aft compare load_fit",
    "io.tables.files": "read_table",
    "render.table": "Table",
    "runtime.cache": "enable_cache",
    "training": "Trained train",
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    if name in __all__:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
