"""Pure JAX: arrays in, pytrees out. Every function works under `jax.jit` and `jax.vmap`.

Nothing here prints, and nothing raises on a value: a fit reports failure in its `status`, and a
score or curve of invalid rows is NaN. Wrong shapes and settings raise while tracing.
"""

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.data.padding import pad
from jaxsurv.core.data.sample import Sample
from jaxsurv.core.data.sharding import shard_rows
from jaxsurv.core.distributions.kernel import KernelEstimate, kernel_score
from jaxsurv.core.distributions.knots import SplineScore, spline_score
from jaxsurv.core.distributions.npmle.curve import DoublyCensoredCurve, doubly_censored_curve
from jaxsurv.core.distributions.product_limit import Curve, product_limit
from jaxsurv.core.distributions.residual_curve import ResidualCurve, residual_curve
from jaxsurv.core.distributions.smooth import smooth_survival
from jaxsurv.core.distributions.spline import Spline
from jaxsurv.core.estimators.adaptive_kernel import AdaptiveKernelM
from jaxsurv.core.estimators.adaptive_m import AdaptiveM
from jaxsurv.core.estimators.adaptive_rank import AdaptiveRank
from jaxsurv.core.estimators.base import Capabilities, Estimate, Estimator
from jaxsurv.core.estimators.buckley_james import BuckleyJames
from jaxsurv.core.estimators.custom_m import CustomM
from jaxsurv.core.estimators.custom_rank import CustomRank
from jaxsurv.core.estimators.gehan import Gehan
from jaxsurv.core.estimators.grho import GRho
from jaxsurv.core.estimators.huber import Huber
from jaxsurv.core.estimators.linear_rank import LinearRank, NormalScores
from jaxsurv.core.estimators.logrank import LogRank
from jaxsurv.core.estimators.m.base import MEstimator
from jaxsurv.core.estimators.m.weighting import MTaper
from jaxsurv.core.estimators.min_distance.curves import WeightedCurves, generalised_product_limit
from jaxsurv.core.estimators.min_distance.estimator import MinDistance, distance
from jaxsurv.core.estimators.peto import Peto
from jaxsurv.core.estimators.rank import RankEstimator
from jaxsurv.core.estimators.ren_gu.dabrowska import CensoredCovariate, dabrowska_masses
from jaxsurv.core.estimators.ren_gu.estimator import RenGu
from jaxsurv.core.estimators.ren_gu.functional import Line, m_functional
from jaxsurv.core.estimators.ren_gu.masses import SignedMasses, signed_masses
from jaxsurv.core.estimators.weighted_least_squares import WeightedLeastSquares
from jaxsurv.core.fitting import fit
from jaxsurv.core.inference.bootstrap import Bootstrap, bootstrap
from jaxsurv.core.inference.distance_tests import DistanceTest, distance_interval, distance_test
from jaxsurv.core.inference.goodness import FitTest, goodness_of_fit
from jaxsurv.core.inference.kendall import ConditionalTau, conditional_tau
from jaxsurv.core.inference.scores import score, score_interval, score_statistic, score_variance
from jaxsurv.core.models.base import Model
from jaxsurv.core.models.nonlinear import Nonlinear
from jaxsurv.core.models.problem import Problem
from jaxsurv.core.models.scale import LocationScale
from jaxsurv.core.penalised.path import PenalisedPath, penalised_path
from jaxsurv.core.result import Fit
from jaxsurv.core.risk.taper import PaperTaper, Taper
from jaxsurv.core.solver.status import Status

__all__ = [
    "AdaptiveKernelM",
    "AdaptiveM",
    "AdaptiveRank",
    "Bootstrap",
    "BuckleyJames",
    "Capabilities",
    "CensoredCovariate",
    "ConditionalTau",
    "Curve",
    "CustomM",
    "CustomRank",
    "DistanceTest",
    "DoublyCensoredCurve",
    "Estimate",
    "Estimator",
    "Fit",
    "FitTest",
    "GRho",
    "Gehan",
    "Huber",
    "KernelEstimate",
    "Line",
    "LinearRank",
    "LocationScale",
    "LogRank",
    "MEstimator",
    "MTaper",
    "MinDistance",
    "Model",
    "Nonlinear",
    "NormalScores",
    "Outcomes",
    "PaperTaper",
    "PenalisedPath",
    "Peto",
    "Problem",
    "RankEstimator",
    "RenGu",
    "ResidualCurve",
    "Sample",
    "SignedMasses",
    "Spline",
    "SplineScore",
    "Status",
    "Taper",
    "WeightedCurves",
    "WeightedLeastSquares",
    "bootstrap",
    "conditional_tau",
    "dabrowska_masses",
    "distance",
    "distance_interval",
    "distance_test",
    "doubly_censored_curve",
    "fit",
    "generalised_product_limit",
    "goodness_of_fit",
    "kernel_score",
    "m_functional",
    "pad",
    "penalised_path",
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
