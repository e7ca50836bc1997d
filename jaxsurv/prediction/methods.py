"""The predicting methods of a fit."""

from numbers import Real
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from jaxsurv.errors import DataError
from jaxsurv.prediction.predictor import Predictor
from jaxsurv.prediction.queries import Quantile, RestrictedMean, Survival


class Predicting:
    """Times are on the clock of the fit's own. With entries, a prediction is conditional on
    reaching the start of that row's curve, or the time `given`."""

    def _sound_predictor(self) -> Predictor:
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
            new: A pandas or polars frame with the formula's columns. The result has its index.
            times: One time or several. The result has a column for each.
            given: A time known to be outlived, or the name of a column of them in `new`.
            intervals: Add an outer level of columns: `estimate`, `lower` and `upper`.
            alpha: One less the intervals' level, 0.01 or more.
        """
        predictor = self._sound_predictor()
        query = Survival(predictor.times("times", times), predictor.transform)
        index, answers = predictor.answer(query, new, given, alpha if intervals else None)
        columns = pd.Index(query.times, name="time")
        frames = {name: pd.DataFrame(values, index, columns) for name, values in answers.items()}
        return pd.concat(frames, axis=1) if intervals else frames["estimate"]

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

        A Series, or with `intervals` a frame of `estimate`, `lower` and `upper`. The rest is as in
        `predict_survival`.
        """
        predictor = self._sound_predictor()
        if not (isinstance(q, Real) and 0 < q < 1):
            raise DataError(f"q must be a share between 0 and 1, as 0.5 is the median, not {q!r}.")
        query = Quantile(float(q), predictor.transform)
        found = predictor.answer(query, new, given, alpha if intervals else None)
        return _by_row(*found, name=f"quantile_{q:g}")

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

        Subtract `given` for the mean time left. NaN if `horizon` is beyond what the data show. The
        rest is as in `predict_quantile`.
        """
        predictor = self._sound_predictor()
        query = RestrictedMean(predictor.time("horizon", horizon), predictor.transform)
        found = predictor.answer(query, new, given, alpha if intervals else None)
        return _by_row(*found, name=f"restricted_mean_{horizon:g}")


def _by_row(index: "pd.Index[Any]", answers: dict[str, Any], *, name: str) -> Any:
    frame = pd.DataFrame({column: values[:, 0] for column, values in answers.items()}, index)
    return frame if len(answers) > 1 else frame["estimate"].rename(name)
