"""The difference between rows on the model's scale: on a log scale, their time ratio."""

from itertools import compress
from typing import Any, get_args

import numpy as np
import pandas as pd

from jaxsurv.analysis.fit.profiles import ScoreProfile, combined_profile
from jaxsurv.analysis.fit.record import FitRecord, Kind, with_ratios
from jaxsurv.analysis.wald import t_limits
from jaxsurv.design.columns import (
    Floats,
    Mask,
    as_numbers,
    column_names,
    complete_columns,
    find_column,
)
from jaxsurv.design.formula.levels import Levels, plain_label
from jaxsurv.errors import DataError, check_alpha, check_choice, warn
from jaxsurv.options import by_interface, option
from jaxsurv.runtime.progress import progress
from jaxsurv.text import listing, name_rows, quoted

_ROUNDING = 1e-14


def contrast(fit: FitRecord, new: Any, reference: Any, alpha: float, kind: Kind) -> pd.DataFrame:
    x, offset, index = _read(fit.with_estimates(), new)
    try:
        other_x, other_offset, _ = _read(fit, reference)
    except DataError as error:
        raise DataError(f"The reference cannot be used. {error}") from None
    if len(other_x) not in (1, len(x)):
        raise DataError(
            f"The reference has {len(other_x):,} rows. Give it one, or one for each of the "
            f"{len(x):,} new rows."
        )
    _check_strata(fit, new, reference)
    apart = differences(fit, x, other_x)
    return contrasts(fit, apart, alpha, kind, offset=offset - other_offset).set_axis(index)


def _read(fit: FitRecord, rows: Any) -> tuple[Floats, Any, "pd.Index[Any]"]:
    (x, index), name = fit.predictor.spec.matrix(rows), fit.predictor.model.offset
    return x, 0.0 if name is None else as_numbers(complete_columns(rows, [name])[name]), index


def _check_strata(fit: FitRecord, new: Any, reference: Any) -> None:
    """A frame that lacks a column of strata is taken to be in the other's."""
    for name in fit.predictor.model.strata:
        if not all(find_column(name, column_names(rows)) for rows in (new, reference)):
            continue
        own, other = (complete_columns(rows, [name])[name] for rows in (new, reference))
        known = Levels(tuple(map(plain_label, other.unique())), ordered=False)
        differs = own.astype(object).map(known.match).to_numpy() != [*map(plain_label, other)]
        if differs.any():
            raise DataError(
                f"Column {name!r} differs from the reference in {name_rows(own, differs)}. Each "
                "stratum has its own curve, so no one ratio holds between two. Leave that column "
                f"out, or compare quantiles by {by_interface('time_ratios', '--ratio-to')}."
            )


def differences(fit: FitRecord, x: Floats, reference: Floats) -> Floats:
    """A spline's columns can differ in their last digit at one value, which is no difference."""
    in_basis = fit.coef.index.isin(fit.predictor.spec.basis_terms)
    apart = x - reference
    return np.where(abs(apart) <= _ROUNDING * (abs(x) + in_basis), 0, apart)


@progress("Finding the contrasts")
def contrasts(
    fit: FitRecord,
    apart: Floats,
    alpha: float,
    kind: Kind,
    *,
    offset: Any = 0.0,
    smooth: Mask | bool = False,
) -> pd.DataFrame:
    """`summary` of combinations of the slopes, each plus a known `offset`.

    By default a multiple of one slope has that slope's own interval, unless it is to be `smooth`.
    """
    check_alpha(alpha)
    check_choice("kind", kind, get_args(Kind))
    offset, slopes = np.broadcast_to(offset, len(apart)), np.count_nonzero(apart, axis=1)
    found = t_limits(apart, offset, fit.coef.to_numpy(), fit.cov.to_numpy(), fit.df, alpha)
    scored = (slopes > 0) & (kind == "score")
    if kind == "auto" and fit.kind == "score":
        scored = (slopes == 1) & (offset == 0) & ~np.asarray(smooth)
        _warn_of_unbounded(fit, apart[~scored], alpha)
    profiles: dict[bytes, tuple[ScoreProfile, Floats]] = {}
    for row in np.flatnonzero(scored):
        size = apart[row, np.flatnonzero(apart[row])[0]]
        if (key := (direction := apart[row] / size + 0.0).tobytes()) not in profiles:
            profile = _profile(fit, direction)
            profiles[key] = profile, profile.interval(alpha)
        profile, ends = profiles[key]
        found["lower"][row], found["upper"][row] = np.sort(size * ends) + offset[row]
        found["p_value"][row] = profile.p_value_at(-offset[row] / size)
    return with_ratios(pd.DataFrame(found), fit.transform)


def _profile(fit: FitRecord, direction: Floats) -> ScoreProfile:
    profiles = fit.with_profiles()
    if np.count_nonzero(direction) == 1:
        return profiles[int(direction.argmax())]
    return combined_profile(fit.with_rows("A score interval of several slopes"), direction)


def _warn_of_unbounded(fit: FitRecord, apart: Floats, alpha: float) -> None:
    """A spline's own slopes are often unbounded, though its curve is not."""
    used = apart.any(axis=0) & ~fit.coef.index.isin(fit.predictor.spec.basis_terms)
    slopes = compress(zip(fit.coef.index, fit.profiles, strict=True), used)
    if loose := [name for name, profile in slopes if profile.unbounded(max(alpha, 0.05)).any()]:
        warn(
            f"The data do not bound the slope of {listing(map(quoted, loose))}, so "
            "the normal limits of a contrast with it may be far too short. With the fit's rows at "
            f"hand, ask for {option('kind', 'score')}."
        )
