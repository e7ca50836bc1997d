"""A fitted regression."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from jaxsurv import core
from jaxsurv.core.estimators.base import Estimator
from jaxsurv.data.columns import finite_numbers
from jaxsurv.errors import DataError, check_alpha, warn
from jaxsurv.regression import methods, report
from jaxsurv.regression.model import Model
from jaxsurv.regression.scale import Transform
from jaxsurv.text import listing


@dataclass(frozen=True, kw_only=True)
class ScoreTest:
    """What `AFTFit.score_test` returns: a chi-squared statistic, its degrees of freedom and p."""

    statistic: float
    df: int
    p_value: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AFTFit:
    """What `aft` returns. Print it for a report. The numbers of a failed fit are all NaN.

    Attributes:
        coef: The slopes, by term. A positive one means a longer time to the event.
        cov: Their covariance.
        df: The degrees of freedom of each slope's t interval.
        intercept: For an M-estimator, the centre of the errors that can be seen. None for ranks.
        converged: Whether the fit found a root.
        n: The rows used. Frequency weights count as that many rows.
        events: The events among them.
        method: The estimator, with its settings.
        transform: The model's scale.
        warnings: The text of each warning about the fit.
    """

    coef: "pd.Series[float]"
    cov: pd.DataFrame
    df: "pd.Series[float]"
    intercept: float | None
    converged: bool
    n: int
    events: int
    method: Estimator
    transform: Transform
    warnings: tuple[str, ...]
    _model: Model
    _time: str
    _description: str

    @property
    def se(self) -> "pd.Series[float]":
        """The slopes' standard errors."""
        return pd.Series(np.sqrt(np.diag(self.cov)), self.coef.index, name="se")

    def conf_int(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Each slope's t interval at level `1 - alpha`, as the columns `lower` and `upper`."""
        check_alpha(alpha)
        reach = -special.stdtrit(self.df, alpha / 2) * self.se
        return pd.DataFrame({"lower": self.coef - reach, "upper": self.coef + reach})

    def summary(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """By term: `coef`, `se`, `df`, `lower`, `upper` and the two-sided `p_value`.

        On a log scale, `time_ratio`, `ratio_lower` and `ratio_upper` follow.
        """
        table = pd.concat([self.coef, self.se, self.df, self.conf_int(alpha=alpha)], axis=1)
        table["p_value"] = 2 * special.stdtr(self.df, -(self.coef / self.se).abs())
        if self.transform != "identity":
            base = np.e if self.transform == "log" else 10.0
            ratios = {"time_ratio": "coef", "ratio_lower": "lower", "ratio_upper": "upper"}
            with np.errstate(over="ignore"):
                for ratio, slope in ratios.items():
                    table[ratio] = base ** table[slope].to_numpy()
        return table

    def influence(self) -> pd.DataFrame:
        """How much each row raises each slope, to first order: the slope less that without it."""
        self._require_root()
        rows = self._model.rows
        return pd.DataFrame(
            np.asarray(self._model.fit.influence)[: len(rows)], rows, self.coef.index
        )

    def score_interval(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """As `conf_int`, by inverting the score test. An end that it cannot bound is infinite."""
        check_alpha(alpha)
        self._require_score()
        if self._model.fit.cov is None:
            raise DataError('Score intervals need a fit made with variance="auto".')
        return pd.DataFrame(self._model.score_interval(alpha), self.coef.index, ["lower", "upper"])

    def score_test(self, slopes: "Mapping[str, float] | pd.Series[float]") -> ScoreTest:
        """Tests values for all the slopes at once. Those it accepts form the joint region."""
        self._require_score()
        terms, given = list(self.coef.index), dict(slopes) if hasattr(slopes, "keys") else {}
        if given.keys() != set(terms):
            raise DataError(
                f"Give a value for each of {listing(map(repr, terms))}, by name. For one slope "
                "alone, use score_interval."
            )
        statistic = self._model.score_statistic(finite_numbers("slopes", [given[t] for t in terms]))
        if np.isnan(statistic):
            warn("At these slopes too few rows are at risk together to test them, so p is NaN.")
        p_value = float(special.chdtrc(len(terms), statistic))
        return ScoreTest(statistic=statistic, df=len(terms), p_value=p_value)

    def error_law(self, *, at: ArrayLike | None = None) -> pd.DataFrame:
        """The law of the errors about the fit, on a grid or `at` given errors.

        `score` is the spline estimate of `-f'/f`. `kernel_score`, `density` and `hazard` are kernel
        estimates, and NaN far from the residuals.
        """
        self._require_root()
        return self._model.error_law(None if at is None else finite_numbers("at", at))

    def _require_root(self) -> None:
        if not self.converged:
            raise DataError(f"There are no estimates. {self.warnings[-1]}")

    def _require_score(self) -> None:
        self._require_root()
        if isinstance(self.method, core.WeightedLeastSquares):
            raise DataError("Weighted least squares has no score test. Use conf_int.")

    def __repr__(self) -> str:
        outcome = self._time if self.transform == "identity" else f"{self.transform}({self._time})"
        heading = f"{methods.title(self.method)} of {outcome}"
        summary = self.summary() if self.converged else None
        notes = [*report.intercept_note(self._model), *(f"Warning: {w}" for w in self.warnings)]
        return report.render(heading, self._description, summary, self._time, notes)
