"""The distribution of a fit's errors."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsurv import core
from jaxsurv.analysis.context import FitContext
from jaxsurv.design.columns import Floats
from jaxsurv.runtime.programs import in_64_bits


def error_distribution(context: FitContext, errors: Floats | None) -> pd.DataFrame:
    """At `errors`, or else on a grid."""
    fit, sample, rule = context.fit, context.sample, context.method.knot_rule
    intercept = 0.0 if fit.intercept is None else float(fit.intercept)
    sign = -1 if sample.reversed_time else 1

    def columns() -> list[Any]:
        spline = core.spline_score(
            fit.coef, sample, knots=rule.knots, folds=rule.folds, tails=rule.tails, key=context.key
        )
        kernel = core.kernel_score(fit.coef, sample)
        grid = np.sort(sign * np.asarray(kernel.grid[1:-1])) - intercept
        wanted = grid if errors is None else errors
        at = sign * (wanted + intercept)
        scores = sign * spline(at), sign * kernel.score(at)
        return [wanted, *scores, kernel.density(at), kernel.hazard(at)]

    names = ("error", "score", "kernel_score", "density", "hazard")
    return pd.DataFrame(dict(zip(names, in_64_bits(columns), strict=True)))
