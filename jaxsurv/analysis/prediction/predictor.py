"""Answers queries about new rows, with intervals and warnings. Answers are on the user's clock."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd

from jaxsurv import core
from jaxsurv.analysis.context import FitContext
from jaxsurv.analysis.prediction import queries
from jaxsurv.analysis.prediction.baseline import Baseline, Perturbations
from jaxsurv.analysis.prediction.clocks import Places
from jaxsurv.analysis.prediction.estimate import FromRows
from jaxsurv.analysis.prediction.queries import Ask, Tail
from jaxsurv.analysis.prediction.rows import ModelSpec, NewRows
from jaxsurv.analysis.prediction.strata import find_strata
from jaxsurv.core.inference.predictive import percentile_limits
from jaxsurv.design.columns import (
    Floats,
    as_numbers,
    complete_columns,
    finite_number,
    finite_numbers,
)
from jaxsurv.design.formula.matrix import DesignSpec
from jaxsurv.design.transform import Transform, from_scale, to_scale
from jaxsurv.errors import DataError, check_alpha, check_choice, share, warn
from jaxsurv.options import option, option_with
from jaxsurv.runtime.progress import progress
from jaxsurv.text import listing, name_rows, number, quoted

Given = float | str | None

_MATERIAL = 0.01  # the share of a row's events that come before another row's curve starts
_VALUES_AT_ONCE = 10_000


class Query(NamedTuple):
    ask: Ask
    # The largest answer that there can be. If it is infinite, NaN means "not reached".
    most: float
    is_time: bool = True  # whether the answer is a time, which cannot come before the time reached
    width: int = 1  # how many answers each row has


class Loaded(NamedTuple):
    """What `FromRows` would make, from a saved fit."""

    baseline: Baseline
    perturbations: Perturbations | None


@dataclass(frozen=True, eq=False)
class Predictor:
    """`coef` holds the slopes, and then any of the scale."""

    model: ModelSpec
    coef: Floats
    source: FromRows | Loaded

    @classmethod
    def of(cls, context: FitContext) -> "Predictor":
        return cls(ModelSpec.of(context), np.asarray(context.fit.coef), FromRows(context))

    @property
    def spec(self) -> DesignSpec:
        return self.model.design

    @property
    def transform(self) -> Transform:
        return self.model.transform

    def times(self, name: str, values: Any) -> Floats:
        times = finite_numbers(name, values)
        if self.transform != "identity" and (times < 0).any():
            raise DataError(f"{name} must be zero or more, on the clock of the fit's times.")
        return times

    def time(self, name: str, value: Any) -> float:
        return float(self.times(name, finite_number(name, value))[0])

    def survival_query(self, times: Floats) -> Query:
        ask = partial(queries.survival, times=to_scale(times, self.transform))
        return Query(ask, 1, is_time=False, width=len(times))

    def mean_query(self, horizon: float) -> Query:
        most = self.time("horizon", horizon)
        return Query(partial(queries.restricted_mean, horizon=most, transform=self.transform), most)

    def survival(
        self, new: Any, times: Any, given: Given, alpha: float | None, tail: Tail = "nan"
    ) -> pd.DataFrame:
        times = self.times("times", times)
        index, answers = self._answer(self.survival_query(times), new, given, alpha, tail)
        columns = pd.Index(times, name="time")
        frames = {name: pd.DataFrame(values, index, columns) for name, values in answers.items()}
        return frames["estimate"] if alpha is None else pd.concat(frames, axis=1)

    def quantile(self, new: Any, q: float, given: Given, alpha: float | None, tail: Tail) -> Any:
        check_choice("tail", tail, get_args(Tail))  # a flat tail reaches no further quantile
        ask = partial(queries.quantiles, q=np.array([share(q)]), transform=self.transform)
        found = self._answer(Query(ask, np.inf), new, given, alpha, "nan")
        return _by_row(*found, name=f"quantile_{q:g}")

    def restricted_mean(
        self, new: Any, horizon: float, given: Given, alpha: float | None, tail: Tail
    ) -> Any:
        query = self.mean_query(horizon)
        found = self._answer(query, new, given, alpha, tail)
        return _by_row(*found, name=f"restricted_mean_{query.most:g}")

    @progress("Predicting")
    def _answer(
        self, query: Query, new: Any, given: Given, alpha: float | None, tail: Tail
    ) -> tuple["pd.Index[Any]", dict[str, Floats]]:
        """The new rows' labels, and the `estimate`; with `alpha`, `lower` and `upper` too."""
        rows = self.read(new, given)
        if query.is_time and given is not None:
            self.check_horizon(query, rows)
        self.check_starts([rows], conditional=given is not None)
        answers = {"estimate": self.estimate(queries.with_tail(query.ask, tail), rows)}
        if alpha is not None:
            answers |= self._ends(query, rows, answers["estimate"], alpha)
        return rows.index, answers

    def check_horizon(self, query: Query, rows: NewRows) -> None:
        if (late := rows.reached >= to_scale(np.array(query.most), self.transform)).any():
            raise DataError(
                f"The horizon, {quoted(query.most)}, is not after {option('given')} in "
                f"{self.name(rows, late)}. Both are on the fit's own clock."
            )

    def least(self, query: Query, rows: NewRows) -> Floats:
        """The smallest answer that each row can have."""
        reached = from_scale(rows.reached, self.transform)[:, None]
        return reached if query.is_time else np.zeros_like(reached)

    def read(self, new: Any, given: Given, *, with_strata: bool = True) -> NewRows:
        model, (x, index) = self.model, self.spec.matrix(new)
        base, slopes = self.source.baseline, x.shape[1]
        z = None if model.scale is None else model.scale.matrix(new)[0] - base.centre[slopes:]
        offset, curve = np.full(len(x), base.pivot), np.zeros(len(x), np.intp)
        if model.offset is not None:
            offset += as_numbers(complete_columns(new, [model.offset])[model.offset])
        if model.strata and with_strata:
            curve = find_strata(complete_columns(new, model.strata), base.strata)
        reached = self._reached(new, given, len(x))
        rows = NewRows(self.transform, index, reached, curve, x - base.centre[:slopes], z, offset)
        if model.paths is None or (paths := model.paths.read(new)) is None:
            return rows
        strata = f"The stratum of {listing(map(quoted, model.strata))}"
        return replace(
            rows.take(paths.order),
            index=paths.subjects,
            reached=paths.shared(reached, index, f"Column {given!r}"),
            curve=paths.shared(curve, index, strata),
            begins=paths.begins,
            firsts=paths.firsts,
        )

    def _reached(self, new: Any, given: Given, rows: int) -> Floats:
        if given is None:
            return np.full(rows, -np.inf)
        if not isinstance(given, str):
            return to_scale(np.full(rows, self.time("given", given)), self.transform)
        column = as_numbers(complete_columns(new, [given])[given])
        return to_scale(self.times(f"Column {given!r}", column), self.transform)

    @staticmethod
    def name(rows: NewRows, chosen: Any) -> str:
        if rows.firsts is None:
            return name_rows(pd.Series(0, rows.index), chosen)
        return f"the path of {rows.index.name} = {listing(map(quoted, rows.index[chosen]))}"

    def estimate(self, ask: Ask, rows: NewRows) -> Floats:
        curves = self.source.baseline.curves
        return _gathered(
            rows, lambda place, own: ask(curves[place], own.clocks(self.coef), own.reached)
        )

    def times_of(self, rows: NewRows, read: Callable[[core.ResidualCurve], Any]) -> Floats:
        """On the model's scale, when each row reaches the residuals that `read` finds."""
        return self.estimate(lambda curve, clocks, _: clocks.times(np.array([read(curve)])), rows)

    def extents(self, rows: NewRows) -> Floats:
        """The first and the last time at which to draw each row's curve."""
        first, last = self.times_of(rows, _extent).T
        return from_scale(np.array([np.maximum(first, rows.reached), last]), self.transform)

    def check_starts(self, groups: list[NewRows], *, conditional: bool) -> None:
        """Under delayed entry each row's curve starts at its own time. `groups` are compared."""
        if not any(np.isfinite(curve.start) for curve in self.source.baseline.curves):
            return
        starts, ends = np.stack([self.times_of(g, lambda c: [c.start, c.end]) for g in groups]).T
        first, last, end = from_scale(
            np.array([starts.min(), starts.max(), ends.max()]), self.transform
        )
        if not np.isfinite(end) or not np.isfinite(starts.max()):
            return
        unit = 10.0 ** np.floor(np.log10((end - last) / 30))
        hint = option_with("given", float(np.ceil(last / unit) * unit))
        if not conditional:
            ask = partial(queries.survival, times=np.array([starts.max()]))
            if not all((self.estimate(ask, rows) > 1 - _MATERIAL).all() for rows in groups):
                warn(
                    f"These rows' curves start at different times, from {number(first)} to "
                    f"{number(last)}, and each is conditional on reaching its own start, so they "
                    f"cannot be compared. Condition them all on one later time, as with {hint}."
                )
        elif (early := groups[0].reached < starts.max(axis=1)).any():
            warn(
                f"The data say nothing of times before a row's curve starts, which is as late as "
                f"{number(last)}. In {self.name(groups[0], early)} the prediction is conditional "
                f"on reaching that start, not the time given. Use {hint} or later."
            )

    def check_limits(self, groups: list[NewRows], alpha: float) -> None:
        check_alpha(alpha)
        drawn = self.source.perturbations
        if drawn is None:
            raise DataError("Intervals need a fit that has standard errors.")
        if alpha * (len(drawn.moves) + 1) < 2:
            raise DataError(
                f"These intervals rest on {len(drawn.moves)} resamples, so {option('alpha')} must "
                f"be at least {number(2 / (len(drawn.moves) + 1), digits=2)}."
            )
        self.check_errors(groups)

    def check_errors(self, groups: list[NewRows]) -> None:
        if (unknown := ~np.all([self.have_limits(rows) for rows in groups], axis=0)).any():
            warn(
                f"There are no limits for {self.name(groups[0], unknown)}, because the error of "
                "the stratum's curve is not known. Either the stratum lies within one cluster, or "
                "the fit had too many strata to save their errors. For limits, predict from a new "
                f"fit, with no {option('cluster')} that holds a whole stratum."
            )

    def have_limits(self, rows: NewRows) -> Any:
        assert self.source.perturbations is not None
        return np.array([one is not None for one in self.source.perturbations.curves])[rows.curve]

    def draws(self, ask: Ask, rows: NewRows) -> tuple[Floats, Floats]:
        """The smoothed curve's answers, and each replicate's, which scatter about those."""
        drawn = self.source.perturbations
        assert drawn is not None
        coefs = [self.coef, *(self.coef + drawn.moves)]

        def answers(place: int, own: NewRows) -> Floats:
            changes = drawn.curves[place]
            assert changes is not None
            pairs = zip([changes.curves[0], *changes.curves[1]], coefs, strict=True)
            return np.stack([ask(curve, own.clocks(coef), own.reached) for curve, coef in pairs])

        found = _gathered(rows, answers)
        return found[0], found[1:]

    def _ends(
        self, query: Query, rows: NewRows, estimate: Floats, alpha: float
    ) -> dict[str, Floats]:
        self.check_limits([rows], alpha)
        known, limits = self.have_limits(rows), np.full((2, *estimate.shape), np.nan)
        for part in in_parts(known, query.width):
            own = rows.take(part)
            least = self.least(query, own)
            smooth, draws = self.draws(query.ask, own)
            # A quantile with no answer is not reached. Any other has ended before the time given.
            draws = np.where(np.isnan(draws), np.inf if np.isinf(query.most) else least, draws)
            shift = np.nan_to_num(estimate[part] - smooth)
            limits[:, part] = np.clip(percentile_limits(draws, alpha) + shift, least, query.most)
        # A quantile that is not reached can still have a lower limit.
        lesser = np.fmin if np.isinf(query.most) else np.minimum
        ends = {"lower": lesser(limits[0], estimate), "upper": np.maximum(limits[1], estimate)}
        return {
            name: np.where(np.isfinite(end) & known[:, None], end, np.nan)
            for name, end in ends.items()
        }


