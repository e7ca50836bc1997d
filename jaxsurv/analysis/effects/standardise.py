"""Standardised curves: the mean prediction for the cohort's own rows, with one column set for all.

The slopes and the curve are perturbed together, as for any prediction. The covariates' own sampling
error is independent of theirs under the model, so the two variances add.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.analysis.effects import values as choose
from jaxsurv.analysis.fit.record import FitRecord
from jaxsurv.analysis.prediction import queries
from jaxsurv.analysis.prediction.clocks import Places
from jaxsurv.analysis.prediction.predictor import Given, Predictor, Query, in_parts
from jaxsurv.analysis.prediction.queries import Tail
from jaxsurv.analysis.prediction.rows import NewRows
from jaxsurv.analysis.wald import t_margin
from jaxsurv.core.distributions.product_limit import log_log_limits
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Floats
from jaxsurv.design.subjects import end_rows
from jaxsurv.errors import check_alpha, warn
from jaxsurv.options import option
from jaxsurv.runtime.progress import progress
from jaxsurv.text import listing, number

_VALUES_AT_ONCE = 2**18
_ROWS_TO_PERTURB = 512  # they set only the width of the limits, not the estimate
_MOST_ENDED = 0.01  # the share of rows that may have no chance of reaching the time given
_NORMAL_SHARE = 0.913  # of a normal variance, that is left after clipping 2.5% at each end
_GRID = 80


@dataclass(frozen=True, eq=False)
class Population:
    """The cohort, once for each value of `column`. A subject has the covariates of its entry."""

    predictor: Predictor
    column: str
    groups: dict[Any, NewRows]
    cohort: Cohort
    has_errors: bool

    @classmethod
    def of(cls, fit: FitRecord, column: str, values: Any, given: Given) -> "Population":
        cohort, predictor = fit.with_rows("Standardising").cohort, fit.predictor
        model = predictor.model
        column = choose.column_named(
            column, [name for name in model.columns if name != model.offset]
        )
        if values is None:
            values = choose.group_values(fit, column, "values")
        cohort = cohort.subset(end_rows(cohort)[0])
        steady = replace(predictor, model=replace(model, paths=None))
        groups = {
            value: steady.read(cohort.frame.assign(**{column: value}), given)
            for value in choose.given_values(fit, column, values, "values")
        }
        predictor.check_starts([*groups.values()], conditional=given is not None)
        return cls(predictor, column, groups, cohort, bool(fit.se.notna().all()))

    @cached_property
    def shares(self) -> Floats:
        return np.asarray(self.cohort.weights / self.cohort.weights.sum())


@progress("Standardising")
def standardised_survival(
    population: Population, times: Any, tail: Tail, alpha: float
) -> pd.DataFrame:
    times = population.predictor.times("times", times)
    frame = _survival(population, times, tail, alpha)
    _warn_of_unknown(frame["time"][frame["estimate"].isna()].tolist(), tail)
    return frame


@progress("Standardising")
def standardised_curves(population: Population, tail: Tail, alpha: float) -> pd.DataFrame:
    """On a grid of times, as far as the data show."""
    predictor, shares = population.predictor, population.shares
    spans = np.array([predictor.extents(rows) for rows in population.groups.values()])
    last = np.quantile(spans[:, 1], 0.5, axis=1, weights=shares, method="inverted_cdf").max()
    times = np.linspace(spans[:, 0].min(), max(last, spans[:, 0].max()), _GRID)
    return _survival(population, times, tail, alpha)


def _survival(population: Population, times: Floats, tail: Tail, alpha: float) -> pd.DataFrame:
    query = population.predictor.survival_query
    step = max(1, _VALUES_AT_ONCE // (len(population.shares) * len(population.groups)))
    blocks = np.split(times, range(step, len(times), step))
    means = np.concatenate([_means(population, query(block), tail) for block in blocks], axis=-1)
    frame = _with_limits(population, query(times), means, alpha)
    frame.insert(1, "time", np.tile(times, len(population.groups)))
    return frame


@progress("Standardising")
def standardised_mean(
    population: Population, horizon: float, tail: Tail, alpha: float
) -> pd.DataFrame:
    query = population.predictor.mean_query(horizon)
    population.predictor.check_horizon(query, next(iter(population.groups.values())))
    frame = _with_limits(population, query, _means(population, query, tail), alpha)
    _warn_of_unknown([query.most] * int(frame["estimate"].isna().sum()), tail)
    return frame


def _warn_of_unknown(times: list[float], tail: Tail) -> None:
    flat = f"; or hold each curve at its last value by {option('tail', 'flat')}"
    if times:
        warn(
            f"There is no estimate at {listing(map(number, dict.fromkeys(times)))}, as too many "
            "rows' curves end before then. Ask for an earlier time, and if need be an earlier "
            f"{option('given')}{flat * (tail == 'nan')}."
        )


def _means(population: Population, query: Query, tail: Tail) -> Floats:
    """The estimates and their sampling variances: by mean and difference, group, and time."""
    each = (_answers(population, query, rows, tail) for rows in population.groups.values())
    answers, known = zip(*each, strict=True)
    by_row = _with_differences(np.stack(answers))
    means = population.shares @ by_row
    by_row -= means[:, :, None]
    estimate = _with_differences(np.where(known, means[0], np.nan))
    return np.stack([estimate, _sampling_variance(population, by_row)])


def _with_limits(population: Population, query: Query, means: Floats, alpha: float) -> pd.DataFrame:
    check_alpha(alpha)
    estimate, se = means[0], np.sqrt(means[1] + _fit_variance(population, query))
    critical = t_margin(1, population.cohort.units - 1, alpha)
    own, gap = np.stack([estimate, estimate - critical * se, estimate + critical * se], axis=1)
    if query.is_time:
        rows = population.groups.values()
        own = own.clip(min(population.predictor.least(query, r).min() for r in rows), query.most)
    else:
        own[1:] = log_log_limits(estimate[0], se[0], critical) + 0 * se[0]  # keeps NaN
        gap = gap.clip(-1, 1)
    names = "estimate", "lower", "upper", "difference", "difference_lower", "difference_upper"
    groups = [group for group in population.groups for _ in range(query.width)]
    columns = (column.ravel() for column in (*own, *gap))
    return pd.DataFrame({"group": groups, **dict(zip(names, columns, strict=True))})


def _fit_variance(population: Population, query: Query) -> Floats | float:
    """What the slopes and the curve bring. NaN if their errors are not known."""
    predictor, groups = population.predictor, [*population.groups.values()]
    if not population.has_errors:
        return np.nan
    predictor.check_errors(groups)
    if not all(predictor.have_limits(rows).all() for rows in groups):
        return np.nan
    chosen, shares = _representatives(population)
    drawn = [_mean_draws(predictor, query, rows.take(chosen), shares) for rows in groups]
    return _winsorised_variance(_with_differences(np.stack(drawn)))


def _with_differences(by_group: Floats) -> Floats:
    return np.stack([by_group, by_group - by_group[0]])


def _answers(population: Population, query: Query, rows: NewRows, tail: Tail) -> tuple[Floats, Any]:
    """Each row's, with its curve held flat; and where the mean barely rests on that."""
    predictor, least = population.predictor, population.predictor.least(query, rows)
    answers = predictor.estimate(queries.with_tail(query.ask, tail), rows)
    if not len(late := np.flatnonzero(np.isnan(answers).any(axis=1))):
        return answers, np.ones(answers.shape[1], bool)
    beyond = partial(predictor.estimate, rows=rows.take(late))
    flat = beyond(queries.with_tail(query.ask, "flat"))
    low = flat if tail == "flat" else beyond(queries.ending_at_zero(query.ask))
    # A row with no chance of reaching the time given has its event at once.
    answers[late], low = (np.where(np.isnan(one), least[late], one) for one in (flat, low))
    shares = population.shares[late]
    span = query.most - population.shares @ np.where(np.isfinite(least), least, answers.min())
    # A fifth of the largest standard error that a share of so many rows can have.
    slight = shares @ (answers[late] - low) <= span * max(0.1 / population.cohort.n**0.5, 0.001)
    return answers, slight & (shares @ np.isnan(flat) <= _MOST_ENDED)


