"""Where the risk sets run out, on the smooth kernel.

The exact curve puts the mass that is left on the last row, and its hazard in an empty risk set is
0 / 0. Both would jump as rows pass each other, or as a weight leaves zero.
"""

import jax.numpy as jnp
from jax import lax

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.numerics import safe_divide
from jaxsurv.core.risk.table import Cells, RiskTable
from jaxsurv.core.risk.taper import ramp
from jaxsurv.core.shapes import Column, Scalar

_ALWAYS_AT_RISK = 1e-3  # of one row: too little to move an estimate, and well above rounding error


def last_cells(cells: Cells, outcomes: Outcomes) -> Column:
    """How much of a censored exit counts as an event: all in the last cell, none a row earlier."""
    exits = cells.exit.tally(outcomes.weights, cells.size)
    later = lax.cumsum(exits, reverse=True) - exits
    return 1 - ramp(later / _row_weight(outcomes))


def hazard_per_weight(table: RiskTable, events: Column, outcomes: Outcomes) -> Column:
    """The hazard of an event of unit weight. `events` are those that the cells count as such."""
    floor = _ALWAYS_AT_RISK * _row_weight(outcomes)
    # A binned cell's own events are half out of its risk set; a product needs them in.
    survivors = table.at_risk - events / 2
    return 1 / (events + jnp.maximum(survivors + floor, floor / 2))


def _row_weight(outcomes: Outcomes) -> Scalar:
    total = outcomes.weights.sum()
    return jnp.where(total > 0, safe_divide(total, outcomes.effective_count), 1)
