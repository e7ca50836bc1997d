"""Answers a query for new rows, with intervals and warnings."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.design.columns import Floats, as_numbers, finite_numbers, is_missing, take_columns
from jaxsurv.design.formula.spec import Recipe
from jaxsurv.errors import DataError, check_alpha, warn
from jaxsurv.prediction.law import Baseline, Perturbations, smoothed
from jaxsurv.prediction.queries import Quantile, Query, RestrictedMean
from jaxsurv.regression.scale import Transform, from_scale, to_scale
from jaxsurv.text import name_rows, number, quoted

_MATERIAL = 0.01  # the share of a row's events that come before another row's curve starts
_VALUES_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class Predictor:
    """The baseline and its perturbations are made when first needed, as few fits are asked."""

    recipe: Recipe
    transform: Transform
    coef: Floats
    make_baseline: Callable[[], Baseline]
    make_perturbations: Callable[[Any], Perturbations | None]

    @cached_property
    def baseline(self) -> Baseline:
        return self.make_baseline()

    @cached_property
    def perturbations(self) -> Perturbations | None:
        return self.make_perturbations(self.baseline.curve)

    @cached_property
    def _curves(self) -> tuple[Any, list[Any]]:
        assert self.perturbations is not None
        smooth = smoothed(self.baseline.curve)
        return smooth, self.perturbations.curves(smooth)

    def times(self, name: str, values: Any) -> Floats:
        times = finite_numbers(name, values)
        if self.transform != "identity" and (times < 0).any():
            raise DataError(f"{name} must be zero or more, on the clock of the fit's times.")
        return times

    def time(self, name: str, value: Any) -> float:
        if np.ndim(value):
            raise DataError(f"{name} must be one number, not {value!r}.")
        return float(self.times(name, value)[0])

    def answer(
        self, query: Query, new: Any, given: float | str | None, alpha: float | None
    ) -> tuple["pd.Index[Any]", dict[str, Floats]]:
        """The new rows' labels, and the `estimate`; with `alpha`, `lower` and `upper` too."""
        matrix, index = self.recipe.matrix(new)
        x, reached = matrix - self.baseline.centre, self._reached(new, given, len(index))
        if isinstance(query, RestrictedMean) and given is not None:
            late = reached >= to_scale(np.array(query.horizon), self.transform)
            if late.any():
                raise DataError(
                    f"The horizon, {quoted(query.horizon)}, is not after given in "
                    f"{name_rows(pd.Series(late, index), late)}. Both are on the fit's own clock."
                )
        fitted = x @ self.coef
        self._check_starts(pd.Series(fitted, index), None if given is None else reached)
        answers = {"estimate": query(self.baseline.curve, fitted, reached)}
        if alpha is not None:
            answers |= self._ends(query, x, reached, answers["estimate"], alpha)
        return index, answers

    def _reached(self, new: Any, given: float | str | None, rows: int) -> Floats:
        """The time that each row is known to have outlived, on the model's scale."""
        if given is None:
            return np.full(rows, -np.inf)
        if not isinstance(given, str):
            return to_scale(np.full(rows, self.time("given", given)), self.transform)
        column = take_columns(new, [given])[given]
        if (gaps := is_missing(column)).any():
            raise DataError(
                f"Column {given!r} is missing in {name_rows(column, gaps)}. Fill it in, or drop "
                "those rows."
            )
        return to_scale(self.times(f"Column {given!r}", as_numbers(column)), self.transform)

    def _check_starts(self, fitted: "pd.Series[float]", reached: Floats | None) -> None:
        """Under delayed entry each row's curve starts at its own time."""
        curve = self.baseline.curve
        if not np.isfinite(curve.start):
            return
        starts = fitted.to_numpy() + float(curve.start)
        first, last, end = from_scale(
            np.array([starts.min(), starts.max(), fitted.max() + curve.end]), self.transform
        )
        if not np.isfinite(end):
            return
        unit = 10.0 ** np.floor(np.log10((end - last) / 30))
        cure = f"given={quoted(float(np.ceil(last / unit) * unit))}"
        if reached is None:
            if not curve.survival(fitted.min(), starts.max())[0, 0] > 1 - _MATERIAL:
                warn(
                    f"These rows' curves start at different times, from {number(first)} to "
                    f"{number(last)}, and each is conditional on reaching its own start, so they "
                    f"cannot be compared. Condition them all on one later time, as with {cure}."
                )
        elif (early := reached < starts).any():
            warn(
                f"The data say nothing of times before a row's curve starts, which is as late as "
                f"{number(last)}. In {name_rows(fitted, early)} the prediction is conditional on "
                f"reaching that start, not the time given. Use {cure} or later."
            )

    def _ends(
        self, query: Query, x: Floats, reached: Floats, estimate: Floats, alpha: float
    ) -> dict[str, Floats]:
        check_alpha(alpha)
        perturbed = self.perturbations
        if perturbed is None:
            raise DataError("Intervals need a fit that has standard errors.")
        if alpha * (len(perturbed.moves) + 1) < 2:
            raise DataError(
                f"These intervals rest on {len(perturbed.moves)} resamples, so alpha must be at "
                f"least {number(2 / (len(perturbed.moves) + 1), digits=2)}."
            )
        smooth, curves = self._curves
        pairs = list(zip(curves, perturbed.moves, strict=True))
        outer = int(alpha / 2 * (len(pairs) + 1) + 1e-9)

        def percentiles(rows: Any) -> Floats:
            given = reached[rows]
            least, most = query.bounds(given)
            draws = np.stack([query(c, x[rows] @ (self.coef + move), given) for c, move in pairs])
            # A quantile with no answer is not reached. Any other has ended before the time given.
            draws = np.where(np.isnan(draws), most if isinstance(query, Quantile) else least, draws)
            wiggle = np.nan_to_num(estimate[rows] - query(smooth, x[rows] @ self.coef, given))
            return np.asarray(
                np.clip(np.sort(draws, axis=0)[[outer - 1, -outer]] + wiggle, least, most)
            )

        parts = np.array_split(np.arange(len(x)), min(len(x), 1 + estimate.size // _VALUES_AT_ONCE))
        lower, upper = np.concatenate([percentiles(rows) for rows in parts], axis=1)
        # A quantile that is not reached can still have a lower limit.
        lesser = np.fmin if isinstance(query, Quantile) else np.minimum
        ends = {"lower": lesser(lower, estimate), "upper": np.maximum(upper, estimate)}
        return {name: np.where(np.isfinite(end), end, np.nan) for name, end in ends.items()}
