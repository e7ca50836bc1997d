"""The members of a fit that give what a paper reports."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from jaxsurv.analysis.effects import standardise
from jaxsurv.analysis.effects.contrast import contrast
from jaxsurv.analysis.effects.effect import effect
from jaxsurv.analysis.effects.standardise import Population
from jaxsurv.analysis.fit.record import FitRecord, Kind
from jaxsurv.analysis.prediction.queries import Tail
from jaxsurv.api.result import Result
from jaxsurv.render.table import Table, paper_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Effects(Result[FitRecord]):
    """A part of `AFTFit`."""

    def table(
        self,
        *,
        labels: Mapping[str, str] | None = None,
        digits: int | None = None,
        alpha: float = 0.05,
    ) -> Table:
        """The table for a paper: a line for each level or slope, and one for a whole spline.

        Args:
            labels: The names to print, by column, as in `{"hgb": "Haemoglobin"}`.
            digits: The decimals. By default two, or more for a narrow interval.
            alpha: One less the intervals' level.

        Returns:
            A frame of text, with `to_csv`, `to_html` and `to_latex`.
        """
        return paper_table(self._record, alpha, digits, labels)

    def design_matrix(self, new: Any) -> pd.DataFrame:
        """Returns the covariates of new rows, by the fit's levels and knots: a column a slope."""
        record = self._record
        matrix, index = record.predictor.spec.matrix(new)
        return pd.DataFrame(matrix, index, record.coef.index)

    def contrast(
        self, new: Any, reference: Any, *, alpha: float = 0.05, kind: Kind = "auto"
    ) -> pd.DataFrame:
        """Each new row's time ratio against a reference row. With `scale`, it is at the pivot.

        Args:
            new: A pandas or polars frame with the formula's columns, and any offset.
            reference: The same, with one row, or with as many, which are paired in order.
            alpha: One less the intervals' level.
            kind: As in `conf_int`. By default a multiple of one slope has that slope's kind of
                interval, and any other contrast a `"normal"` one. `"score"` needs the rows.

        Returns:
            The columns of `summary`, on the index of `new`.
        """
        return contrast(self._record, new, reference, alpha, kind)

    def effect(
        self,
        column: str,
        *,
        values: ArrayLike | None = None,
        reference: Any = None,
        by: str | None = None,
        at: Mapping[str, Any] | None = None,
        alpha: float = 0.05,
        kind: Kind = "auto",
    ) -> pd.DataFrame:
        """The `contrast` of each value of one column against a reference value.

        Args:
            column: Any column of the formula.
            values: By default a factor's levels, or a grid over the middle 95% of the rows.
            reference: By default the reference level, or the median.
            by: A column that it interacts with, for an effect at each level, or each quartile.
            at: The values of other columns, as in `{"age": 70}`, and for `by` a list of them. By
                default each is at its reference level or median.
            alpha: One less the intervals' level. They are pointwise.
            kind: As in `contrast`.

        Returns:
            A frame of any `group`, the `value`, the columns of `summary`, and the `reference`. If
            the effect depends on a column that is held at one value, `at` says so.
        """
        return effect(self._record, column, values, reference, by, at, alpha, kind).frame

    def plot_effect(
        self,
        column: str,
        *,
        values: ArrayLike | None = None,
        reference: Any = None,
        by: str | None = None,
        at: Mapping[str, Any] | None = None,
        alpha: float = 0.05,
        kind: Kind = "auto",
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draws `effect`, with ticks where the rows lie, and returns the axes."""
        from jaxsurv.render.figures.effects import effect_plot

        found = effect(self._record, column, values, reference, by, at, alpha, kind)
        return effect_plot(self._record, found, alpha, ax)

    def standardised_survival(
        self,
        column: str,
        times: ArrayLike,
        *,
        given: float | str | None = None,
        values: ArrayLike | None = None,
        tail: Tail = "nan",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The cohort's mean predicted survival, had every row each value of one column.

        It is adjusted for the other columns, which stay as they were. Rows carry their weights,
        and a subject keeps the covariates that it entered with.

        Args:
            column: A column of the formula, the scale or the strata.
            times: One time or several.
            given: As in `predict_survival`, as is `alpha`. With entries, always give it.
            values: The groups. By default the levels, from the reference on, or the quartiles.
            tail: By default an estimate is NaN if the rows whose curves end before that time could
                move it by over `0.1 / √n`, and by 0.001. `"flat"` holds them at their last value.

        Returns:
            A frame of `group`, `time`, `estimate`, `lower` and `upper`; and against the first
            group, `difference`, `difference_lower` and `difference_upper`.
        """
        population = Population.of(self._record, column, values, given)
        return standardise.standardised_survival(population, times, tail, alpha)

    def standardised_mean(
        self,
        column: str,
        horizon: float,
        *,
        given: float | str | None = None,
        values: ArrayLike | None = None,
        tail: Tail = "nan",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The cohort's mean `predict_restricted_mean`. A difference is time gained or lost.

        Returns:
            As `standardised_survival` does, without `time`.
        """
        population = Population.of(self._record, column, values, given)
        return standardise.standardised_mean(population, horizon, tail, alpha)

    def plot_standardised(
        self,
        column: str,
        *,
        given: float | str | None = None,
        values: ArrayLike | None = None,
        tail: Tail = "nan",
        alpha: float = 0.05,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draws `standardised_survival` as far as the data show it, and returns the axes."""
        from jaxsurv.render.figures.effects import standardised_plot

        population = Population.of(self._record, column, values, given)
        frame = standardise.standardised_curves(population, tail, alpha)
        return standardised_plot(self._record, frame, population.column, given, ax)