def _extent(curve: core.ResidualCurve) -> tuple[float, float]:
    """The residuals to draw between."""
    steps = np.asarray(curve.residuals)
    if not len(steps):
        raise DataError("The residuals' curve has no steps, so there is nothing to draw.")
    # A long thin tail would squeeze the rest of a curve against the axis.
    last = min(float(curve.end), steps[np.asarray(curve.levels) < 0.005].min(initial=np.inf))
    return float(curve.start) if np.isfinite(curve.start) else steps[0] - np.ptp(steps) / 50, last


def in_parts(chosen: Any, width: int) -> list[Places]:
    """The places of the chosen rows, few enough at a time that all their draws fit in memory."""
    places = np.flatnonzero(chosen)
    parts = min(len(places), 1 + len(places) * width // _VALUES_AT_ONCE)
    return np.array_split(places, parts) if parts else []


def _gathered(rows: NewRows, answer: Callable[[int, NewRows], Floats]) -> Floats:
    """Each curve's answers for its own rows, which are the last axis but one, back in order."""
    places, found = zip(
        *((where, answer(curve, own)) for curve, where, own in rows.by_curve()), strict=True
    )
    if len(found) == 1:
        return np.asarray(found[0])
    return np.concatenate(found, axis=-2)[..., np.argsort(np.concatenate(places)), :]


def _by_row(index: "pd.Index[Any]", answers: dict[str, Any], *, name: str) -> Any:
    frame = pd.DataFrame({column: values[:, 0] for column, values in answers.items()}, index)
    return frame if len(answers) > 1 else frame["estimate"].rename(name)