def _representatives(population: Population) -> tuple[Places, Floats]:
    """Rows at even steps of weight along the predictions, and their shares."""
    shares, rows = population.shares, next(iter(population.groups.values()))
    if len(shares) <= _ROWS_TO_PERTURB:
        return np.arange(len(shares)), shares
    fitted = rows.x @ population.predictor.coef[: rows.x.shape[1]] + rows.offset
    order = np.lexsort((fitted, rows.curve))
    steps = (np.arange(_ROWS_TO_PERTURB) + 0.5) / _ROWS_TO_PERTURB
    chosen, copies = np.unique(np.searchsorted(np.cumsum(shares[order]), steps), return_counts=True)
    return order[chosen], copies / _ROWS_TO_PERTURB


def _mean_draws(predictor: Predictor, query: Query, rows: NewRows, shares: Floats) -> Floats:
    """By perturbation and time."""

    def total(part: Places) -> Any:
        _, draws = predictor.draws(query.ask, own := rows.take(part))
        return shares[part] @ np.where(np.isnan(draws), predictor.least(query, own), draws)

    return np.asarray(sum(map(total, in_parts(shares > 0, query.width))))


def _winsorised_variance(draws: Floats) -> Floats:
    """Along the last axis but one. An early event in a tiny risk set can ruin the odd draw."""
    ends = np.quantile(draws, [0.025, 0.975], axis=-2, keepdims=True, method="weibull")
    return np.asarray(draws.clip(*ends).var(axis=-2, ddof=1) / _NORMAL_SHARE)


def _sampling_variance(population: Population, centred: Floats) -> Floats:
    """Of a weighted mean along the last axis but one, had the rows' answers been known exactly."""
    cohort, parts = population.cohort, centred * population.shares[:, None]
    if cohort.cluster is None:
        squares = (1 / cohort.copies) @ parts**2
    else:
        order = np.argsort(cohort.cluster)
        firsts = np.flatnonzero(np.diff(cohort.cluster[order], prepend=-1))
        squares = (np.add.reduceat(parts[..., order, :], firsts, axis=-2) ** 2).sum(axis=-2)
    return np.asarray(squares * cohort.units / (cohort.units - 1))
