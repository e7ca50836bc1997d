"""A weighted subsample, for a derivative that a test needs only roughly."""

from dataclasses import replace

import jax
import jax.numpy as jnp

from jaxsurv.core.data.outcomes import Outcomes, unit_numbers
from jaxsurv.core.numerics import Tree, normalised, safe_divide
from jaxsurv.core.shapes import Columns

MOST_ROWS = 2**15
_ROOM = MOST_ROWS + 1024  # the number drawn has a standard deviation under 182


def thinned(outcomes: Outcomes, leverage: Columns, by_row: Tree) -> tuple[Outcomes, Tree]:
    """About `MOST_ROWS` of the rows, each weighted to stand for those that were left out.

    A row that is large in any column of `leverage`, as in a rare level, is the likelier to be kept.
    The arrays `by_row` have the rows on their last axis.
    """
    if outcomes.y.size <= MOST_ROWS:
        return outcomes, by_row
    own = jax.vmap(normalised)(jnp.abs(leverage)).mean(axis=0)
    chance = jnp.minimum(1, MOST_ROWS * (normalised(outcomes.weights) + own) / 2)
    chance = jnp.where(outcomes.used.sum() <= MOST_ROWS, 1, chance)
    draws = jax.random.bits(jax.random.key(0), chance.shape, jnp.uint32) >> 8
    kept = outcomes.used & (draws[unit_numbers(outcomes, None)] < chance * 2**24)
    rows = jnp.nonzero(kept, size=_ROOM, fill_value=-1)[0]
    weighted = outcomes.reweighted(safe_divide(outcomes.weights, chance))
    few, chosen = jax.tree.map(
        lambda leaf: leaf[..., rows] if leaf.ndim else leaf, (weighted, by_row)
    )
    return replace(few.only(rows >= 0), event=few.event & (rows >= 0), frequency=False), chosen
