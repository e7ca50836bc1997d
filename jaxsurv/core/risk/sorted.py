"""The sorted kernel: a cell for each distinct value, which gives the papers' step functions."""

import jax.numpy as jnp

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.ranks import dense_ranks, ranks_within
from jaxsurv.core.risk.segments import Segments
from jaxsurv.core.risk.table import Cells, Position
from jaxsurv.core.shapes import Column, Indices
from jaxsurv.core.tracing import refuse_derivative

_step_function = refuse_derivative(
    "Exact scores and curves are step functions of the times, covariates and slopes, so their "
    "derivative would be a useless zero. Differentiate core.score(..., smooth=True) or "
    "core.smooth_survival instead."
)


def sorted_cells(outcomes: Outcomes) -> Cells:
    """Ranks exits and entries together. An empty cell comes first, and first in each stratum."""
    rows = outcomes.y.size
    values = outcomes.y if outcomes.entry is None else jnp.concatenate([outcomes.y, outcomes.entry])
    cell, size, strata = dense_ranks(_step_function(values)) + 1, values.size + 1, None
    if outcomes.strata is not None:
        number, size = jnp.tile(outcomes.strata.number, values.size // rows), size + rows
        cell = ranks_within(number, cell) + number + 1
        first = jnp.full(rows, size + 1, cell.dtype).at[number].min(cell) - 1
        strata = Segments.starting_at(jnp.zeros(size, bool).at[first].set(True, mode="drop"))
    exit_cell, entry = cell[:rows], None
    if outcomes.entry is not None:
        entry_cell = cell[rows:] - 1 if outcomes.closed_entry else cell[rows:]
        # An event always belongs to its own risk set, even if rounding ties it with its entry.
        entry = Position(jnp.minimum(entry_cell, exit_cell - 1))
    return Cells(Position(exit_cell), entry, size=size, binned=False, strata=strata)


def exit_cells(cells: Cells, outcomes: Outcomes) -> tuple[Column, Indices]:
    """Each cell's exit time or +inf, and the cells that have one. -1 fills what is left."""
    exits = jnp.where(outcomes.used, outcomes.y, jnp.inf)
    time = jnp.full(cells.size, jnp.inf, exits.dtype).at[cells.exit.cell].min(exits)
    return time, jnp.nonzero(jnp.isfinite(time), size=exits.size, fill_value=-1)[0]
