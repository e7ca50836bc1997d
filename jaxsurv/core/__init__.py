"""Pure JAX: arrays in, pytrees out. Every function works under `jax.jit` and `jax.vmap`.

Nothing here prints, and nothing raises on a value: a fit reports failure in its `status`, and a
score or curve of invalid rows is NaN. Wrong shapes and settings raise while tracing.
"""

from jaxsurv.core.curve import Curve, product_limit
from jaxsurv.core.equation import score
from jaxsurv.core.estimators.custom import CustomRank
from jaxsurv.core.estimators.gehan import Gehan
from jaxsurv.core.estimators.grho import GRho
from jaxsurv.core.estimators.logrank import LogRank
from jaxsurv.core.estimators.peto import Peto
from jaxsurv.core.fitting import Fit, fit
from jaxsurv.core.sample import Sample
from jaxsurv.core.solver.status import Status
from jaxsurv.core.taper import PaperTaper, Taper

__all__ = [
    "Curve",
    "CustomRank",
    "Fit",
    "GRho",
    "Gehan",
    "LogRank",
    "PaperTaper",
    "Peto",
    "Sample",
    "Status",
    "Taper",
    "fit",
    "product_limit",
    "score",
]
