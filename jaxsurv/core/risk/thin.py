"""The one rule for thin early risk sets.

Under delayed entry the first risk sets can hold very few rows. One event there takes a large share
of the product-limit mass, and scales down all of the curve that follows it.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxsurv.core.numerics import namespace
from jaxsurv.core.risk.taper import ramp
from jaxsurv.core.shapes import Column

_NEVER_ENOUGH_BELOW = 3
_ALWAYS_ENOUGH = 10
_MUCH_LARGER = 10
_ROUNDING = 1e-3


def enough_rows(rows: Any) -> Any:
    """For the rows at risk, in order of time: the count below which each risk set is thin.

    That is a tenth of the largest risk set still to come, but at least 3 and at most 10. Once no
    later risk set is that large, it is 0: the end of a curve is not thin.
    """
    later = largest_from_here(rows)
    enough = _enough_before(later)
    return namespace(rows).where(later > enough - 0.5, enough, 0)


def counted_share(rows: Column) -> Column:
    """The rule made continuous, for binned cells: events fade out over the last row that is short.

    A binned event is half out of its own risk set.
    """
    later = largest_from_here(rows)
    return ramp(1 + rows - jnp.minimum(_enough_before(later) - 0.5, later))


def _enough_before(later: Any) -> Any:
    return namespace(later).clip(later / _MUCH_LARGER, _NEVER_ENOUGH_BELOW, _ALWAYS_ENOUGH)


def collapses(rows: Any, hazard: Any) -> Any:
    """Where all at risk have their event, which would end the curve before more rows enter."""
    return (hazard >= 1) & (largest_from_here(rows) > rows + 0.5)


def is_thin(rows: Any, hazard: Any) -> Any:
    return (rows < enough_rows(rows) - _ROUNDING) | collapses(rows, hazard)


def largest_from_here(rows: Any) -> Any:
    if isinstance(rows, jax.Array):
        return lax.cummax(rows, reverse=True)
    return np.maximum.accumulate(rows[::-1])[::-1]
