"""The predicting methods of a fit."""

from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from jaxsurv.analysis.prediction.predictor import Predictor


class Predicting:
    """Times are on the clock of the fit's own. With entries, a prediction is conditional on
    reaching the start of that row's curve, or the time `given`."""

    @property
    def _predictor(self) -> Predictor:
        raise NotImplementedError

    def predict_survival(
        self,
        new: Any,
        times: ArrayLike,
        *,
        given: float | str | None = None,
        intervals: bool = False,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Each new row's chance of outliving each of `times`. NaN beyond what the data show.

        Args:
            new: A pandas or polars frame with the formula's columns.
            times: One time or several.
            given: A time known to be outlived, or the name of a column of them in `new`.
            intervals: Add an outer level of columns: `estimate`, `lower` and `upper`.
            alpha: One less the intervals' level, 0.01 or more.

        Returns:
            A frame with a row for each new row, and a column for each time.

        Examples:
            >>> import jaxsurv as js
            >>> df = js.datasets.load("channing")
            >>> fit = js.aft(df, "sex", time="exit", event="died", entry="entry")
            >>> fit.predict_survival(df[:1], 1000, given=850).round(1).to_numpy().tolist()
            [[0.5]]
        """
        return self._predictor.survival(new, times, given, alpha if intervals else None)

    def predict_quantile(
        self,
        new: Any,
        q: float = 0.5,
        *,
        given: float | str | None = None,
        intervals: bool = False,
        alpha: float = 0.05,
    ) -> Any:
        """The time by which a share `q` of such rows has had the event. NaN if never reached.

        The other arguments are as in `predict_survival`.

        Returns:
            A Series, or with `intervals` a frame of `estimate`, `lower` and `upper`.
        """
        return self._predictor.quantile(new, q, given, alpha if intervals else None)

    def predict_restricted_mean(
        self,
        new: Any,
        horizon: float,
        *,
        given: float | str | None = None,
        intervals: bool = False,
        alpha: float = 0.05,
    ) -> Any:
        """The mean time of the event, with any time past `horizon` counted as `horizon`.

        Subtract `given` for the mean time left.

        Returns:
            As `predict_quantile` does. NaN if `horizon` is beyond what the data show.
        """
        return self._predictor.restricted_mean(new, horizon, given, alpha if intervals else None)
