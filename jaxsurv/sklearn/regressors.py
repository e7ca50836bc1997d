"""The accelerated failure time model, with a penalty that is given or cross-validated."""

from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import check_cv
from sklearn.utils.validation import check_is_fitted

from jaxsurv import core
from jaxsurv.analysis.fit.failures import FAILURES
from jaxsurv.analysis.fit.methods import as_estimator
from jaxsurv.analysis.fit.penalised import CrossValidated, Split, balanced_splits, cross_validate
from jaxsurv.core.numerics import matmul
from jaxsurv.design.columns import finite_number, finite_numbers
from jaxsurv.errors import ConvergenceWarning, DataError, warn, whole_number
from jaxsurv.runtime.programs import run
from jaxsurv.sklearn.base import Regressor
from jaxsurv.text import count, number, suggestion

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FOLDS = 5
_EVENTS_TO_SPARE_FOLDS = 100  # for each column
_PENALISE = "Give alpha a value above zero, or use AFTRegressorCV."
_FAILURES = FAILURES | {
    core.Status.UNIDENTIFIED: (
        "among the events, the values of {} are constant or collinear. Remove a column, as "
        'OneHotEncoder(drop="first") does'
    ),
    core.Status.NO_SPREAD: "the events' times are fitted exactly by {}, which leaves no error",
    core.Status.INVALID_INPUT: "the method does not take the values of {}. Rescale or shift them",
}


class _Penalisable(Regressor):
    alpha_: float
    l1_ratio: float
    unpenalised: Sequence[int | str] | None

    def _fit_path(
        self, sample: core.Sample, splits: Iterable[Split], alphas: Any
    ) -> CrossValidated:
        if not (isinstance(self.l1_ratio, Real) and 0 <= self.l1_ratio <= 1):
            raise DataError(f"l1_ratio must be one number from 0 to 1, not {self.l1_ratio!r}.")
        if alphas is not None and not (alphas.size and (alphas >= 0).all()):
            raise DataError(f"A penalty must be zero or more, not {alphas.tolist()}.")
        free = self._unpenalised_places()
        found = cross_validate(sample, splits, float(self.l1_ratio), alphas, free)
        if not found.valid[0] and free:
            raise DataError(
                "The events do not identify the slopes of the unpenalised "
                f"{self._named(np.isin(range(self.n_features_in_), free))}. Among the events, one "
                "may be constant or a combination of the others. Penalise it, or remove it."
            )
        if not found.valid[0]:
            raise DataError(
                "No row is at risk at another's event, so there is nothing to compare. A fit needs "
                "more than one sample."
            )
        if failed := int(np.sum(~found.valid)):
            warn(
                f"In {count(failed, 'fold')}, the events are too few to fit, or do not identify an "
                "unpenalised slope. Predicted curves, and any choice of penalty, may be far off."
            )
        path, best = found.path, found.best
        self.coef_, self.curve_ = path.slopes[best], found.curve
        self.alpha_ = float(path.reached[best])
        if not path.converged[best]:
            warn(
                f"The path ended at alpha={number(self.alpha_)}, and the slopes are those there. "
                f"Towards {number(found.penalties[best])} they interpolate the rows, or the search "
                "does not converge. Use a larger penalty, or let AFTRegressorCV find its own.",
                ConvergenceWarning,
            )
        return found

    def _unpenalised_places(self) -> tuple[int, ...]:
        given: Any = () if self.unpenalised is None else self.unpenalised
        names, places = self._names, set()
        for column in [given] if isinstance(given, str | Integral) else given:
            known = names if isinstance(column, str) else list(range(len(names)))
            if isinstance(column, bool | np.bool_) or column not in known:
                raise DataError(
                    f"unpenalised must list columns by name or by place, and X has no {column!r}. "
                    f"{suggestion(column, names)}"
                )
            places.add(known.index(column))
        if len(places) == len(names):
            raise DataError("unpenalised lists every column. For that, use AFTRegressor(alpha=0).")
        return tuple(sorted(places))


class AFTRegressor(_Penalisable):
    """Fits `log(time) = X @ coef_ + ε`, for any distribution of `ε`. `y` comes from `outcome`.

    A `sample_weight` of whole numbers counts copies of a row, and any other is relative.

    Args:
        method: As in `aft`. A penalty needs `"gehan"`.
        alpha: The penalty, as in `core.penalised_path`. It acts on standardised columns.
        l1_ratio: 1 for the lasso, 0 for ridge, and between them for the elastic net.
        unpenalised: The names or places of the columns that have no penalty.

    Attributes:
        coef_: The slopes, in the columns' own units. A positive one means a longer life.
        alpha_: The penalty that they belong to: `alpha`, unless the path ended before it.
        curve_: The residuals' curve. With a penalty, and under 100 events for each column, they
            are the residuals of five folds' fits on the rows that each left out.

    Examples:
        >>> import jaxsurv as js
        >>> df = js.datasets.load("stanford2")
        >>> from jaxsurv.sklearn import outcome
        >>> y = outcome(df["time"], df["status"])
        >>> AFTRegressor().fit(df[["age"]], y).coef_.round(2).tolist()
        [-0.05]
    """

    def __init__(
        self,
        method: str | core.Estimator = "gehan",
        *,
        alpha: float = 0.0,
        l1_ratio: float = 1.0,
        unpenalised: Sequence[int | str] | None = None,
    ) -> None:
        self.method, self.alpha = method, alpha
        self.l1_ratio, self.unpenalised = l1_ratio, unpenalised

    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> Self:
        """Returns the estimator. If the data do not identify a slope, it raises `DataError`."""
        sample, method = self._sample(X, y, sample_weight), as_estimator(self.method)
        if not (alpha := finite_number("alpha", self.alpha)):
            self._fit_unpenalised(method, sample)
        elif method == core.Gehan():
            self._fit_path(sample, _splits_for_curves(sample), np.array([alpha]))
        else:
            raise DataError('Only method="gehan" takes a penalty. Use that, or set alpha=0.')
        return self

    def _fit_unpenalised(self, method: core.Estimator, sample: core.Sample) -> None:
        weights = np.asarray(sample.weights)
        copies = weights if sample.weight_type == "frequency" else weights > 0
        if (events := int(copies[np.asarray(sample.event)].sum())) <= self.n_features_in_:
            raise DataError(
                f"X has {count(self.n_features_in_, 'column')} and y has {count(events, 'event')} "
                f"in {count(copies.sum(), 'sample')}. With no penalty, a fit needs more events "
                f"than slopes. {_PENALISE}"
            )
        fit, curve = run(_fit_and_curve, method, sample, rows=len(sample.y))
        status, suspects = core.Status(int(fit.status)), fit.suspect | ~fit.suspect.any()
        if not fit.converged:
            fault = _FAILURES[status].format(self._named(suspects))
            raise DataError(f"The fit failed: {fault}. A penalty may help. {_PENALISE}")
        if status == core.Status.WEAK_ROOT:
            warn(f"The data say little of {self._named(suspects)}: a slope may be far off.")
        complete = sample.entry is None and events == copies.sum()
        for message in method.caveats(fit, events=events, complete=complete):
            warn(message)
        self.coef_, self.curve_, self.alpha_ = np.asarray(fit.coef), curve, 0.0


