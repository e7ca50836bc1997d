"""Inverse probability weights for the rows whose status at a time is known.

They are the product-limit curve's masses: an event takes its share of the fall that it makes, and
the rows that outlive the time share what is left.
"""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.numerics import safe_divide
from jaxsurv.core.risk.sorted import sorted_cells
from jaxsurv.core.risk.table import risk_table, survival_after
from jaxsurv.core.risk.thin import largest_from_here


class KnownStatus(NamedTuple):
    """At each time, the two sets of weights together sum to 1."""

    died: Float[Array, "n times"]
    alive: Float[Array, "n times"]
    known: Bool[Array, " times"]  # whether the curve can be followed that far


def known_status(outcomes: Outcomes, times: Array, given: ArrayLike | None) -> KnownStatus:
    """For the population that outlives `given`."""
    rows, dtype = outcomes.y.size, outcomes.y.dtype
    start = jnp.asarray(-jnp.inf if given is None else given, dtype)
    marks = jnp.append(start, times.astype(dtype))
    marked = _with_marks(outcomes, marks)
    cells = sorted_cells(marked)
    table = risk_table(cells, marked)
    exits, first, last = (
        cells.exit.cell[:rows, None],
        cells.exit.cell[rows],
        cells.exit.cell[rows + 1 :],
    )
    counted = jnp.arange(cells.size) > first
    after = survival_after(jnp.where(counted, table.hazard, 0))
    fall = safe_divide(jnp.roll(after, 1), table.at_risk, table.occupied & counted)
    died = jnp.where(exits <= last, outcomes.event_weights[:, None] * fall[exits], 0)

    entered = outcomes.used[:, None] & (
        cells.entry is None or cells.entry.cell[:rows, None] <= last
    )
    later = entered & (exits > last)
    # Where follow-up ends at that very time, the rows censored there stand for the survivors.
    survivors = later | (~later.any(axis=0) & entered & (exits == last) & ~outcomes.event[:, None])
    weights = jnp.where(survivors, outcomes.weights[:, None], 0)
    alive = weights * safe_divide(after[last], weights.sum(axis=0))

    # A curve that falls to zero while more rows are still to enter is as unknown as a gap.
    more_to_come = jnp.append(largest_from_here(table.rows)[1:], 0) > 0
    broken = jnp.where(after > 0, ~table.occupied, more_to_come) & counted
    known = (jnp.cumsum(broken)[last] == 0) & (marks[1:] >= start)
    return KnownStatus(died, alive, known & (died + alive > 0).any(axis=0))


def _with_marks(outcomes: Outcomes, marks: Array) -> Outcomes:
    """Rows of weight zero give each of those times a cell."""

    def longer(values: Array) -> Array:
        return jnp.pad(values, (0, marks.size))

    return replace(
        outcomes,
        y=jnp.append(outcomes.y, marks),
        event=longer(outcomes.event),
        entry=None if outcomes.entry is None else longer(outcomes.entry),
        weights=longer(outcomes.weights),
    )
