"""Time-varying covariates: a subject's clock runs at the rate `exp(-xᵀβ)` of its present row.

A row's rate holds until the next row begins, and the first row's holds from time zero. Within a
row the clock is then `rate * t + lead`. Where the rate never changes the lead is exactly 0.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import lax

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.numerics import epsilon, materialised, take
from jaxsurv.core.shapes import Columns, Mask, Rows
from jaxsurv.core.stages import when


def on_the_clock(prediction: Rows, outcomes: Outcomes) -> Outcomes:
    """Exits and entries as logs of the accumulated clock."""
    subjects, plain = outcomes.subjects, outcomes.shifted(prediction)
    assert subjects is not None
    assert plain.entry is not None
    starts, lead = plain.entry, _lead(materialised(jnp.exp(-prediction)), outcomes)

    def with_lead(residuals: Rows, wanted: Mask) -> Rows:
        share = jnp.where(wanted, lead, 0) * jnp.exp(-jnp.where(wanted, residuals, 0))
        return residuals + jnp.log(jnp.maximum(1 + share, epsilon(share)))

    later = ~subjects.is_first
    y, resumes = materialised(with_lead(plain.y, later)), later & ~subjects.continues
    entry = when(resumes.any(), lambda: with_lead(starts, resumes), starts)
    # Copied, so that rounding leaves neither a gap nor an overlap.
    entry = jnp.where(subjects.continues, take(y, subjects.previous), entry)
    return replace(outcomes, y=y, entry=entry)


def clock_bends(prediction: Rows, x: Columns, outcomes: Outcomes) -> Columns:
    """`m`, where the gradient of a row's exit or entry `e` in the slopes is `m exp(-e) - x`."""
    rate = materialised(jnp.exp(-prediction))
    lead, change = jax.linearize(lambda rate: _lead(rate, outcomes), rate)
    bends: Columns = lax.map(lambda column: column * lead - change(column * rate), x)
    return bends


def _lead(rate: Rows, outcomes: Outcomes) -> Rows:
    assert outcomes.subjects is not None
    assert outcomes.entry is not None
    jumps = take(rate, outcomes.subjects.previous) - rate
    return outcomes.subjects.running(jnp.exp(outcomes.entry) * jumps)
