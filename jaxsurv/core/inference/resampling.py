"""Replicates as weight vectors. Replicate `r` of a key is the same wherever it is drawn."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray
from numpy.typing import NDArray

from jaxsurv.core.data.outcomes import Outcomes, cluster_numbers, random_order, unit_numbers
from jaxsurv.core.data.sample import Sample, unpack
from jaxsurv.core.numerics import add_at, safe_divide, take
from jaxsurv.core.shapes import Count, Indices, Rows
from jaxsurv.core.stages import when

Scheme = Literal["exponential", "multinomial"]

WHOLE = -1
_JACKKNIFE = 2**31 - 1  # a branch of the key that no replicate takes


def check_scheme(scheme: object) -> None:
    if scheme not in get_args(Scheme):
        raise ValueError(f"scheme must be one of {get_args(Scheme)}, not {scheme!r}.")


class Resamples(eqx.Module):
    """A sample under many weightings, each known by a number.

    From 0 up they are the bootstrap's. `WHOLE` changes no weight. Each number below that leaves
    out one of a jackknife's random `groups`.
    """

    key: PRNGKeyArray
    sample: Sample
    scheme: Scheme = eqx.field(static=True)
    groups: int = eqx.field(static=True, default=0)

    def numbers(self, replicates: int) -> NDArray[np.int32]:
        """The bootstrap's, and then the jackknife's."""
        return np.append(np.arange(replicates), WHOLE - 1 - np.arange(self.groups)).astype(np.int32)

    def multiplier(self) -> Callable[[Count], Rows]:
        """From a number to what multiplies each row's weight."""
        _, outcomes = unpack(self.sample, structured=True)
        cluster = cluster_numbers(self.sample.cluster, outcomes)

        def drawn(number: Count) -> Rows:
            return multipliers(self.key, number, outcomes, cluster, self.scheme)

        def left_in(number: Count) -> Rows:
            return _without_group(self.key, WHOLE - 1 - number, self.groups, outcomes, cluster)

        def any_kind(number: Count) -> Rows:
            return when(number < 0, lambda: left_in(number), drawn(number))

        return any_kind if self.groups else drawn

    def sample_at(self, number: Count) -> Sample:
        return reweighted(self.sample, jnp.where(number == WHOLE, 1, self.multiplier()(number)))


def reweighted(sample: Sample, multiplier: Rows) -> Sample:
    rows = unpack(sample, structured=True)[1]
    weights = rows.weights * multiplier
    if rows.subjects is not None:  # history has no multiplier, but must not become padding
        weights = jnp.where(rows.readable & ~rows.used, weights[rows.subjects.last], weights)
    return replace(sample, weights=weights)


def multipliers(
    key: PRNGKeyArray, number: Count, outcomes: Outcomes, cluster: Indices | None, scheme: Scheme
) -> Rows:
    """What replicate `number` multiplies each row's weight by. Padding changes no draw."""
    key = jax.random.fold_in(key, number)
    if not outcomes.frequency or cluster is not None:
        return _by_unit(key, outcomes, cluster, scheme)
    whole = _by_unit(jax.random.fold_in(key, 1), outcomes, None, scheme)
    return _by_copy(_resampled_copies(key, outcomes.subject_weights, scheme), whole, outcomes)


def _without_group(
    key: PRNGKeyArray, group: Count, groups: int, outcomes: Outcomes, cluster: Indices | None
) -> Rows:
    """The units are dealt into the groups. A row's copies each leave with the same chance."""
    key, copies = jax.random.fold_in(key, _JACKKNIFE), outcomes.subject_weights
    whole = jnp.where(random_order(key, outcomes, cluster) % groups == group, 0, outcomes.used)
    if not outcomes.frequency or cluster is not None:
        return whole.astype(copies.dtype)
    gone = jax.random.binomial(
        jax.random.fold_in(key, group), copies, 1 / groups, dtype=copies.dtype
    )
    return _by_copy(copies - gone, whole, outcomes)


def _by_copy(copies: Rows, whole: Rows, outcomes: Outcomes) -> Rows:
    """From each subject's new number of `copies`. A tiny stratum is taken `whole` instead."""
    drawn = safe_divide(copies, outcomes.subject_weights)
    if outcomes.subjects is not None:
        drawn = jnp.where(outcomes.used, take(drawn, outcomes.subjects.last), 0)
    return drawn if outcomes.strata is None else jnp.where(outcomes.strata.tiny, whole, drawn)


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
