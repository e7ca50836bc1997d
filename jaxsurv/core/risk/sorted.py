"""The sorted kernel: a cell for each distinct value, which gives the papers' step functions."""

import math

import jax.numpy as jnp
from jaxtyping import Array

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.numerics import safe_divide
from jaxsurv.core.ranks import dense_ranks, ranks_within
from jaxsurv.core.risk.binned import fitted_axis
from jaxsurv.core.risk.segments import Segments
from jaxsurv.core.risk.table import Cells, Position
from jaxsurv.core.shapes import Column, Indices
from jaxsurv.core.tracing import refuse_derivative

_MOST_ROWS_TO_RANK = 2**15
_STEPS = 128  # times the root of the rows, which keeps a step a small part of a standard error

_step_function = refuse_derivative(
    "Exact scores and curves are step functions of the times, covariates and slopes, so their "
    "derivative would be a useless zero. Differentiate core.score(..., smooth=True) or "
    "core.smooth_survival instead."
)


def sorted_cells(outcomes: Outcomes) -> Cells:
    """Ranks exits and entries together. An empty cell comes first, and first in each stratum."""
    values = _ends(outcomes)
    cell, size, strata = dense_ranks(values) + 1, values.size + 1, None
    if outcomes.strata is not None:
        rows = outcomes.y.size
        number, size = jnp.tile(outcomes.strata.number, values.size // rows), size + rows
        cell = ranks_within(number, cell) + number + 1
        first = jnp.full(rows, size + 1, cell.dtype).at[number].min(cell) - 1
        strata = Segments.starting_at(jnp.zeros(size, bool).at[first].set(True, mode="drop"))
    return _cells(outcomes, cell, size, strata)


def rounded_cells(residuals: Outcomes) -> Cells:
    """`sorted_cells`, but with no sort for many rows, whose residuals then tie in tiny steps.

    The steps widen in proportion to the distance from the centre, so they resolve any tail.
    """
    rows = residuals.y.size
    if rows <= _MOST_ROWS_TO_RANK or residuals.frequency or residuals.strata is not None:
        return sorted_cells(residuals)
    steps, z = _STEPS * math.isqrt(rows), fitted_axis(residuals).standardised(_ends(residuals))
    logs = jnp.sign(z) * jnp.log1p(jnp.abs(z).astype(jnp.float32))
    low, high = (end(logs[:rows], where=residuals.used, initial=0) for end in (jnp.min, jnp.max))
    place = jnp.clip(2 + steps * safe_divide(logs - low, high - low), 1, steps + 2)
    return _cells(residuals, place.astype(jnp.int32), steps + 3, None)


def _ends(outcomes: Outcomes) -> Array:
    y, entry = outcomes.y, outcomes.entry
    return _step_function(y if entry is None else jnp.concatenate([y, entry]))


def _cells(outcomes: Outcomes, cell: Indices, size: int, strata: Segments | None) -> Cells:
    """`cell` holds those of the exits, and then of any entries."""
    exit_cell, entry_cell = jnp.split(cell, [outcomes.y.size])
    entry = None
    if outcomes.entry is not None:
        # An event always belongs to its own risk set, even if rounding ties it with its entry.
        entry = Position(jnp.minimum(entry_cell - int(outcomes.closed_entry), exit_cell - 1))
    return Cells(Position(exit_cell), entry, size=size, binned=False, strata=strata)


def exit_cells(cells: Cells, outcomes: Outcomes) -> tuple[Column, Indices]:
    """Each cell's exit time or +inf, and the cells that have one. -1 fills what is left."""
    exits = jnp.where(outcomes.used, outcomes.y, jnp.inf)
    time = jnp.full(cells.size, jnp.inf, exits.dtype).at[cells.exit.cell].min(exits)
    return time, jnp.nonzero(jnp.isfinite(time), size=exits.size, fill_value=-1)[0]
