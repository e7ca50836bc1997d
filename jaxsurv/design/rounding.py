"""Times that were rounded up to a unit: each as an interval, or moved to some point of it."""

from dataclasses import replace
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Floats
from jaxsurv.design.transform import Transform, to_scale
from jaxsurv.errors import DataError
from jaxsurv.options import option

_MOST_COPIES = 10_000_000
_SLIVER = 1e-8  # of the unit: what floating-point arithmetic can leave of it
_FINEST_GRID = 1e-5  # of the longest time
_ON_THE_GRID = 1e-3  # of the unit


def check_unit(unit: object) -> None:
    if not (isinstance(unit, Real) and 0 < float(unit) < np.inf):
        raise DataError(
            f"{option('rounded_to')} must be a positive number, in the unit of time, not {unit!r}."
        )


def as_intervals(cohort: Cohort, unit: float, transform: Transform) -> Cohort:
    """A censored row leaves in the middle of its unit. To leave at its start would bias slopes."""
    lower, middle = _unit_starts(cohort, unit, transform), moved_back(cohort, unit, 0.5, transform)
    between = cohort.event & (lower < cohort.time)
    bounded = between & (to_scale(lower, transform) > -np.inf)
    return replace(
        middle,
        time=np.where(cohort.event, cohort.time, middle.time),
        event=cohort.event & ~between,
        left=between if cohort.left is None else between | cohort.left,
        lower=np.where(bounded, lower, -np.inf),
    )


def spread_times(
    cohort: Cohort, unit: float, *, seed: int, transform: Transform
) -> tuple[Cohort, NDArray[np.intp]]:
    """Moves each time to a random point of its unit.

    Counted rows are copied, so this also returns the place of each row in the given cohort.
    """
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
    shares = np.random.default_rng(seed).random(len(rows))
    return moved_back(cohort, unit, shares, transform), rows


def moved_back(cohort: Cohort, unit: float, shares: Floats | float, transform: Transform) -> Cohort:
    """Each time by its share of its unit. A left-censored row's bound holds as it is."""
    room = cohort.time - _unit_starts(cohort, unit, transform)
    room *= 1 if cohort.left is None else ~cohort.left
    return replace(cohort, time=cohort.time - shares * room, rounded_to=unit)


def _unit_starts(cohort: Cohort, unit: float, transform: Transform) -> Floats:
    """No sooner than a row's entry, or than time zero on a log scale."""
    earliest = -np.inf if transform == "identity" else 0.0
    first = np.full(len(cohort.time), earliest) if cohort.entry is None else cohort.entry
    starts = cohort.time - unit
    return np.where(starts > first + _SLIVER * unit, starts, first)


def grid_unit(times: Floats) -> float | None:
    """The widest even spacing that all the times lie on, unless it is very fine."""
    offsets = np.unique(times) - times.min()
    if len(offsets) < 2:
        return None
    unit = np.diff(offsets).min()
    while unit > _FINEST_GRID * offsets[-1]:  # Euclid's algorithm
        left_over = np.abs(offsets - np.round(offsets / unit) * unit)
        if not (off := left_over > _ON_THE_GRID * unit).any():
            return float(offsets[-1] / np.round(offsets[-1] / unit))
        unit = left_over[off][0]
    return None
