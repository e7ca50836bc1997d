"""Standardised curves: the mean prediction for the cohort's own rows, with one column set for all.

The slopes and the curve are perturbed together, as for any prediction. The covariates' own sampling
error is independent of theirs under the model, so the two variances add.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from jaxsurv.analysis.effects import values as choose
from jaxsurv.analysis.fit.record import FitRecord
from jaxsurv.analysis.prediction import queries
from jaxsurv.analysis.prediction.clocks import Places
from jaxsurv.analysis.prediction.predictor import Given, Predictor, Query, in_parts
from jaxsurv.analysis.prediction.queries import Tail
from jaxsurv.analysis.prediction.rows import NewRows
from jaxsurv.core.distributions.product_limit import log_log_limits
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Floats
from jaxsurv.design.subjects import end_rows
from jaxsurv.errors import check_alpha, warn
from jaxsurv.options import option
from jaxsurv.runtime.progress import progress
from jaxsurv.text import listing, number

_VALUES_AT_ONCE = 2**19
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

    @property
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
    blocks = -(-len(times) * len(population.shares) * len(population.groups) // _VALUES_AT_ONCE)
    parts = [
        _averages(population, population.predictor.survival_query(block), tail, alpha)
        for block in np.array_split(times, np.clip(blocks, 1, max(len(times), 1)))
    ]
    frame = _frame(population, np.concatenate(parts, axis=-1))
    frame.insert(1, "time", np.tile(times, len(population.groups)))
    return frame


@progress("Standardising")
def standardised_mean(
    population: Population, horizon: float, tail: Tail, alpha: float
) -> pd.DataFrame:
    query = population.predictor.mean_query(horizon)
    population.predictor.check_horizon(query, next(iter(population.groups.values())))
    frame = _frame(population, _averages(population, query, tail, alpha))
    _warn_of_unknown([query.most] * int(frame["estimate"].isna().sum()), tail)
    return frame


def _frame(population: Population, found: Floats) -> pd.DataFrame:
    """`found` is as `_averages` gives it."""
    names = "estimate", "lower", "upper", "difference", "difference_lower", "difference_upper"
    groups = [group for group in population.groups for _ in range(found.shape[-1])]
    columns = found.swapaxes(0, 1).reshape(len(names), -1)
    return pd.DataFrame({"group": groups, **dict(zip(names, columns, strict=True))})


def _warn_of_unknown(times: list[float], tail: Tail) -> None:
    flat = f"; or hold each curve at its last value by {option('tail', 'flat')}"
    if times:
        warn(
            f"There is no estimate at {listing(map(number, dict.fromkeys(times)))}, as too many "
            "rows' curves end before then. Ask for an earlier time, and if need be an earlier "
            f"{option('given')}{flat * (tail == 'nan')}."
        )


def _averages(population: Population, query: Query, tail: Tail, alpha: float) -> Floats:
    """By estimate, lower and upper limit; by mean and difference; by group; and by time."""
    check_alpha(alpha)
    predictor, groups, shares = population.predictor, population.groups.values(), population.shares
    answers, known = zip(*(_answers(population, query, rows, tail) for rows in groups), strict=True)
    by_row = _with_differences(np.stack(answers))
    means = shares @ by_row
    estimate = _with_differences(np.where(known, means[0], np.nan))
    se = np.full_like(estimate, np.nan)
    if population.has_errors:
        predictor.check_errors([*groups])
    if population.has_errors and all(predictor.have_limits(rows).all() for rows in groups):
        chosen, weights = _representatives(population)
        drawn = [_mean_draws(predictor, query, rows.take(chosen), weights) for rows in groups]
        variance = _winsorised_variance(_with_differences(np.stack(drawn)))
        se = np.sqrt(variance + _sampling_variance(population, by_row - means[:, :, None]))
    critical = -special.stdtrit(population.cohort.units - 1, alpha / 2)
    found = np.array([estimate, estimate - critical * se, estimate + critical * se])
    if query.is_time:
        found[2, 0] = found[2, 0].clip(max=query.most)
    else:
        found[1:, 0] = log_log_limits(estimate[0], se[0], critical) + 0 * se[0]
    return found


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
