"""Reads a lower and an upper end into exact, right-censored and interval-censored rows."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.design.columns import Floats, Mask, column_names, find_column, take_columns
from jaxsurv.design.events import marked
from jaxsurv.design.roles import Roles
from jaxsurv.errors import DataError
from jaxsurv.options import option
from jaxsurv.text import name_rows


class Intervals(NamedTuple):
    """As in `Cohort`."""

    time: Floats
    event: Mask
    left: Mask | None
    lower: Floats | None


def read_intervals(
    frame: pd.DataFrame, roles: Roles, lower: Floats, upper: Floats, entry: Floats | None
) -> Intervals:
    """An end that was empty is infinite. If no event lies in an interval, the rows are plain."""
    if (backwards := upper < lower).any():
        raise DataError(
            f"Column {roles.upper!r} is before {roles.time!r} in {name_rows(frame, backwards)}. "
            f"{option('time')} is when a row was last seen without the event, and "
            f"{option('upper')} when it was first seen with it. Swap the two there, or if there "
            f"was no event, leave {roles.upper!r} empty."
        )
    if entry is not None:
        _check_entries(frame, roles, lower, upper, entry)
        lower = np.maximum(lower, entry)  # a row that entered had not yet had its event
    between = (lower < upper) & np.isfinite(upper)
    time, exact = np.where(between, upper, lower), lower == upper
    if not between.any():
        return Intervals(time, exact, None, None)
    return Intervals(time, exact, between, np.where(between, lower, -np.inf))


def _check_entries(
    frame: pd.DataFrame, roles: Roles, lower: Floats, upper: Floats, entry: Floats
) -> None:
    if (before := (upper < entry) | ((upper == entry) & np.isinf(lower))).any():
        raise DataError(
            f"Column {roles.upper!r} is not after {roles.entry!r} in {name_rows(frame, before)}, "
            "but a row can enter only before its event. Put all three times on one clock, or if "
            "they are on one, drop those rows."
        )
    if (late := np.isfinite(lower) & (lower < entry)).any():
        raise DataError(
            f"Column {roles.entry!r} is above {roles.time!r}, the lower end, in "
            f"{name_rows(frame, late)}. A row enters without the event, so its interval cannot "
            f"start sooner. Set {roles.time!r} to the entry there, which is the first visit."
        )


def refuse_event(data: Any, roles: Roles) -> None:
    """The two ends already say which rows had the event. Names any that `event` contradicts."""
    if roles.upper is None or roles.event is None:
        return
    remedy, known = f"Leave {option('event')} out.", column_names(data)
    if all(find_column(name, known) is not None for name in (roles.event, roles.upper)):
        frame = take_columns(data, [roles.event, roles.upper])
        filled = frame[roles.upper].notna() & ~frame[roles.upper].isin([np.inf])
        differs = marked(frame[roles.event], roles.event_value) != filled.to_numpy()
        if differs.any():
            remedy += (
                f" Columns {roles.event!r} and {roles.upper!r} disagree in "
                f"{name_rows(frame, differs)}: first empty {roles.upper!r} wherever there was no "
                "event, and fill it wherever there was one."
            )
    raise DataError(
        f"{option('upper')} takes the place of {option('event')} ({roles.event!r}): rows with an "
        f"empty {roles.upper!r} are censored, and the others had the event. {remedy}"
    )