def _splits_for_curves(sample: core.Sample) -> list[Split]:
    """With many events for each column, a fit hardly shrinks its own residuals."""
    used = np.flatnonzero(np.asarray(sample.weights))
    if np.asarray(sample.event)[used].sum() >= _EVENTS_TO_SPARE_FOLDS * np.shape(sample.x)[1]:
        return [(used, used)]
    return balanced_splits(sample, _FOLDS)


def _fit_and_curve(method: core.Estimator, sample: core.Sample) -> tuple[core.Fit, Any]:
    fit = core.fit(method, sample, variance=False)
    rows: Any = {
        "entry": sample.entry,
        "weights": sample.weights,
        "weight_type": sample.weight_type,
    }
    return fit, core.residual_curve(matmul(sample.x, fit.coef), sample.y, sample.event, **rows)


class AFTRegressorCV(_Penalisable):
    """A penalised Gehan fit, at the penalty whose held-out predictions have the least Gehan loss.

    Args:
        alphas: The penalties to try. By default, those of `core.penalised_path`.
        l1_ratio: As for `AFTRegressor`, as is `unpenalised`.
        cv: A number of folds, which are balanced on events and times; or a scikit-learn splitter,
            or a list of splits.

    Attributes:
        coef_: The slopes at the chosen penalty. They have no p-values.
        alpha_: That penalty.
        alphas_: The penalties that were tried and have a fit, in falling order.
        coef_path_: The slopes at each of them, `(alphas, columns)`.
        cv_loss_: The loss at each, of all folds' held-out predictions together.
        curve_: The curve of the held-out residuals.
    """

    def __init__(
        self,
        *,
        alphas: ArrayLike | None = None,
        l1_ratio: float = 1.0,
        unpenalised: Sequence[int | str] | None = None,
        cv: Any = _FOLDS,
    ) -> None:
        self.alphas, self.l1_ratio, self.unpenalised, self.cv = alphas, l1_ratio, unpenalised, cv

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Returns the estimator. `groups` are for a splitter that needs them."""
        sample, alphas = self._sample(X, y, sample_weight), None
        if self.alphas is not None:
            alphas = np.unique(finite_numbers("alphas", self.alphas))[::-1]
        found = self._fit_path(sample, self._splits(sample, len(np.asarray(y)), groups), alphas)
        kept = found.path.converged | (np.arange(len(found.penalties)) == found.best)
        self.alphas_ = np.asarray(found.path.reached[kept])
        self.coef_path_ = np.asarray(found.path.slopes[kept])
        self.cv_loss_, self._deviations = found.losses[kept], found.deviations
        return self

    def _splits(self, sample: core.Sample, rows: int, groups: ArrayLike | None) -> list[Split]:
        if self.cv is not None and not isinstance(self.cv, Real):
            x, event = np.asarray(sample.x)[:rows], np.asarray(sample.event)[:rows]
            every, splits = np.arange(rows), check_cv(self.cv).split(x, event, groups)
            found = [(every[fitted], every[held]) for fitted, held in splits]
            if not found or not all(len(part) for split in found for part in split):
                raise DataError("cv must give one split or more, each with rows on both sides.")
            return found
        if groups is not None:
            raise DataError("groups needs a splitter that keeps them whole: give cv=GroupKFold().")
        folds = whole_number("cv", _FOLDS if self.cv is None else self.cv, 2)
        if (used := int(np.count_nonzero(np.asarray(sample.weights)))) < folds:
            raise DataError(f"There are {folds} folds for {count(used, 'sample')}. Lower cv.")
        return balanced_splits(sample, folds)

    def plot_path(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draws the standardised slopes against the penalty, and returns the axes."""
        from jaxsurv.render.figures.evaluation import path_plot

        check_is_fitted(self)
        slopes = self.coef_path_ * self._deviations
        return path_plot(self.alphas_, slopes, self.alpha_, self._names, ax)

    def plot_cv(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draws the held-out loss against the penalty, and returns the axes."""
        from jaxsurv.render.figures.evaluation import loss_plot

        check_is_fitted(self)
        return loss_plot(self.alphas_, self.coef_path_, self.alpha_, self.cv_loss_, ax)
