"""The score test of each value of one slope."""

from typing import Any

import jax
import numpy as np

from jaxsurv import core
from jaxsurv.compute import in_64_bits
from jaxsurv.design.columns import Floats
from jaxsurv.errors import DataError
from jaxsurv.regression.model import Model

_POINTS = 81


def profile(model: Model, term: str, reach: float) -> tuple[Floats, Floats]:
    """Values within `reach` standard errors of the slope, and a chi-squared statistic for each.

    The other slopes follow as the covariance says.
    """
    if model.fit.cov is None:
        raise DataError('A score profile needs a fit made with variance="auto".')
    slope, cov = model.design.terms.index(term), np.asarray(model.fit.cov)
    errors = np.linspace(-reach, reach, _POINTS)
    path = np.asarray(model.fit.coef) + np.outer(errors, cov[slope] / np.sqrt(cov[slope, slope]))

    def along(function: Any) -> Floats:
        def call() -> Any:
            options = {"pilot": model.fit.pilot, "key": jax.random.key(model.seed)}
            return [function(model.method, coef, model.sample, **options) for coef in path]

        return np.array(in_64_bits(call))

    scores, variances = along(core.score), along(core.score_variance)
    # The efficient score: the one combination that, to first order, only this slope moves.
    near, centre = np.abs(errors) <= 2, variances[_POINTS // 2]
    size = np.sqrt(np.diag(centre))
    change = errors[near] @ scores[near] / size
    combination = np.linalg.lstsq(centre / np.outer(size, size), change)[0] / size
    spread = variances @ combination @ combination
    return path[:, slope], (scores @ combination) ** 2 / np.where(spread > 0, spread, np.nan)
