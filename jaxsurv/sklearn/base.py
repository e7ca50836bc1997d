"""What the regressors share: their checks of the input, their predictions and their score."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from jaxsurv import core, losses
from jaxsurv.analysis.prediction.queries import Tail
from jaxsurv.analysis.prediction.scores import Scored
from jaxsurv.design.arrays import refuse_rows
from jaxsurv.design.columns import Floats
from jaxsurv.errors import DataError
from jaxsurv.runtime.programs import run
from jaxsurv.sklearn.outcomes import as_sample
from jaxsurv.text import listing, naming, quoted


class Regressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    coef_: Floats
    curve_: core.ResidualCurve
    _predict_risk_score = False  # scikit-survival's ensembles read this

    def predict(self, X: Any) -> Floats:
        """Returns `X @ coef_`: log time but for a constant, so larger for a longer life.

        scikit-survival's concordances and AUC take a risk. Give them minus this.
        """
        check_is_fitted(self)
        return self._checked(X, reset=False) @ self.coef_

    def predict_survival(
        self, X: Any, times: ArrayLike, *, given: ArrayLike | None = None, tail: Tail = "nan"
    ) -> Floats:
        """Returns each row's chance of outliving each time, as an array `(rows, times)`.

        `given` is a time known to be outlived, one for all rows or one for each. With entries,
        pass it. Beyond what the data show a chance is NaN, unless `tail="flat"`.
        """
        return self._scored(X, given).survival(times, tail)

    def predict_quantile(self, X: Any, q: float = 0.5, *, given: ArrayLike | None = None) -> Floats:
        """Returns the time by which a share `q` of such rows has had the event, or NaN."""
        return self._scored(X, given).quantile(q)

    def predict_survival_function(
        self, X: Any, *, given: ArrayLike | None = None
    ) -> NDArray[np.object_]:
        """Returns a step function for each row, as scikit-survival does. Their tails are flat."""
        return np.array(self._scored(X, given).functions(), object)

    def score(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> float:
        """Returns the concordance, among rows that were at risk together."""
        sample = core.pad(as_sample(self.predict(X), y, sample_weight))
        return float(run(_concordance, sample, rows=len(sample.y)))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def _scored(self, X: Any, given: ArrayLike | None) -> Scored:
        predictions = self.predict(X)
        return Scored(self.curve_, predictions, given)

    def _sample(self, X: Any, y: Any, sample_weight: ArrayLike | None) -> core.Sample:
        """Padded, so that a search's folds share a program."""
        self.__dict__.pop("coef_", None)  # a fit that fails must not leave the last one's
        sample = as_sample(self._checked(X, reset=True), y, sample_weight)
        if not np.any(sample.event, where=np.asarray(sample.weights) > 0):
            raise DataError("y marks no row as an event, so there is nothing to fit.")
        return core.pad(sample)

    def _checked(self, X: Any, *, reset: bool) -> Floats:
        if isinstance(X, pd.DataFrame):
            others = X.select_dtypes(exclude=["number", "bool"]).infer_objects()
            if len(text := others.select_dtypes(exclude=["number", "bool"]).columns):
                raise DataError(
                    f"X must hold only numbers, unlike {listing(map(quoted, text))}. Encode a "
                    "factor first, as sklearn.preprocessing.OneHotEncoder does."
                )
        x: Floats = validate_data(self, X, reset=reset, dtype=float, ensure_all_finite=False)
        if (missing := ~np.isfinite(x)).any():
            refuse_rows(
                missing.any(axis=1),
                f"X is NaN or infinite in {self._named(missing.any(axis=0))},",
                "Fill those values in, as sklearn.impute.SimpleImputer does, or drop the rows.",
            )
        return x

    @property
    def _names(self) -> list[Any]:
        return list(getattr(self, "feature_names_in_", range(self.n_features_in_)))

    def _named(self, chosen: Any) -> str:
        names = [name for name, wanted in zip(self._names, chosen, strict=True) if wanted]
        return naming("column", names)


def _concordance(sample: core.Sample) -> Any:
    rows: Any = {"entry": sample.entry, "weights": sample.weights}
    return losses.concordance(sample.x, sample.y, sample.event, **rows)
