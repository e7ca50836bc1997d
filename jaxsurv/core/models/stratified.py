"""Takes each stratum's own level off its times and covariates, which changes no rank score."""

from dataclasses import replace

import jax.numpy as jnp
from jax import lax

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.numerics import add_at, safe_divide, take
from jaxsurv.core.shapes import Columns, Rows


def within_strata(x: Columns, outcomes: Outcomes) -> tuple[Columns, Outcomes]:
    """All strata then suit one axis, and only what varies within a stratum identifies a slope.

    Strata that add nothing to a score lose their weight, and the others are numbered afresh.
    """
    strata = outcomes.strata
    assert strata is not None
    outcomes = outcomes.only(strata.informative)
    weights, reference = outcomes.subject_weights, strata.last_of(outcomes.used)
    shares = safe_divide(weights, strata.totals(weights))

    def centred(column: Rows) -> Rows:
        # Measured from one of the stratum's rows, a constant becomes exact zeros.
        column -= take(column, reference)
        return jnp.where(outcomes.readable, column - strata.totals(column * shares), 0)

    kept = add_at(weights.size, strata.number, weights) > 0
    number = jnp.maximum(take(jnp.cumsum(kept, dtype=jnp.int32), strata.number) - 1, 0)
    outcomes = outcomes.shifted(strata.totals(outcomes.y * shares))
    return lax.map(centred, x), replace(outcomes, strata=replace(strata, number=number))
