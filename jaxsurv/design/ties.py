"""Restores ties that floating-point arithmetic broke, such as 0.1 + 0.2 and 0.3."""

import numpy as np

from jaxsurv.design.columns import Floats

_TOLERANCE = 1e-8
_ROUNDING = 16 * np.finfo(float).eps


def tolerance(times: Floats, span: float) -> Floats:
    """Relative, so that units do not matter. The span caps it for clocks with a distant zero."""
    size = np.abs(times)
    return np.maximum(_TOLERANCE * np.minimum(size, span), _ROUNDING * size)


def merge_near_ties(times: Floats) -> Floats:
    """Gives each run of nearly equal times its first value."""
    distinct = np.unique(times)
    allowed = tolerance(distinct, np.ptp(distinct))
    starts = np.diff(distinct, prepend=-np.inf) > allowed
    if starts.all():
        return times
    first = distinct[starts][np.cumsum(starts) - 1]
    # In dense data a run can creep a long way, and no time may move by more than the tolerance.
    moves = (distinct != first) & (distinct - first <= allowed)
    # A search among the few that move is much faster than one among them all.
    old, new = np.append(distinct[moves], np.inf), np.append(first[moves], np.inf)
    place = np.searchsorted(old, times)
    return np.where(old[place] == times, new[place], times)


def snap(times: Floats, known: Floats) -> Floats:
    """Moves each time that is nearly one of the sorted `known` times onto it."""
    allowed = tolerance(np.where(np.isfinite(times), times, 0), np.ptp(known))
    nearest = known[np.minimum(np.searchsorted(known, times - allowed), len(known) - 1)]
    return np.where(np.abs(nearest - times) <= allowed, nearest, times)
