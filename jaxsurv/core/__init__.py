"""Pure JAX: arrays in, pytrees out. Every function works under `jax.jit` and `jax.vmap`.

Nothing here prints, and nothing raises on a value: a fit reports failure in its `status`, and a
score or curve of invalid rows is NaN. Wrong shapes and settings raise while tracing.
"""

from jaxsurv.core.curve import Curve, product_limit
from jaxsurv.core.double.bivariate import signed_masses
from jaxsurv.core.double.curve import doubly_censored_curve
from jaxsurv.core.estimators.adaptive_m import AdaptiveM
from jaxsurv.core.estimators.adaptive_rank import AdaptiveRank
from jaxsurv.core.estimators.buckley_james import BuckleyJames
from jaxsurv.core.estimators.custom_m import CustomM
from jaxsurv.core.estimators.custom_rank import CustomRank
from jaxsurv.core.estimators.gehan import Gehan
from jaxsurv.core.estimators.grho import GRho
from jaxsurv.core.estimators.huber import Huber
from jaxsurv.core.estimators.logrank import LogRank
from jaxsurv.core.estimators.m_taper import MTaper
from jaxsurv.core.estimators.min_distance import MinDistance
from jaxsurv.core.estimators.peto import Peto
from jaxsurv.core.estimators.ren_gu import RenGu
from jaxsurv.core.estimators.weighted_least_squares import WeightedLeastSquares
from jaxsurv.core.fitting import fit
from jaxsurv.core.inference.bootstrap import Bootstrap, bootstrap
from jaxsurv.core.inference.kendall import conditional_tau
from jaxsurv.core.law.binned import smooth_survival
from jaxsurv.core.law.estimates import kernel_score, spline_score
from jaxsurv.core.prediction import ResidualCurve, residual_curve
from jaxsurv.core.result import Fit
from jaxsurv.core.sample import Sample
from jaxsurv.core.scores import score, score_interval, score_statistic, score_variance
from jaxsurv.core.sharding import shard_rows
from jaxsurv.core.solver.status import Status
from jaxsurv.core.taper import PaperTaper, Taper
from jaxsurv.core.yang.criterion import distance, generalised_product_limit
from jaxsurv.core.yang.goodness import goodness_of_fit

__all__ = [
    "AdaptiveM",
    "AdaptiveRank",
    "Bootstrap",
    "BuckleyJames",
    "Curve",
    "CustomM",
    "CustomRank",
    "Fit",
    "GRho",
    "Gehan",
    "Huber",
    "LogRank",
    "MTaper",
    "MinDistance",
    "PaperTaper",
    "Peto",
    "RenGu",
    "ResidualCurve",
    "Sample",
    "Status",
    "Taper",
    "WeightedLeastSquares",
    "bootstrap",
    "conditional_tau",
    "distance",
    "doubly_censored_curve",
    "fit",
    "generalised_product_limit",
    "goodness_of_fit",
    "kernel_score",
    "product_limit",
    "residual_curve",
    "score",
    "score_interval",
    "score_statistic",
    "score_variance",
    "shard_rows",
    "signed_masses",
    "smooth_survival",
    "spline_score",
]
