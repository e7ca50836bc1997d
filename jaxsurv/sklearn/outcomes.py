"""Outcomes as a structured array, which scikit-learn's splitters carry along as one `y`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxsurv import core
from jaxsurv.design.arrays import check_outcomes, checked_weights, one_for_each_row, refuse_rows
from jaxsurv.design.columns import Floats
from jaxsurv.design.transform import to_scale
from jaxsurv.errors import DataError


def outcome(time: ArrayLike, event: ArrayLike, entry: ArrayLike | None = None) -> NDArray[np.void]:
    """Joins each row's outcome into the `y` of a fit.

    Args:
        time: The exit times, above zero. They are not logs.
        event: 1 or True for an event, and 0 or False for a censored row.
        entry: The times after which the rows are at risk, on the same clock: 0 from the start.

    Returns:
        A structured array of `event`, `time` and any `entry`. With no entries, scikit-survival
        takes it as one of its own.

    Examples:
        >>> outcome([3, 5], [1, 0]).tolist()
        [(True, 3.0), (False, 5.0)]
    """
    given = {"event": event, "time": time} | ({} if entry is None else {"entry": entry})
    columns = {name: one_for_each_row(name, given[name], np.size(time)) for name in given}
    exits, entries = columns["time"], columns.get("entry")
    check_outcomes("time", exits, columns["event"], entries)
    remedy = "Give times, and not their logs. Record a time of zero in a finer unit, or drop it."
    refuse_rows(exits <= 0, "time is zero or less", remedy)
    if entries is not None:
        refuse_rows(entries < 0, "entry is negative", "Give 0 for a row seen from the start.")
        remedy = "Risk starts just after entry, so correct or drop those rows."
        refuse_rows(entries == exits, "time equals entry", remedy)
    y = np.empty(len(exits), [(name, bool if name == "event" else float) for name in columns])
    for name, values in columns.items():
        y[name] = values
    return y


def as_sample(x: Floats, y: Any, sample_weight: ArrayLike | None) -> core.Sample:
    """Whole weights count copies of a row, as scikit-learn's do. Others are relative."""
    y = _as_outcome(y)
    if len(y) != len(x):
        raise DataError(f"X has {len(x):,} rows and y has {len(y):,}. They must be the same rows.")
    weights = checked_weights("sample_weight", sample_weight, len(y))
    counts = sample_weight is not None and not (weights % 1).any()
    return core.Sample(
        x,
        to_scale(y["time"], "log"),
        y["event"],
        entry=to_scale(y["entry"], "log") if "entry" in (y.dtype.names or ()) else None,
        weights=weights,
        weight_type="frequency" if counts else "sampling",
    )


def _as_outcome(y: Any) -> NDArray[np.void]:
    """scikit-survival's has two fields of any names: True for an event, and then the time."""
    array = np.asarray(y)
    names = array.dtype.names or ()
    if set(names) - {"entry"} == {"event", "time"}:
        return outcome(**{name: array[name] for name in names})
    if len(names) == 2 and array.dtype[0].kind == "b":
        return outcome(array[names[1]], array[names[0]])
    fault = "requires y to be passed, but the target y is None" if y is None else "takes no plain y"
    raise DataError(
        f"This estimator {fault}. y must say which rows are censored: make it by "
        "jaxsurv.sklearn.outcome(time, event, entry), or give scikit-survival's structured array."
    )
