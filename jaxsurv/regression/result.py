"""A fitted regression."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from jaxsurv.core.estimators.base import EquationEstimator, Estimator
from jaxsurv.design.columns import finite_numbers
from jaxsurv.display import Alert, Block, Displayed, Heading
from jaxsurv.errors import DataError, check_alpha, check_choice, warn
from jaxsurv.prediction.methods import Predicting
from jaxsurv.prediction.predictor import Predictor
from jaxsurv.regression import methods, report
from jaxsurv.regression.hypotheses import GoodnessOfFit, ScoreTest
from jaxsurv.regression.model import Model
from jaxsurv.regression.scale import Transform, from_scale
from jaxsurv.regression.uncertainty import whole_number
from jaxsurv.text import listing, suggestion

# Checks, figures and reports load on first use, so that a plain fit does not wait for them.
if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxsurv.checks.independence import IndependenceTest
    from jaxsurv.checks.result import Checks


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AFTFit(Predicting, Displayed):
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
        replicates: After a bootstrap, each replicate's slopes, NaN if it failed. Otherwise None.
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
    replicates: pd.DataFrame | None
    _model: Model | None  # None after loading
    _predictor: Predictor
    _time: str
    _description: str
    _notes: tuple[str, ...]
    _anonymous_warnings: tuple[str, ...]

    @property
    def se(self) -> "pd.Series[float]":
        """The slopes' standard errors."""
        return pd.Series(np.sqrt(np.diag(self.cov)), self.coef.index, name="se")

    def conf_int(
        self, *, alpha: float = 0.05, kind: Literal["normal", "percentile"] = "normal"
    ) -> pd.DataFrame:
        """Each slope's interval at level `1 - alpha`, as the columns `lower` and `upper`.

        A `"normal"` one is so many standard errors either side, by Student's t on `df`. A
        `"percentile"` one needs the bootstrap.
        """
        check_alpha(alpha)
        check_choice("kind", kind, ("normal", "percentile"))
        if kind == "percentile":
            if self.replicates is None:
                raise DataError('Percentile intervals need a fit made with variance="bootstrap".')
            ends = self.replicates.quantile([alpha / 2, 1 - alpha / 2]).T
            return ends.set_axis(["lower", "upper"], axis=1).where(self.se.notna(), axis=0)
        reach = -special.stdtrit(self.df, alpha / 2) * self.se
        return pd.DataFrame({"lower": self.coef - reach, "upper": self.coef + reach})

    def summary(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """By term: `coef`, `se`, `df`, `lower`, `upper` and the two-sided `p_value`.

        On a log scale, `time_ratio`, `ratio_lower` and `ratio_upper` follow.
        """
        table = pd.concat([self.coef, self.se, self.df, self.conf_int(alpha=alpha)], axis=1)
        table["p_value"] = 2 * special.stdtr(self.df, -(self.coef / self.se).abs())
        if self.transform != "identity":
            ratios = {"time_ratio": "coef", "ratio_lower": "lower", "ratio_upper": "upper"}
            for ratio, slope in ratios.items():
                table[ratio] = from_scale(table[slope].to_numpy(), self.transform)
        return table

    def influence(self) -> pd.DataFrame:
        """How much each row raises each slope, to first order: the slope less that without it."""
        model = self._with_rows("influence")
        if model.fit.influence is None:
            raise DataError("Ren-Gu has no formula for influence. Huber and Buckley-James have.")
        rows = model.cohort.frame.index
        return pd.DataFrame(np.asarray(model.fit.influence)[: len(rows)], rows, self.coef.index)

    def goodness_of_fit(self, *, replicates: int = 999) -> GoodnessOfFit:
        """Yang's (1997) test that one set of time ratios fits every row, at all times."""
        model = self._with_risk_sets("goodness_of_fit")
        test = model.goodness_of_fit(whole_number("replicates", replicates, 19))
        if np.isnan(test.p_value):
            warn("There are too few distinct events to test the fit, so p is NaN.")
        return test

    def residuals(self) -> pd.DataFrame:
        """By row, on the model's scale: `fitted`, the exit's `residual`, and the `event`.

        The residual of any `entry` or `right_truncation` follows, and any `left_censored`. Ranks
        estimate no intercept, so their residuals are not centred. Residuals are censored and
        truncated as the times are: summarise them by a survival curve, not by a mean.
        """
        from jaxsurv.checks.residuals import residuals

        return residuals(self._with_rows("residuals"), self.transform)

    def term_tests(self) -> pd.DataFrame:
        """Wald's test that all of a term's slopes are 0, as for a factor or a spline.

        By term: the `statistic`, its `df` and the `p_value`.
        """
        from jaxsurv.checks.wald import term_tests

        return term_tests(self._with_rows("term_tests"))

    def independence_test(self) -> "IndependenceTest":
        """Tests that entry and exit are quasi-independent, given the covariates."""
        from jaxsurv.checks.independence import of_residuals

        return of_residuals(self._with_rows("independence_test"))

    def check(self) -> "Checks":
        """Refits by a second method and runs every check. Print the result for what they mean."""
        from jaxsurv.checks.run import run_checks

        return run_checks(self)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Writes one self-contained HTML page: the data, the table, the checks and the figures.

        It replaces an earlier report at `path`, but no other file.
        """
        from jaxsurv.reports.page import write_report

        self._with_rows("report")
        write_report(self, self.check(), path)

    def plot(self, *, alpha: float = 0.05, ax: "Axes | None" = None) -> "Axes":
        """A forest plot of the time ratios, or of the slopes under `transform="identity"`.

        Every plot draws on `ax`, or else in a new figure, and returns its axes.
        """
        from jaxsurv.figures.forest import forest

        self._require_root()
        return forest({"": self}, alpha, ax)

    def plot_survival(
        self,
        new: Any,
        *,
        given: float | str | None = None,
        bands: bool = True,
        alpha: float = 0.05,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The predicted curve of each of up to 12 new rows. See `predict_survival`."""
        from jaxsurv.figures.curves import predicted

        return predicted(self, new, given, alpha if bands else None, ax)

    def plot_residuals(self, *, by: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """The residuals' survival curves by group. If the model fits, they coincide.

        `by` is a column or term of the formula; a number is cut into thirds. By default it is the
        first factor or two-valued term, or else the prediction.
        """
        from jaxsurv.figures.curves import of_residuals

        return of_residuals(self._with_rows("plot_residuals"), self.transform, by, ax)

    def plot_influence(self, *, term: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Each row's `influence` on one slope, by default the first, against its residual."""
        from jaxsurv.figures.influence import influence

        self._with_rows("plot_influence")
        return influence(self, self._slope(term), ax)

    def plot_error_law(
        self, *, kind: Literal["density", "score"] = "density", ax: "Axes | None" = None
    ) -> "Axes":
        """The errors' estimated density, or their score `-f'/f`, from `error_law`."""
        from jaxsurv.figures.law import error_law

        check_choice("kind", kind, ("density", "score"))
        return error_law(self, kind, ax)

    def plot_score_profile(
        self, *, term: str | None = None, alpha: float = 0.05, ax: "Axes | None" = None
    ) -> "Axes":
        """The score test of each value of one slope, with the region that it accepts."""
        from jaxsurv.figures.profile import score_profile

        check_alpha(alpha)
        return score_profile(self._with_score("plot_score_profile"), self._slope(term), alpha, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the estimates, curve and formula, and no row, as JSON for `load_fit`.

        It replaces an earlier saved fit at `path`, but no other file.
        """
        from jaxsurv.saving.fits import save_fit

        save_fit(self, path)

    def score_interval(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """As `conf_int`, by inverting the score test. An end that it cannot bound is infinite."""
        check_alpha(alpha)
        model = self._with_score("score_interval")
        if model.fit.cov is None:
            raise DataError('Score intervals need a fit made with variance="auto".')
        return pd.DataFrame(model.score_interval(alpha), self.coef.index, ["lower", "upper"])

    def score_test(self, slopes: "Mapping[str, float] | pd.Series[float]") -> ScoreTest:
        """Tests values for all the slopes at once. Those it accepts form the joint region."""
        model = self._with_score("score_test")
        terms, given = list(self.coef.index), dict(slopes) if hasattr(slopes, "keys") else {}
        if given.keys() != set(terms):
            raise DataError(
                f"Give a value for each of {listing(map(repr, terms))}, by name. For one slope "
                "alone, use score_interval."
            )
        statistic = model.score_statistic(finite_numbers("slopes", [given[t] for t in terms]))
        if np.isnan(statistic):
            warn("At these slopes too few rows are at risk together to test them, so p is NaN.")
        p_value = float(special.chdtrc(len(terms), statistic))
        return ScoreTest(statistic=statistic, df=len(terms), p_value=p_value)

    def error_law(self, *, at: ArrayLike | None = None) -> pd.DataFrame:
        """The law of the errors about the fit, on a grid or `at` given errors.

        `score` is the spline estimate of `-f'/f`. `kernel_score`, `density` and `hazard` are kernel
        estimates, and NaN far from the residuals.
        """
        model = self._with_risk_sets("error_law")
        return model.error_law(None if at is None else finite_numbers("at", at))

    def _slope(self, term: str | None) -> str:
        terms: list[str] = list(self.coef.index)
        if term is not None and term not in terms:
            raise DataError(f"The fit has no slope {term!r}. {suggestion(term, terms)}")
        return terms[0] if term is None else term

    def _require_root(self) -> None:
        if not self.converged:
            raise DataError(f"There are no estimates. {self.warnings[-1]}")

    def _sound_predictor(self) -> Predictor:
        self._require_root()
        return self._predictor

    def _with_rows(self, asked: str) -> Model:
        self._require_root()
        if self._model is None:
            raise DataError(
                f"{asked} needs the rows, and a saved fit holds none. Fit again for it."
            )
        return self._model

    def _with_risk_sets(self, asked: str) -> Model:
        model = self._with_rows(asked)
        if model.cohort.left is not None:
            raise DataError(f"{asked} needs risk sets, which left-censored rows do not have.")
        return model

    def _with_score(self, asked: str) -> Model:
        if not isinstance(self.method, EquationEstimator):
            raise DataError(f"{methods.title(self.method)} has no score test. Use conf_int.")
        return self._with_risk_sets(asked)

    @property
    def _title(self) -> str:
        outcome = self._time if self.transform == "identity" else f"{self.transform}({self._time})"
        return f"{methods.title(self.method)} of {outcome}"

    def _estimates(self) -> list[Block]:
        summary = self.summary() if self.converged else None
        return [*report.estimates(summary, self._time), *self._notes]

    def _blocks(self) -> list[Block]:
        warnings = [Alert(f"Warning: {message}") for message in self.warnings]
        return [Heading(self._title), self._description, *self._estimates(), *warnings]
