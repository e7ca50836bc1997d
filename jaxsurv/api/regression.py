"""The functions that make, load and compare fits."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, get_args

from jaxsurv import core
from jaxsurv.analysis.checks.comparison import compare_fits
from jaxsurv.analysis.fit.methods import as_estimator
from jaxsurv.analysis.fit.run import fit_regression
from jaxsurv.analysis.uncertainty import Variance, chosen_uncertainty
from jaxsurv.api.checks import Comparison
from jaxsurv.api.fit import AFTFit
from jaxsurv.api.result import record_of, result_of
from jaxsurv.core.inference.resampling import Scheme
from jaxsurv.design.roles import Missing, Roles, WeightType
from jaxsurv.design.transform import Transform
from jaxsurv.errors import DataError, check_choice
from jaxsurv.options import gathered


def aft(
    data: Any,
    formula: str,
    *,
    time: str,
    event: str | None = None,
    entry: str | None = None,
    upper: str | None = None,
    censored_at: object = None,
    method: str | core.Estimator = "gehan",
    transform: Transform = "log",
    weights: str | None = None,
    weight_type: WeightType = "sampling",
    cluster: str | None = None,
    strata: str | Sequence[str] | None = None,
    subject: str | None = None,
    history: str | None = None,
    scale: str | None = None,
    offset: str | None = None,
    left_censored: str | None = None,
    right_truncation: str | None = None,
    closed_entry: bool = False,
    variance: Variance | None = "auto",
    replicates: int | None = None,
    resampling: Scheme = "exponential",
    rounded_to: float | None = None,
    seed: int = 0,
    event_value: object = None,
    missing: Missing = "raise",
    origin: str | None = None,
    unit: str | None = None,
    date_format: str | None = None,
) -> AFTFit:
    """Fits the accelerated failure time model `log(time) = xᵀβ + ε`, for any distribution of `ε`.

    Args:
        data: A pandas or polars frame.
        formula: The covariates, such as `"sex * bs(age, df=4)"`.
        time: The column of exit times, on the same clock as `entry`. It can be arithmetic on
            columns, such as `"age + futime / 365.25"`.
        event: The column that is 1 or True for an event. Leave it out if nothing is censored.
        entry: The column of times after which rows are at risk.
        upper: In place of `event`, the column of times by which the event had come: it lies in
            `(time, upper]`. Equal ends are exact, an empty `upper` is right censored, and an empty
            `time` is left censored, as is 0 on a log scale.
        censored_at: The column, number or date at which rows with an empty `time` are censored.
            With no `event`, a filled `time` is then an event.
        method: A name such as `"gehan"`, `"logrank"`, `"huber"` or `"adaptive"`, which `jaxsurv
            methods` lists; or an estimator from `jaxsurv.core`, which carries its settings.
        transform: The model's scale: `"log"`, `"log10"` or `"identity"`.
        weights: The column of row weights.
        weight_type: `"sampling"` weights are relative. A `"frequency"` counts copies of a row.
        cluster: The column that labels groups of dependent rows.
        strata: A column, or a list of them, whose groups each have their own distribution of `ε`.
            `strata(centre)` in the formula means the same.
        subject: The column that joins one person's `(entry, time]` rows, whose covariates may
            change from row to row.
        history: With `subject`, the column that is 1 or True on rows from before the entry. They
            move the subject's clock, but are not at risk.
        scale: A formula for the log of the scale of `ε`, if that changes with the covariates.
        offset: A column whose slope is known to be 1, on the model's scale.
        left_censored: The column that is 1 or True where the event came at or before `time`.
        right_truncation: The column of the longest times that could have been seen.
        closed_entry: Count a row as at risk at its entry time too, as the papers do.
        variance: `"auto"` for the sandwich (for `"ren-gu"`, the bootstrap), `"bootstrap"`, or None.
        replicates: The bootstrap's. By default 1,000, or 200 for `"ren-gu"`.
        resampling: The bootstrap's weights: `"exponential"` or `"multinomial"`.
        rounded_to: The unit that times were rounded up to. Gehan's fit takes each as an interval.
            Other methods, strata, `scale` and `right_truncation` spread each over it at random.
        seed: Makes all that is random repeatable: spreading, splits, folds and resamples.
        event_value: The code for an event, if it is not 1. Every other code is censored.
        missing: `"drop"` leaves out, and reports, incomplete rows and rows never at risk.
        origin: The column of dates, such as births, from which dates in `time` and `entry` count.
        unit: What such dates, or durations, are counted in, such as `"days"` or `"years"`.
        date_format: How dates are written, such as `"%d/%m/%Y"`, where that is in doubt.

    Returns:
        The fit, to print, check, plot, predict from or save.

    Raises:
        DataError: The data or the arguments cannot be used as they are.

    Warns:
        DataWarning: Something could make a slope or its error misleading.
        ConvergenceWarning: The fit failed. Its estimates are NaN and `converged` is false.

    Examples:
        >>> import jaxsurv as js
        >>> df = js.datasets.load("channing")
        >>> fit = js.aft(df, "sex", time="exit", event="died", entry="entry")
        >>> fit.summary()["time_ratio"].round(2).to_dict()
        {'sex[T.Male]': 0.96}
    """
    estimator = as_estimator(method)
    check_choice("transform", transform, get_args(Transform))
    uncertainty = chosen_uncertainty(estimator, variance, replicates, resampling, seed)
    roles = gathered(Roles, locals())
    settings = transform, uncertainty, rounded_to, scale
    return result_of(AFTFit, fit_regression(data, formula, roles, estimator, *settings))


def load_fit(path: str | os.PathLike[str]) -> AFTFit:
    """Opens what `AFTFit.save` wrote.

    Returns:
        A fit that reports and predicts. What needs the rows says so.

    Raises:
        DataError: The file is missing, damaged, no saved fit, or from a newer jaxsurv.
    """
    from jaxsurv.analysis.fit.saved import load_record  # pydantic is slow to import

    return result_of(AFTFit, load_record(path))


def compare(fits: Sequence[AFTFit] | Mapping[str, AFTFit]) -> Comparison:
    """Sets fits side by side, and tests whether each one's slopes differ from the first's.

    If the model is right, all methods estimate the same slopes. The test takes the error of a
    difference from the rows' influences on both fits, so they must share their rows and terms.

    Args:
        fits: Two or more results of `aft`: a list, or a dict that gives them names.

    Returns:
        The slopes, their differences and the tests, to print or plot.
    """
    given = list(fits.values()) if isinstance(fits, Mapping) else fits
    if not (
        isinstance(given, Sequence) and len(given) > 1 and all(isinstance(f, AFTFit) for f in given)
    ):
        raise DataError("compare takes two or more results of aft, as in compare([fit, other]).")
    names = [*map(str, fits)] if isinstance(fits, Mapping) else None
    return result_of(Comparison, compare_fits([record_of(fit) for fit in given], names))
