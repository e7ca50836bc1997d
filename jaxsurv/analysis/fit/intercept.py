"""An M-estimator's intercept, and what the report says of it."""

from collections.abc import Iterator

import numpy as np

from jaxsurv.analysis.context import FitContext
from jaxsurv.analysis.fit.record import FitRecord
from jaxsurv.text import number

_WORTH_SAYING = 0.0005  # of the distribution unseen: less would print as 0.0%


def intercept_of(context: FitContext) -> tuple[float, float, float] | tuple[None, None, None]:
    """The estimate, its standard error and its degrees of freedom.

    A bootstrap gives the error only if it refitted the intercept. Otherwise the sandwich does.
    """
    fit, replicates = context.fit, context.replicates
    if fit.intercept is None:
        return None, None, None
    se = df = np.nan
    if replicates and replicates.refits.intercept is not None:
        refits = np.asarray(replicates.refits.intercept)
        if replicates.cov is not None and np.isfinite(refits).sum() > 1:
            se, df = float(np.nanstd(refits, ddof=1)), float(context.df)
    elif fit.intercept_se is not None and fit.intercept_df is not None:
        se, df = float(fit.intercept_se), float(fit.intercept_df)
    return float(fit.intercept), se, df


def on_the_intercept(record: FitRecord, context: FitContext) -> Iterator[str]:
    fit, sample, method = context.fit, context.sample, context.method
    if record.intercept is None or np.isnan(record.intercept) or fit.unseen_tail is None:
        return
    value, unseen = number(record.intercept), float(fit.unseen_tail)
    if record.intercept_se is not None and np.isfinite(record.intercept_se):
        lower, upper = map(number, record.intercept_interval())
        value += f" (s.e. {number(record.intercept_se)}, 95% interval {lower} to {upper})"
    note = f"The intercept, {value}, is the {method.intercept_is} of the errors"
    limits = _in_the_window(getattr(method, "window", None) or (None, None))
    at_risk = np.flatnonzero(context.cohort.at_risk)
    if sample.reversed_time:
        limits.append("that are small enough to be seen")
    elif sample.entry is not None and np.isfinite(sample.entry[at_risk]).all():
        limits.append("that are large enough to outlive the earliest entry")
    note = " ".join([note, *limits])
    # A method that takes no truncation has no risk sets, and looks at both tails.
    both_tails = sample.left_censored is not None or not method.supports.truncation
    if unseen >= _WORTH_SAYING and both_tails:
        note += f". {unseen:.1%} of the distribution lies outside the range seen exactly"
    elif unseen >= _WORTH_SAYING:
        note += (
            f". {unseen:.1%} of the distribution lies beyond the last residual, unseen, so the "
            "true centre may be higher"
        )
    yield note + "."


def _in_the_window(window: tuple[float | None, float | None]) -> list[str]:
    pairs = zip(("above", "up to"), window, strict=True)
    ends = [f"{side} {float(end):g}" for side, end in pairs if end is not None]
    return [" and ".join(ends)] if ends else []
