"""From a cohort's times to the core's `Sample`, on the model's scale."""

from dataclasses import replace
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from jaxsurv import core
from jaxsurv.core.data.padding import pad_rows, padded_size
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Floats
from jaxsurv.errors import DataError
from jaxsurv.options import option
from jaxsurv.runtime.programs import core_settings
from jaxsurv.text import name_rows

Transform = Literal["log", "log10", "identity"]

_MOST_COPIES = 10_000_000


def to_scale(times: Floats, transform: Transform) -> Floats:
    if transform == "identity":
        return times
    # An entry at zero becomes -inf: seen from the start.
    with np.errstate(divide="ignore"):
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


def spread_times(
    cohort: Cohort, unit: float, *, seed: int, transform: Transform
) -> tuple[Cohort, NDArray[np.intp]]:
    """Moves each time that was rounded up to a random point of its unit, but not before entry.

    Counted rows are copied, so this also returns the place of each row in the given cohort.
    """
    if not (isinstance(unit, Real) and 0 < unit < np.inf):
        raise DataError(
            f"{option('rounded_to')} must be a positive number, in the unit of time, not {unit!r}."
        )
    rows = np.arange(len(cohort.time))
    if cohort.roles.weight_type == "frequency":
        if cohort.n > _MOST_COPIES:
            raise DataError(
                f"{option('rounded_to')} spreads every counted row apart, and "
                f"{cohort.roles.weights!r} counts {cohort.n:,}. The limit is {_MOST_COPIES:,}: "
                "fit a random sample of them."
            )
        rows = np.repeat(rows, cohort.weights.astype(int))
        cohort = replace(cohort.subset(rows), weights=np.ones(len(rows)))
    earliest = -np.inf if transform == "identity" else 0
    room = np.minimum(unit, cohort.time - (earliest if cohort.entry is None else cohort.entry))
    shares = np.random.default_rng(seed).random(len(rows))
    if cohort.left is not None:
        shares[cohort.left] = 0  # a bound that was rounded up still holds
    return replace(cohort, time=cohort.time - shares * room, rounded_to=unit), rows


def padded_sample(
    cohort: Cohort,
    x: Floats | None = None,
    transform: Transform = "identity",
    *,
    least_rows: int = 0,
) -> core.Sample:
    """Any offset is taken off its times. Under right truncation its time is reversed."""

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
        entry = None if cohort.entry is None else scaled(cohort.entry)
        shared |= {"left_censored": cohort.left, "closed_entry": cohort.roles.closed_entry}
        shared |= {"subject": cohort.subject, "history": cohort.history}
        sample = core.Sample(x, y, cohort.event, entry=entry, **shared)
    else:
        with core_settings():
            sample = core.Sample.right_truncated(x, y, scaled(cohort.limit), **shared)
    return pad_rows(sample, padded_size(max(len(y), least_rows)))
