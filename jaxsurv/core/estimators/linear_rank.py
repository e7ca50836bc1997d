"""Rank estimators from a complete-data score function, by the map (1.6) of Lai & Ying (1991)."""

import abc
from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jax.scipy.stats import norm
from jaxtyping import Array, ArrayLike

from jaxsurv.core.equation.weighting import tapered
from jaxsurv.core.estimators.custom_rank import evaluate, sign_of
from jaxsurv.core.estimators.rank import RankEstimator
from jaxsurv.core.numerics import epsilon, matmul
from jaxsurv.core.risk.table import RiskTable
from jaxsurv.core.shapes import Column, Setting
from jaxsurv.core.stages import stage

# The tanh-sinh rule on (0, 1). Its nodes crowd at the ends, where a score function may be infinite.
_STEPS = np.linspace(-3, 3, 31)
_NODES = 1 / (1 + np.exp(np.pi * np.sinh(_STEPS)))
_WEIGHTS = np.cosh(_STEPS) * _NODES * (1 - _NODES)
_WEIGHTS /= _WEIGHTS.sum()


class MappedScore(RankEstimator):
    """Weights each event by `ψ(u) = φ(u) - ∫ᵤ¹ φ / (1 - u)`."""

    @abc.abstractmethod
    def psi_above(self, tail: Array) -> Array:
        """`ψ(1 - tail)`, for a `tail` strictly between 0 and 1."""

    def rank_weight(self, at_risk: Array, survival: Array) -> Array:
        margin = epsilon(survival)
        return self.psi_above(jnp.clip(survival, margin, 1 - margin))

    def event_weight(self, table: RiskTable) -> Column:
        # As in (1.2b), the j-th of n events has u = j / (n + 1). The first would otherwise have
        # u = 0, where normal scores are infinite.
        shrink = table.total_rows / (table.total_rows + 1)
        return tapered(lambda rows, s: self.rank_weight(rows, shrink * s), self.taper, table)


class NormalScores(MappedScore):
    """Van der Waerden's scores: (1.6) for the normal quantile. Efficient for normal errors."""

    name = "normal-scores"
    title = "Normal-scores rank regression"

    def psi_above(self, tail: Array) -> Array:
        z = -ndtri(tail)
        return z - norm.pdf(z) / tail

    def orientation(self) -> Setting:
        return -1.0


class LinearRank(MappedScore):
    """Extends the complete-data rank test with scores `phi` to censored and truncated rows.

    Attributes:
        phi: An elementwise JAX function, smooth on (0, 1) and square integrable, such as
            `2 * u - 1` for Wilcoxon's scores. Its sign, size and mean do not matter. Each new
            function object compiles anew, so define it once.
    """

    title = "Rank regression with custom complete-data scores"
    phi: Callable[[Array], ArrayLike] = eqx.field(static=True)

    def psi_above(self, tail: Array) -> Array:
        nodes, weights = (jnp.asarray(values, tail.dtype) for values in (_NODES, _WEIGHTS))
        beyond = jnp.minimum(1 - tail[..., None] * nodes, 1 - epsilon(tail) / 2)
        return matmul(evaluate(self.phi, 1 - tail)[..., None] - evaluate(self.phi, beyond), weights)

    @stage
    def orientation(self) -> Setting:
        return sign_of(self.psi_above)
