"""From a cohort's times to the core's `Sample`, on the model's scale."""

from typing import Any, Literal

import numpy as np

from jaxsurv import core
from jaxsurv.core.data.padding import pad_rows, padded_size
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Floats
from jaxsurv.errors import DataError
from jaxsurv.options import option
from jaxsurv.runtime.programs import core_settings
from jaxsurv.text import name_rows

Transform = Literal["log", "log10", "identity"]


def to_scale(times: Floats, transform: Transform) -> Floats:
    if transform == "identity":
        return times
    # An entry at zero becomes -inf: seen from the start. So does an end that is -inf already.
    with np.errstate(divide="ignore"):
        times = np.where(times == -np.inf, 0, times)
        return np.log(times) if transform == "log" else np.log10(times)


def from_scale(values: Floats, transform: Transform) -> Floats:
    if transform == "identity":
        return values
    with np.errstate(over="ignore"):
        return np.exp(values) if transform == "log" else 10.0**values


def check_positive(cohort: Cohort, transform: Transform) -> None:
    if transform != "identity" and (zero := cohort.time == 0).any():
        raise DataError(
            f"Column {cohort.roles.time!r} is zero in {name_rows(cohort.frame, zero)}, and zero "
            f"has no log. Model the time itself with {option('transform', 'identity')}, or record "
            "those times in a finer unit."
        )


def padded_sample(
    cohort: Cohort,
    x: Floats | None = None,
    transform: Transform = "identity",
    *,
    least_rows: int = 0,
    intervals: bool | None = None,
) -> core.Sample:
    """Any offset is taken off its times. Under right truncation its time is reversed.

    `intervals` chooses `upper` over `left_censored`, for rows that either could describe.
    """

    def scaled(times: Floats) -> Floats:
        values = to_scale(times, transform)
        return values if cohort.offset is None else values - cohort.offset

    x, y = np.zeros((len(cohort.time), 1)) if x is None else x, scaled(cohort.time)
    shared: dict[str, Any] = {
        "weights": cohort.weights,
        "cluster": cohort.cluster,
        "stratum": cohort.stratum,
        "weight_type": cohort.roles.weight_type,
    }
    if cohort.limit is None:
        shared["entry"] = None if cohort.entry is None else scaled(cohort.entry)
        shared["closed_entry"] = cohort.roles.closed_entry
        shared |= {"subject": cohort.subject, "history": cohort.history}
        if cohort.lower is not None if intervals is None else intervals:
            sample = core.Sample(x, scaled(cohort.outlived), cohort.had_event, upper=y, **shared)
        else:
            sample = core.Sample(x, y, cohort.event, left_censored=cohort.left, **shared)
    else:
        with core_settings():
            sample = core.Sample.right_truncated(x, y, scaled(cohort.limit), **shared)
    return pad_rows(sample, padded_size(max(len(y), least_rows)))
