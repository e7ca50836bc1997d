"""Answers queries about new rows, with intervals and warnings. Answers are on the user's clock."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv import core
from jaxsurv.analysis.prediction.baseline import Baseline, Perturbations
from jaxsurv.core.distributions.residual_curve import partial_mean
from jaxsurv.core.inference.predictive import percentile_limits, perturbed
from jaxsurv.design.columns import Floats, as_numbers, finite_numbers, is_missing, take_columns
from jaxsurv.design.formula.matrix import DesignSpec
from jaxsurv.design.transform import Transform, from_scale, to_scale
from jaxsurv.errors import DataError, check_alpha, warn
from jaxsurv.options import by_interface, option, option_with
from jaxsurv.runtime.progress import progress
from jaxsurv.text import name_rows, number, quoted

Given = float | str | None

_MATERIAL = 0.01  # the share of a row's events that come before another row's curve starts
_VALUES_AT_ONCE = 20_000


class Query(NamedTuple):
    """What is asked of a curve, given the rows' predictions and the times that they reached."""

    ask: Callable[[core.ResidualCurve, Floats, Floats], Any]
    # The largest answer that there can be. If it is infinite, NaN means "not reached".
    most: float
    is_time: bool = True  # whether the answer is a time, which cannot come before the time reached


@dataclass(frozen=True, eq=False)
class Predictor:
    """The baseline and its perturbations are made when first needed, as few fits are asked."""

    spec: DesignSpec
    transform: Transform
    coef: Floats
    make_baseline: Callable[[], Baseline]
    make_perturbations: Callable[[Any], Perturbations | None]

    @classmethod
    def ready(
        cls,
        spec: DesignSpec,
        transform: Transform,
        coef: Floats,
        base: Baseline,
        drawn: Perturbations | None,
    ) -> "Predictor":
        return cls(spec, transform, coef, partial(_known, base), partial(_known, drawn))

    @cached_property
    def baseline(self) -> Baseline:
        return self.make_baseline()

    @cached_property
    def perturbations(self) -> Perturbations | None:
        return self.make_perturbations(self.baseline.curve)

    @cached_property
    def _curves(self) -> tuple[Any, list[Any]]:
        drawn = self.perturbations
        assert drawn is not None
        steps: Any = drawn.smooth_residuals, drawn.smooth_levels, self.baseline.curve.start, np.inf
        smooth = core.ResidualCurve(*map(np.asarray, steps))  # type: ignore[arg-type]
        return smooth, [perturbed(smooth, drawn.grid, change) for change in drawn.changes]

    def times(self, name: str, values: Any) -> Floats:
        times = finite_numbers(name, values)
        if self.transform != "identity" and (times < 0).any():
            raise DataError(f"{name} must be zero or more, on the clock of the fit's times.")
        return times

    def time(self, name: str, value: Any) -> float:
        if np.ndim(value):
            raise DataError(f"{name} must be one number, not {value!r}.")
        return float(self.times(name, value)[0])

    def survival(self, new: Any, times: Any, given: Given, alpha: float | None) -> pd.DataFrame:
        times = self.times("times", times)
        scaled = to_scale(times, self.transform)
        query = Query(
            lambda curve, fitted, given: curve.survival(fitted, scaled, given=given), 1, False
        )
        index, answers = self._answer(query, new, given, alpha)
        columns = pd.Index(times, name="time")
        frames = {name: pd.DataFrame(values, index, columns) for name, values in answers.items()}
        return frames["estimate"] if alpha is None else pd.concat(frames, axis=1)

    def quantile(self, new: Any, q: float, given: Given, alpha: float | None) -> Any:
        if not (isinstance(q, Real) and 0 < q < 1):
            name = by_interface("q", option("quantile"))
            raise DataError(
                f"{name} must be a share between 0 and 1, as 0.5 is the median, not {q!r}."
            )

        def ask(curve: core.ResidualCurve, fitted: Any, given: Floats) -> Floats:
            times = np.asarray(curve.quantile(fitted, float(q), given=given))
            return from_scale(times, self.transform)[:, None]

        return _by_row(*self._answer(Query(ask, np.inf), new, given, alpha), name=f"quantile_{q:g}")

    def restricted_mean(self, new: Any, horizon: float, given: Given, alpha: float | None) -> Any:
        horizon, transform = self.time("horizon", horizon), self.transform
        end = to_scale(np.array(horizon), transform)
        back = None if transform == "identity" else partial(from_scale, transform=transform)

        def ask(curve: core.ResidualCurve, fitted: Floats, given: Floats) -> Any:
            with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
                before = partial_mean(curve, fitted, given, end, back)
                return before[:, None] + horizon * curve.survival(fitted, end, given=given)

        found = self._answer(Query(ask, horizon), new, given, alpha)
        return _by_row(*found, name=f"restricted_mean_{horizon:g}")

    @progress("Predicting")
    def _answer(
        self, query: Query, new: Any, given: Given, alpha: float | None
    ) -> tuple["pd.Index[Any]", dict[str, Floats]]:
        """The new rows' labels, and the `estimate`; with `alpha`, `lower` and `upper` too."""
        matrix, index = self.spec.matrix(new)
        x, reached = matrix - self.baseline.centre, self.reached(new, given, len(index))
        if query.is_time and given is not None:
            late = reached >= to_scale(np.array(query.most), self.transform)
            if late.any():
                raise DataError(
                    f"The horizon, {quoted(query.most)}, is not after {option('given')} in "
                    f"{name_rows(pd.Series(late, index), late)}. Both are on the fit's own clock."
                )
        fitted = x @ self.coef
        self._check_starts(pd.Series(fitted, index), None if given is None else reached)
        answers = {"estimate": query.ask(self.baseline.curve, fitted, reached)}
        if alpha is not None:
            answers |= self._ends(query, x, reached, answers["estimate"], alpha)
        return index, answers

    def reached(self, new: Any, given: Given, rows: int) -> Floats:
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
        hint = option_with("given", float(np.ceil(last / unit) * unit))
        if reached is None:
            if not curve.survival(fitted.min(), starts.max())[0, 0] > 1 - _MATERIAL:
                warn(
                    f"These rows' curves start at different times, from {number(first)} to "
                    f"{number(last)}, and each is conditional on reaching its own start, so they "
                    f"cannot be compared. Condition them all on one later time, as with {hint}."
                )
        elif (early := reached < starts).any():
            warn(
                f"The data say nothing of times before a row's curve starts, which is as late as "
                f"{number(last)}. In {name_rows(fitted, early)} the prediction is conditional on "
                f"reaching that start, not the time given. Use {hint} or later."
            )

    def _ends(
        self, query: Query, x: Floats, reached: Floats, estimate: Floats, alpha: float
    ) -> dict[str, Floats]:
        check_alpha(alpha)
        drawn = self.perturbations
        if drawn is None:
            raise DataError("Intervals need a fit that has standard errors.")
        if alpha * (len(drawn.moves) + 1) < 2:
            raise DataError(
                f"These intervals rest on {len(drawn.moves)} resamples, so {option('alpha')} must "
                f"be at least {number(2 / (len(drawn.moves) + 1), digits=2)}."
            )
        smooth, curves = self._curves
        pairs = list(zip(curves, drawn.moves, strict=True))

        def percentiles(rows: Any) -> Floats:
            given = reached[rows]
            least = from_scale(given, self.transform)[:, None] if query.is_time else 0.0
            draws = np.stack([query.ask(c, x[rows] @ (self.coef + m), given) for c, m in pairs])
            # A quantile with no answer is not reached. Any other has ended before the time given.
            draws = np.where(np.isnan(draws), np.inf if np.isinf(query.most) else least, draws)
            # The draws scatter about the smoothed curve. Move them to the estimate's own.
            shift = np.nan_to_num(estimate[rows] - query.ask(smooth, x[rows] @ self.coef, given))
            return np.asarray(np.clip(percentile_limits(draws, alpha) + shift, least, query.most))

        parts = np.array_split(np.arange(len(x)), min(len(x), 1 + estimate.size // _VALUES_AT_ONCE))
        lower, upper = np.concatenate([percentiles(rows) for rows in parts], axis=1)
        # A quantile that is not reached can still have a lower limit.
        lesser = np.fmin if np.isinf(query.most) else np.minimum
        ends = {"lower": lesser(lower, estimate), "upper": np.maximum(upper, estimate)}
        return {name: np.where(np.isfinite(end), end, np.nan) for name, end in ends.items()}


def _known(value: Any, *_: object) -> Any:
    """Unlike a lambda, this pickles."""
    return value


def _by_row(index: "pd.Index[Any]", answers: dict[str, Any], *, name: str) -> Any:
    frame = pd.DataFrame({column: values[:, 0] for column, values in answers.items()}, index)
    return frame if len(answers) > 1 else frame["estimate"].rename(name)
