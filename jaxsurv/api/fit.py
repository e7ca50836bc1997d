"""A fitted regression."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
from numpy.typing import ArrayLike

from jaxsurv import core
from jaxsurv.analysis.checks.goodness import goodness_of_fit
from jaxsurv.analysis.checks.independence import independence_of_residuals
from jaxsurv.analysis.checks.residuals import error_distribution, reported_residuals
from jaxsurv.analysis.checks.run import run_checks
from jaxsurv.analysis.checks.slopes import distance_test, score_test, term_tests
from jaxsurv.analysis.effects.table import curve_p_values
from jaxsurv.analysis.fit.record import Kind
from jaxsurv.analysis.prediction.predictor import Predictor
from jaxsurv.analysis.prediction.queries import Tail
from jaxsurv.analysis.prediction.ratios import QUARTILES, time_ratios
from jaxsurv.api.checks import Checks, GoodnessOfFit, IndependenceTest, ScoreTest
from jaxsurv.api.effects import Effects
from jaxsurv.api.result import result_of
from jaxsurv.design.columns import finite_numbers
from jaxsurv.design.transform import Transform
from jaxsurv.render.blocks import Block
from jaxsurv.render.fit import fit_blocks

# Figures, reports and saving load on first use, as their libraries are slow to import.
if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AFTFit(Effects):
    """What `aft` returns. Print it for a report. The numbers of a failed fit are all NaN.

    Attributes:
        coef: The slopes, by term. A positive one means a longer time to the event.
        cov: Their covariance.
        df: The degrees of freedom of each slope's t interval.
        intercept: For an M-estimator, the centre of the errors that can be seen. None for ranks.
        intercept_se: Its standard error: NaN if the fit has none, and None for ranks.
        converged: Whether the fit found a root.
        n: The rows used, or with `subject` the subjects. Frequency weights count as that many.
        events: The events among them, but for any that `left_censored` marks.
        method: The estimator, with its settings.
        transform: The model's scale.
        warnings: The text of each warning about the fit.
        replicates: After a bootstrap, each replicate's slopes, NaN if it failed. Otherwise None.
    """

    coef: "pd.Series[float]"
    cov: pd.DataFrame
    df: "pd.Series[float]"
    intercept: float | None
    intercept_se: float | None
    converged: bool
    n: int
    events: int
    method: core.Estimator
    transform: Transform
    warnings: tuple[str, ...]
    replicates: pd.DataFrame | None

    @property
    def se(self) -> "pd.Series[float]":
        """The slopes' standard errors."""
        return self._record.se

    @property
    def scale(self) -> pd.DataFrame | None:
        """The slopes of the log of the errors' scale, or None for a fit without `scale`.

        By term: `coef`, `se`, the 95% interval's `lower` and `upper`, and the `p_value`.
        """
        return self._record.scale_summary()

    def conf_int(
        self,
        *,
        alpha: float = 0.05,
        kind: Kind | Literal["percentile", "bca", "distance"] = "auto",
    ) -> pd.DataFrame:
        """Returns each slope's interval at level `1 - alpha`, as the columns `lower` and `upper`.

        A `"score"` one holds the values that the score test accepts, and an end that the data do
        not bound is infinite. A `"normal"` one is so many standard errors either side, by
        Student's t on `df`. A `"percentile"` one needs the bootstrap, as does `"bca"`, which
        corrects it for bias and skewness. `"auto"` is `"score"` for the rank and M-estimators, but
        `"normal"` for adaptive fits and after a bootstrap.

        After minimum distance, `"distance"` gives how far each slope reaches in the region that
        `distance_test` accepts. Those intervals hold for all slopes at once.
        """
        return self._record.conf_int(alpha, kind)

    def summary(self, *, alpha: float = 0.05, kind: Kind = "auto") -> pd.DataFrame:
        """Returns a frame by term: `coef`, `se`, `df`, `lower`, `upper` and a two-sided `p_value`.

        On a log scale, `time_ratio`, `ratio_lower` and `ratio_upper` follow. The intervals and
        p-values are of the same `kind`, which is as in `conf_int`.
        """
        return self._record.summary(alpha, kind)

    def influence(self) -> pd.DataFrame:
        """Returns, by row and term, the slope less the slope without that row, to first order.

        With `subject`, it is by subject.
        """
        return self._record.influence().iloc[:, : len(self.coef)]

    def predict_survival(
        self,
        new: Any,
        times: ArrayLike,
        *,
        given: float | str | None = None,
        intervals: bool = False,
        alpha: float = 0.05,
        tail: Tail = "nan",
    ) -> pd.DataFrame:
        """Each new row's chance of outliving each of `times`. NaN beyond what the data show.

        Times are on the clock of the fit's own. With entries, a prediction is conditional on
        reaching the start of that row's curve, or the time `given`.

        Args:
            new: A pandas or polars frame with the formulas' columns, and any strata and offset.
                If it has the fit's `subject` column, each subject's rows are one path: a row's
                covariates hold from its `entry` on.
            times: One time or several.
            given: A time known to be outlived, or the name of a column of them in `new`.
            intervals: Add an outer level of columns: `estimate`, `lower` and `upper`.
            alpha: One less the intervals' level, 0.01 or more.
            tail: `"flat"` holds a curve at its last value, beyond what the data show. That
                overstates survival there.

        Returns:
            A frame with a row for each new row or path, and a column for each time.

        Examples:
            >>> import jaxsurv as js
            >>> df = js.datasets.load("channing")
            >>> fit = js.aft(df, "sex", time="exit", event="died", entry="entry")
            >>> fit.predict_survival(df[:1], 1000, given=850).round(1).to_numpy().tolist()
            [[0.5]]
        """
        return self._predictor.survival(new, times, given, alpha if intervals else None, tail)

    def predict_quantile(
        self,
        new: Any,
        q: float = 0.5,
        *,
        given: float | str | None = None,
        intervals: bool = False,
        alpha: float = 0.05,
        tail: Tail = "nan",
    ) -> Any:
        """The time by which a share `q` of such rows has had the event. NaN if never reached.

        The other arguments are as in `predict_survival`. A flat tail reaches no further quantile.

        Returns:
            A Series, or with `intervals` a frame of `estimate`, `lower` and `upper`.
        """
        return self._predictor.quantile(new, q, given, alpha if intervals else None, tail)

    def predict_restricted_mean(
        self,
        new: Any,
        horizon: float,
        *,
        given: float | str | None = None,
        intervals: bool = False,
        alpha: float = 0.05,
        tail: Tail = "nan",
    ) -> Any:
        """The mean time of the event, with any time past `horizon` counted as `horizon`.

        Subtract `given` for the mean time left.

        Returns:
            As `predict_quantile` does. NaN if `horizon` is beyond what the data show, unless
            `tail="flat"`.
        """
        return self._predictor.restricted_mean(
            new, horizon, given, alpha if intervals else None, tail
        )

    def time_ratios(
        self,
        new: Any,
        reference: Any,
        q: ArrayLike = QUARTILES,
        *,
        given: float | str | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Each new row's `predict_quantile` over that of the `reference`, at each share in `q`.

        The ratio changes with `q` under a changing scale, between strata, along a path, or `given`
        a time. Otherwise it is the usual time ratio, with normal limits.

        Args:
            new: As in `predict_survival`, as are `given` and `alpha`.
            reference: A frame of one row or path. If it lacks the strata's columns, it is taken
                to be in each new row's own stratum.
            q: One share or several.

        Returns:
            A frame by new row, with a column for each `q` under `estimate`, `lower` and `upper`.
        """
        errors: Any = self.cov.to_numpy(float), self.df.to_numpy(float)
        return time_ratios(self._predictor, errors, new, reference, q, given, alpha)

    def goodness_of_fit(self, *, replicates: int = 999) -> GoodnessOfFit:
        """Returns Yang's (1997) test that one set of time ratios fits every row, at all times."""
        test = vars(goodness_of_fit(self._record, replicates))
        return GoodnessOfFit(
            **{name: float(test[name]) for name in test}, replicates=int(replicates)
        )

    def residuals(self) -> pd.DataFrame:
        """Returns by row, on the model's scale: `fitted`, the exit's `residual`, and the `event`.

        The residual of any `entry` or `right_truncation` follows, and any `left_censored`. Ranks
        estimate no intercept, so their residuals are not centred. Residuals are censored and
        truncated as the times are: summarise them by a survival curve, not by a mean.

        With intervals, `residual` is that of the lower end, `upper` follows, and `event` marks
        every row that had one. After `rounded_to`, the times are spread over their unit.

        With `scale`, a residual is divided by the row's relative `scale`, which is the last
        column. With `subject`, it is the log of the clock accumulated so far, `fitted` is the
        row's own, and rows of a `history` are left out. Compare residuals only within a stratum.
        """
        return reported_residuals(self._record.with_rows("residuals"))

    def term_tests(self) -> pd.DataFrame:
        """Tests that all of a term's slopes are 0, as for a factor or a spline.

        It is the score test if the default intervals are, and otherwise Wald's.

        Returns:
            A frame by term: the `statistic`, its `df`, the `p_value`, and the `reference`
            distribution of the statistic, from which that comes. The same four follow with
            `nonlinear_` in front: for a spline or polynomial, the test that it is a straight line.
        """
        return term_tests(self._record)

    def independence_test(self) -> IndependenceTest:
        """Returns the test that entry and exit are quasi-independent, given the covariates."""
        context = self._record.with_risk_sets("independence_test")
        return result_of(IndependenceTest, independence_of_residuals(context))

    def check(self) -> Checks:
        """Refits by a second method, and returns every check. Print them for what they mean."""
        return result_of(Checks, run_checks(self._record))

    def report(self, path: str | os.PathLike[str], *, start: float | None = None) -> None:
        """Writes one self-contained HTML page: the result, the data, the checks and the figures.

        Args:
            path: It replaces an earlier report there, but no other file.
            start: The time from which to draw the observed curves. By default, with entries, the
                first at which every group has enough rows at risk.
        """
        from jaxsurv.render.report import write_report

        self._record.with_rows("report")
        write_report(self._record, run_checks(self._record), path, start=start)

    def plot(self, *, alpha: float = 0.05, plain: bool = False, ax: "Axes | None" = None) -> "Axes":
        """A forest plot of the time ratios, or of the slopes under `transform="identity"`.

        `plain` names them as `table` does. For a spline, use `plot_effect`. Every plot draws on
        `ax`, or else in a new figure, and returns its axes.
        """
        from jaxsurv.render.figures.forest import forest

        return forest({"": self._record.with_estimates()}, alpha, ax, plain=plain)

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
        from jaxsurv.render.figures.curves import predicted

        return predicted(self._record, new, given, alpha if bands else None, ax)

    def plot_residuals(self, *, by: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """The residuals' survival curves by group. If the model fits, they coincide.

        `by` is a column or term of the formula; a number is cut into thirds. By default it is the
        first factor or two-valued term, or else the prediction. With strata, each residual is
        replaced by its stratum's cumulative hazard there, so that the strata can be pooled.
        """
        from jaxsurv.render.figures.curves import of_residuals

        return of_residuals(self._record.with_rows("plot_residuals"), by, ax)

    def plot_influence(self, *, term: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Each row's `influence` on one slope, by default the first, against its residual."""
        from jaxsurv.render.figures.diagnostics import influence

        return influence(self._record, term, ax)

    def plot_error_law(
        self, *, kind: Literal["density", "score"] = "density", ax: "Axes | None" = None
    ) -> "Axes":
        """The errors' estimated density, or their score `-f'/f`, from `error_law`."""
        from jaxsurv.render.figures.diagnostics import errors_plot

        return errors_plot(self._record, kind, ax)

    def plot_score_profile(
        self, *, term: str | None = None, alpha: float = 0.05, ax: "Axes | None" = None
    ) -> "Axes":
        """The score test of each value of one slope, with the region that it accepts."""
        from jaxsurv.render.figures.diagnostics import profile_plot

        return profile_plot(self._record, term, alpha, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the estimates, curve and formula, and no row, as JSON for `load_fit`.

        The curve goes on a grid, which moves predictions slightly. The file replaces an earlier
        saved fit at `path`, but no other file.
        """
        from jaxsurv.analysis.fit.saved import save_record

        record = self._record.with_estimates()
        save_record(replace(record, saved_tests=curve_p_values(record)), path)

    def intercept_interval(self, *, alpha: float = 0.05) -> tuple[float, float]:
        """Returns the ends of the t interval for an M-estimator's intercept."""
        return self._record.intercept_interval(alpha)

    def score_interval(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Returns `conf_int(kind="score")`."""
        return self.conf_int(alpha=alpha, kind="score")

    def score_test(self, slopes: "Mapping[str, float] | pd.Series[float]") -> ScoreTest:
        """Returns the test of values for all slopes at once. Those it accepts form a region."""
        return ScoreTest(**score_test(self._record, slopes)._asdict())

    def distance_test(
        self, slopes: "Mapping[str, float] | pd.Series[float]", *, replicates: int = 999
    ) -> ScoreTest:
        """Returns Yang's test of values for all slopes at once, after a minimum-distance fit.

        The statistic is the fit's own criterion at those values. The test also rejects them if the
        model does not fit.
        """
        test = distance_test(self._record, slopes, replicates)
        return ScoreTest(**test._asdict(), title="Distance test")

    def error_law(self, *, at: ArrayLike | None = None) -> pd.DataFrame:
        """The distribution of the errors about the fit, on a grid or `at` given errors.

        Returns:
            A frame of the `error`, the spline estimate `score` of `-f'/f`, and the kernel estimates
            `kernel_score`, `density` and `hazard`, which are NaN far from the residuals.
        """
        context = self._record.with_risk_sets("error_law")
        return error_distribution(context, None if at is None else finite_numbers("at", at))

    @property
    def _predictor(self) -> Predictor:
        return self._record.with_estimates().predictor

    def _blocks(self) -> list[Block]:
        return fit_blocks(self._record)
