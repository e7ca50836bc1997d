"""Distributions to draw from. Any `function(key, shape)` will do, like `jax.random.logistic`.

The ones here keep their numbers as pytree leaves, so changing a number compiles nothing.
"""

import abc
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsurv.core.functions import as_pytree
from jaxsurv.core.numerics import matmul
from jaxsurv.core.shapes import Rows, Setting, Vector
from jaxsurv.core.tracing import is_concrete

Shape = tuple[int, ...]
Sampler = Callable[[PRNGKeyArray, Shape], Array]
Covariates = Float[Array, "n p"]


def numbers(values: Any) -> Any:
    """One leaf of floats, because a program compiled for `0` would not serve `0.5`."""
    if is_concrete(values):
        return float(values)
    if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(values)):
        return jnp.asarray(values, float)
    return np.asarray(values, float)


def as_sampler(sampler: Any) -> Any:
    if not (sampler is None or isinstance(sampler, eqx.Module) or callable(sampler)):
        raise TypeError(f"A distribution must be a function of a key and a shape, not {sampler!r}.")
    return as_pytree(sampler)


def drawn(sampler: Sampler, key: PRNGKeyArray, shape: Shape) -> Array:
    if isinstance(sampler, Conditional):
        raise TypeError(f"A {type(sampler).__name__} must be the whole of an error or a limit.")
    return _of_shape(sampler(key, shape), shape)


def drawn_given(sampler: "Sampler | Conditional", key: PRNGKeyArray, x: Covariates) -> Rows:
    if isinstance(sampler, Conditional):
        return _of_shape(sampler.given(key, x), x.shape[:1])
    return drawn(sampler, key, x.shape[:1])


def _of_shape(values: Array, shape: Shape) -> Array:
    """Broadcasting would give every row the same draw."""
    if jnp.shape(values) != shape:
        raise ValueError(f"A distribution was asked for {shape}, and gave {jnp.shape(values)}.")
    return jnp.asarray(values, float)


class Normal(eqx.Module):
    """The normal distribution."""

    mean: Setting = eqx.field(default=0.0, converter=numbers, kw_only=True)
    sd: Setting = eqx.field(default=1.0, converter=numbers, kw_only=True)

    def __call__(self, key: PRNGKeyArray, shape: Shape) -> Array:
        return self.mean + self.sd * jax.random.normal(key, shape)


class Uniform(eqx.Module):
    """Even between `low` and `high`."""

    low: Setting = eqx.field(converter=numbers)
    high: Setting = eqx.field(converter=numbers)

    def __call__(self, key: PRNGKeyArray, shape: Shape) -> Array:
        return self.low + (self.high - self.low) * jax.random.uniform(key, shape)


class Exponential(eqx.Module):
    """`start` plus `scale` times a standard exponential. A negative `scale` runs downwards."""

    start: Setting = eqx.field(default=0.0, converter=numbers, kw_only=True)
    scale: Setting = eqx.field(default=1.0, converter=numbers, kw_only=True)

    def __call__(self, key: PRNGKeyArray, shape: Shape) -> Array:
        return self.start + self.scale * jax.random.exponential(key, shape)


class ExtremeValue(eqx.Module):
    """The log of a Weibull time of shape `1 / scale`."""

    location: Setting = eqx.field(default=0.0, converter=numbers, kw_only=True)
    scale: Setting = eqx.field(default=1.0, converter=numbers, kw_only=True)

    def __call__(self, key: PRNGKeyArray, shape: Shape) -> Array:
        return self.location - self.scale * jax.random.gumbel(key, shape)


class Coin(eqx.Module):
    """1 with probability `chance`, and otherwise 0."""

    chance: Setting = eqx.field(default=0.5, converter=numbers, kw_only=True)

    def __check_init__(self) -> None:
        if is_concrete(self.chance) and not 0 <= self.chance <= 1:
            raise ValueError(f"chance must be from 0 to 1, not {self.chance}.")

    def __call__(self, key: PRNGKeyArray, shape: Shape) -> Array:
        return (jax.random.uniform(key, shape) < self.chance).astype(float)


class Mixture(eqx.Module):
    """Each draw comes from one of `laws`, chosen in proportion to `shares`."""

    shares: Float[Array, " parts"]
    laws: tuple[Sampler, ...]

    def __init__(self, shares: ArrayLike | Sequence[Setting], laws: Sequence[Sampler]) -> None:
        self.shares, self.laws = numbers(shares), tuple(map(as_sampler, laws))
        if np.shape(self.shares) != (len(self.laws),):
            raise ValueError(f"There are {len(self.laws)} distributions: give one share for each.")
        if isinstance(shares := self.shares, np.ndarray) and not shares.min() >= 0 < shares.max():
            raise ValueError(f"shares must be 0 or more, and not all 0, not {shares}.")

    def __call__(self, key: PRNGKeyArray, shape: Shape) -> Array:
        choice, *keys = jax.random.split(key, 1 + len(self.laws))
        passed = jnp.cumsum(self.shares)
        chance = jax.random.uniform(choice, (*shape, 1)) * passed[-1]
        part = jnp.sum(chance >= passed[:-1], axis=-1, dtype=jnp.int32)
        draws = (drawn(sampler, own, shape) for sampler, own in zip(self.laws, keys, strict=True))
        return jax.lax.select_n(part, *draws)


class Columns(eqx.Module):
    """Independent covariates, with a distribution for each."""

    laws: tuple[Sampler, ...]

    def __init__(self, *laws: Sampler) -> None:
        self.laws = tuple(map(as_sampler, laws))

    def __call__(self, key: PRNGKeyArray, shape: Shape) -> Array:
        pairs = zip(self.laws, jax.random.split(key, len(self.laws)), strict=True)
        return jnp.stack([drawn(sampler, own, shape[:-1]) for sampler, own in pairs], axis=-1)


class Conditional(eqx.Module):
    """An error or a limit that depends on the row's covariates."""

    @abc.abstractmethod
    def given(self, key: PRNGKeyArray, x: Covariates) -> Rows:
        """One draw for each row of `x`."""


class Tilted(Conditional):
    """A draw from `law`, plus `x @ slopes`."""

    law: Sampler = eqx.field(converter=as_sampler)
    slopes: Vector | Setting = eqx.field(converter=numbers)

    def given(self, key: PRNGKeyArray, x: Covariates) -> Rows:
        return drawn(self.law, key, x.shape[:1]) + matmul(x, jnp.atleast_1d(self.slopes))


class Given(Conditional):
    """Any `function(key, x)` that gives one draw for each row of `x`.

    Bind its numbers with `jax.tree_util.Partial`, and changing them compiles nothing.
    """

    function: Callable[[PRNGKeyArray, Covariates], Rows] = eqx.field(converter=as_sampler)

    def given(self, key: PRNGKeyArray, x: Covariates) -> Rows:
        return self.function(key, x)
