"""Checks outcomes that come as arrays, and names rows by their place."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsurv.errors import DataError
from jaxsurv.text import naming


def refuse_rows(bad: Any, fault: str, remedy: str) -> None:
    if len(rows := np.flatnonzero(bad)):
        named = naming("row", rows[:8].tolist(), total=len(rows))
        raise DataError(f"{fault} in {named}, counting from 0. {remedy}")


def one_for_each_row(name: str, values: Any, rows: int) -> NDArray[np.float64]:
    if np.asarray(values).dtype.kind in "mM":
        raise DataError(f"{name} holds dates or durations. Give numbers, such as days or years.")
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must hold numbers, with none missing: {error}") from None
    if array.shape != (rows,):
        raise DataError(f"{name} has shape {array.shape}, and must be ({rows},): one for each row.")
    return array


def checked_weights(name: str, values: Any, rows: int) -> NDArray[np.float64]:
    weights = np.ones(rows) if values is None else one_for_each_row(name, values, rows)
    bad = ~((weights >= 0) & (weights < np.inf))
    refuse_rows(bad, f"{name} is negative or not finite", "Correct it, or set it to zero there.")
    if not weights.any():
        raise DataError(f"{name} is zero in every row. At least one must have some weight.")
    return weights


def check_outcomes(name: str, time: Any, event: Any, entry: Any, used: Any = True) -> None:
    """`name` is what the times are called. Only the rows that are `used` count."""
    drop = "Correct or drop those rows."
    refuse_rows(used & ~np.isfinite(time), f"{name} is missing or infinite", drop)
    codes = "Give 1 or True for an event and 0 or False if censored, as by status == 2."
    refuse_rows(used & (event != 0) & (event != 1), "event is neither 0 nor 1", codes)
    if entry is not None:
        refuse_rows(used & np.isnan(entry), "entry is missing", drop)
        clock = (
            f"{name} must be on the same clock as entry, and not the length of follow-up. {drop}"
        )
        refuse_rows(used & (entry > time), f"{name} is before entry", clock)
