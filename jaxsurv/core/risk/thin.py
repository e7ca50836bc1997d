"""The one rule for thin early risk sets.

Under delayed entry the first risk sets can hold very few rows. One event there takes a large share
of the product-limit mass, and scales down all of the curve that follows it.
"""

from typing import Any

import jax
import numpy as np
from jax import lax

from jaxsurv.core.numerics import namespace

_NEVER_ENOUGH_BELOW = 3
_ALWAYS_ENOUGH = 10
_MUCH_LARGER = 10
_ROUNDING = 1e-3


def enough_rows(rows: Any) -> Any:
    """For the rows at risk, in order of time: the count below which each risk set is thin.

    That is a tenth of the largest risk set still to come, but at least 3 and at most 10. Once no
    later risk set is that large, it is 0: the end of a curve is not thin.
    """
    xp, later = namespace(rows), largest_from_here(rows)
    enough = xp.clip(later / _MUCH_LARGER, _NEVER_ENOUGH_BELOW, _ALWAYS_ENOUGH)
    return xp.where(later > enough - 0.5, enough, 0)


def collapses(rows: Any, hazard: Any) -> Any:
    """Where all at risk have their event, which would end the curve before more rows enter."""
    return (hazard >= 1) & (largest_from_here(rows) > rows + 0.5)


def is_thin(rows: Any, hazard: Any) -> Any:
    return (rows < enough_rows(rows) - _ROUNDING) | collapses(rows, hazard)


def largest_from_here(rows: Any) -> Any:
    if isinstance(rows, jax.Array):
        return lax.cummax(rows, reverse=True)
    return np.maximum.accumulate(rows[::-1])[::-1]
