"""The ratio of each new row's time to a reference row's, quantile by quantile."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.analysis.prediction import queries
from jaxsurv.analysis.prediction.predictor import Given, Predictor, in_parts
from jaxsurv.analysis.prediction.rows import NewRows
from jaxsurv.analysis.wald import t_limits
from jaxsurv.core.inference.predictive import percentile_limits
from jaxsurv.design.columns import Floats, column_names, find_column
from jaxsurv.design.transform import from_scale
from jaxsurv.errors import DataError, check_alpha, share
from jaxsurv.options import by_interface, option
from jaxsurv.runtime.progress import progress

QUARTILES = (0.25, 0.5, 0.75)


@progress("Predicting")
def time_ratios(
    predictor: Predictor,
    errors: tuple[Floats, Floats],
    new: Any,
    reference: Any,
    q: Any,
    given: Given,
    alpha: float,
) -> pd.DataFrame:
    """`errors` are the slopes' covariance and degrees of freedom, NaN if the fit has none."""
    check_alpha(alpha)
    if predictor.transform == "identity":
        raise DataError(
            f"Under {option('transform', 'identity')} a slope adds to the time, so there are no "
            f"time ratios. Compare the times from {by_interface('predict_quantile', '--quantile')}."
        )
    shares = np.array([share(one) for one in (q if np.ndim(q) and len(q) else [q])])
    rows, others = _paired(predictor, new, reference, given)
    constant = _is_constant(rows, others) & (given is None)
    found = np.empty((3, len(rows.index), len(shares)))
    found[:] = _constant_ratios(predictor, errors, rows, others, alpha)[:, :, None]
    if len(varying := np.flatnonzero(~constant)):
        if predictor.model.strata and (rows.curve < 0).any():
            rows = predictor.read(new, given)  # only now are the strata's curves needed
            others = replace(others, curve=rows.curve)
        pair = rows.take(varying), others.take(varying)
        predictor.check_starts([*pair], conditional=given is not None)
        wanted = alpha if np.isfinite(errors[0]).all() else None
        found[:, varying] = _quantile_ratios(predictor, *pair, shares, wanted)
    columns = pd.MultiIndex.from_product(
        [["estimate", "lower", "upper"], shares], names=[None, "q"]
    )
    return pd.DataFrame(np.hstack([*found]), rows.index, columns)


def _paired(
    predictor: Predictor, new: Any, reference: Any, given: Given
) -> tuple[NewRows, NewRows]:
    """The rows, and the reference once for each. A curve of -1 is that of the row's stratum."""
    known = column_names(reference)
    placed = any(find_column(name, known) for name in predictor.model.strata)
    rows = predictor.read(new, given, with_strata=placed)
    try:
        one = predictor.read(reference, None, with_strata=placed)
    except DataError as error:
        raise DataError(f"The reference cannot be used. {error}") from None
    if len(one.index) != 1:
        kind = "row" if one.firsts is None else "path"
        raise DataError(
            f"The reference must be one {kind}, not {len(one.index):,}. Keep the one to compare "
            "the others with."
        )
    others = replace(one.take(np.zeros(len(rows.index), np.intp)), reached=rows.reached)
    if predictor.model.strata and not placed:
        return replace(rows, curve=rows.curve - 1), replace(others, curve=others.curve - 1)
    return rows, others


def _is_constant(rows: NewRows, others: NewRows) -> Any:
    """Whether one row's whole curve is the other's, stretched."""
    alike = (rows.curve == others.curve) & rows.steady & others.steady
    if rows.z is not None and others.z is not None:
        alike &= (rows.z[rows.leading] == others.z[others.leading]).all(axis=1)
    return alike


def _constant_ratios(
    predictor: Predictor,
    errors: tuple[Floats, Floats],
    rows: NewRows,
    others: NewRows,
    alpha: float,
) -> Floats:
    (cov, df), own, other = errors, rows.leading, others.leading
    apart, offset = rows.x[own] - others.x[other], rows.offset[own] - others.offset[other]
    found = t_limits(apart, offset, predictor.coef[: len(df)], cov, df, alpha)
    return from_scale(np.array([found[k] for k in ("coef", "lower", "upper")]), predictor.transform)


def _quantile_ratios(
    predictor: Predictor, rows: NewRows, others: NewRows, shares: Floats, alpha: float | None
) -> Floats:
    ask = partial(queries.quantiles, q=shares, transform=predictor.transform)
    estimate = predictor.estimate(ask, rows) / predictor.estimate(ask, others)
    lower, upper = np.full((2, *estimate.shape), np.nan)
    if alpha is not None:
        predictor.check_limits([rows, others], alpha)
        known = predictor.have_limits(rows) & predictor.have_limits(others)
        for part in in_parts(known, len(shares)):
            top, bottom = (predictor.draws(ask, one.take(part)) for one in (rows, others))
            smooth, draws = top[0] / bottom[0], top[1] / bottom[1]
            stretch = np.nan_to_num(estimate[part] / smooth, nan=1)
            # Where a quantile is not reached the ratio could be anything, so it widens both sides.
            for side, (end, extreme) in enumerate(((lower, -np.inf), (upper, np.inf))):
                filled = np.where(np.isnan(draws), extreme, draws)
                end[part] = percentile_limits(filled, alpha)[side] * stretch
    found = np.array([estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)])
    return np.where(np.isfinite(found), found, np.nan)
