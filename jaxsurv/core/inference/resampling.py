"""Replicates as weight vectors. Replicate `r` of a key is the same wherever it is drawn."""

from typing import Literal, get_args

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jaxsurv.core.data.outcomes import Outcomes, unit_numbers
from jaxsurv.core.numerics import add_at, safe_divide, take
from jaxsurv.core.shapes import Count, Indices, Rows

Scheme = Literal["exponential", "multinomial"]


def check_scheme(scheme: object) -> None:
    if scheme not in get_args(Scheme):
        raise ValueError(f"scheme must be one of {get_args(Scheme)}, not {scheme!r}.")


def multipliers(
    key: PRNGKeyArray, number: Count, outcomes: Outcomes, cluster: Indices | None, scheme: Scheme
) -> Rows:
    """What replicate `number` multiplies each row's weight by. Padding changes no draw."""
    key = jax.random.fold_in(key, number)
    if not outcomes.frequency or cluster is not None:
        return _by_unit(key, outcomes, cluster, scheme)
    copies = outcomes.subject_weights
    drawn = safe_divide(_resampled_copies(key, copies, scheme), copies)
    if outcomes.subjects is not None:
        drawn = jnp.where(outcomes.used, take(drawn, outcomes.subjects.last), 0)
    if outcomes.strata is None:
        return drawn
    whole = _by_unit(jax.random.fold_in(key, 1), outcomes, None, scheme)
    return jnp.where(outcomes.strata.tiny, whole, drawn)


def _by_unit(
    key: PRNGKeyArray, outcomes: Outcomes, cluster: Indices | None, scheme: Scheme
) -> Rows:
    unit, weights = unit_numbers(outcomes, cluster), outcomes.weights
    # Random integers, because one key gives different floats in 32 and 64 bits.
    bits = jax.random.bits(key, weights.shape, jnp.uint32)
    if scheme == "exponential":
        drawn = -jnp.log(((bits >> 9).astype(weights.dtype) + 0.5) / 2**23)
    else:
        units = (jnp.where(outcomes.used, unit, 0).max() + 1).astype(jnp.uint32)
        wanted = (jnp.arange(bits.size, dtype=jnp.uint32) < units).astype(weights.dtype)
        drawn = add_at(bits.size, bits % units, wanted)
    return jnp.where(outcomes.used, take(drawn, unit), 0)


def _resampled_copies(key: PRNGKeyArray, copies: Rows, scheme: Scheme) -> Rows:
    """The total of the draws that each of a row's copies would have had."""
    if scheme == "exponential":
        return jax.random.gamma(key, jnp.where(copies > 0, copies, 1), dtype=copies.dtype)
    total = copies.sum()
    return jnp.asarray(jax.random.multinomial(key, jnp.round(total), copies / total), copies.dtype)
