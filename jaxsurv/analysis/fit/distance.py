"""What minimum distance needs of the front end: its matrix `D` from a formula, and its tests."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jaxsurv import core
from jaxsurv.analysis.context import FitContext
from jaxsurv.core.data.padding import padded_size
from jaxsurv.core.estimators.min_distance.estimator import has_distance
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Floats, column_names
from jaxsurv.design.formula.matrix import build_design
from jaxsurv.design.formula.parse import ParsedFormula, parse_formula
from jaxsurv.errors import DataError, warn
from jaxsurv.options import option
from jaxsurv.runtime.programs import run
from jaxsurv.runtime.progress import progress
from jaxsurv.text import count, name_rows

REPLICATES = 999


def curve_formula(method: core.Estimator, data: Any) -> ParsedFormula | None:
    text = getattr(method, "curve_formula", None)
    return None if text is None else parse_formula(text, column_names(data))


def with_matrix(method: Any, formula: ParsedFormula, cohort: Cohort, slopes: int) -> Any:
    """The estimator as the core takes it: with the formula's columns, in place of the formula."""
    design, name = build_design(formula, cohort.frame), option("curve_formula")
    centred = design.matrix - design.matrix[0]
    sizes = np.abs(centred).max(axis=0)
    if (rank := np.linalg.matrix_rank(centred / np.where(sizes > 0, sizes, 1))) < slopes:
        raise DataError(
            f"{name} gives {count(int(rank), 'independent column')}, and the fit has "
            f"{count(slopes, 'slope')}. It needs a column for each: add terms to it."
        )
    for term, values in zip(design.terms, design.matrix.T, strict=True):
        if method.curve_weights == "paper" and (values < 0).any():
            raise DataError(
                f"The paper's curve weights must not be negative, and {term!r} of {name} is in "
                f"{name_rows(cohort.frame, values < 0)}. Shift it, or use "
                f"{option('curve_weights', 'whitened')}."
            )
    rows = len(design.matrix)
    padded = np.pad(design.matrix, ((0, padded_size(rows) - rows), (0, 0)))  # to share programs
    return replace(method, curve_formula=None, curve_matrix=padded)


def _has_own_range(method: Any) -> bool:
    return has_distance(method) and method.has_own_range


def check_axis(method: core.Estimator, cohort: Cohort) -> None:
    if _has_own_range(method) and cohort.roles.right_truncation:
        raise DataError(
            f"Right truncation reverses the residuals' axis, so it takes no {option('end')} and no "
            f"{option('measure')} of your own. Leave them out."
        )


def doubtful_settings(method: Any, fit: core.Fit) -> Iterator[str]:
    """Settings that may be why a fit is weak, or failed."""
    if fit.status == core.Status.ROOT:
        return
    if _has_own_range(method):
        yield (
            f"{option('end')} and {option('measure')} may leave too few events in range. They are "
            "on the axis of the residuals, which have no intercept taken off. Fit without them to "
            "see where the residuals lie."
        )
    if getattr(method, "curve_matrix", None) is not None:
        yield (
            f"The columns of {option('curve_formula')} may say too little about the covariates. "
            "Each covariate must be well correlated with them: add it to them."
        )


def papers_criterion(method: Any) -> core.MinDistance | None:
    """That of Yang's test of fit. After minimum distance it has the fit's `D`, `H` and `T`."""
    return replace(method, curve_weights="paper") if has_distance(method) else None


@progress("Inverting the distance test")
def distance_intervals(context: FitContext, alpha: float, usual: Floats) -> Floats:
    """`usual` are the t intervals, or NaN."""
    if alpha < (least := 1 / (REPLICATES + 1)):
        raise DataError(f"Intervals from the distance need an alpha of {least} or more.")
    arguments = context.key, context.method, context.fit.coef, context.sample, alpha
    ends = context.memo.get(("distance", alpha), partial(run, _ends, *arguments, rows=context.rows))
    if np.isnan(ends).any():
        warn(
            "The distance test rejects the estimate itself, so its region is empty and the "
            "intervals are NaN. The model may not fit: run the test of goodness of fit."
        )
    elif (np.diff(ends) < np.diff(usual)).any():
        warn(
            "The region is narrower than a t interval, because the test nearly rejects the "
            "estimate itself. That is a sign of misfit, not of precision: run the test of goodness "
            "of fit, and report the wider interval."
        )
    return np.array(ends)


def _ends(key: Any, method: core.MinDistance, coef: Any, sample: core.Sample, alpha: Any) -> Any:
    return core.distance_interval(key, method, coef, sample, alpha=alpha, replicates=REPLICATES)
