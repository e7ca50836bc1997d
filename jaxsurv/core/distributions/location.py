"""The intercept, equation (4.31) of Lai & Ying (1994), and a robust spread about it."""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxsurv.core.distributions.masses import Distribution
from jaxsurv.core.numerics import Scalar, Setting, epsilon, safe_divide

_NORMAL_MAD = 0.6745
_NORMAL_MEAN_DEVIATION = 0.7979
_MOST_STEPS = 100


class Location(eqx.Module):
    """The residuals' centre and scale, and what `Distribution` says of the tails behind them."""

    centre: Scalar
    scale: Scalar
    unseen: Scalar
    collapsed: Bool[Array, ""]


def mean_location(distribution: Distribution) -> Location:
    return Location(
        distribution.average(),
        jnp.ones_like(distribution.unseen),
        distribution.unseen,
        distribution.collapsed,
    )


def m_location(
    distribution: Distribution, psi: Callable[[Array], Array], scale: Setting | None
) -> Location:
    """Solves `Σ mass ψ((u - a) / s) = 0` for a rising `ψ`. By default `s` is the MAD about `a`."""
    spread = _spread_about(distribution) if scale is None else lambda a: jnp.asarray(scale, a.dtype)
    State = tuple[Scalar, Scalar, Scalar, Int[Array, ""]]

    def advance(state: State) -> State:
        centre, last, damping, steps = state
        s = spread(centre)
        below, here, above = (
            distribution.mean(psi((distribution.values - centre) / s + h)) for h in (-0.1, 0, 0.1)
        )
        # A secant, because psi may have no useful derivative.
        rise = (above - below) / 0.2
        step = jnp.where(
            rise > 0, jnp.clip(safe_divide(here, rise, rise > 0), -1, 1), jnp.sign(here)
        )
        damping = jnp.where(step * last < -0.5 * last**2, damping / 2, damping)
        return centre + damping * step * s, step, damping, steps + 1

    def moving(state: State) -> Bool[Array, ""]:
        _, last, damping, steps = state
        return jnp.greater(damping * jnp.abs(last), epsilon(last) ** 0.6) & (steps < _MOST_STEPS)

    one = jnp.ones_like(distribution.unseen)
    centre, *_ = lax.while_loop(
        moving, advance, (distribution.quantile(0.5), 4 * one, one, jnp.int32(0))
    )
    return Location(centre, spread(centre), distribution.unseen, distribution.collapsed)


def _spread_about(distribution: Distribution) -> Callable[[Scalar], Scalar]:
    """The scaled median of `|u - a|` as a function of `a`, with no further sort.

    The median is the least distance from `a` that covers an interval holding half of the mass. Just
    under and just over a half give the two middle values of an even sample.
    """
    below = jnp.concatenate([jnp.zeros_like(distribution.cdf[:1]), distribution.cdf[:-1]])
    halves = jnp.array(
        [[0.5 - distribution.tolerance], [0.5 + distribution.tolerance]], below.dtype
    )
    ends = jnp.append(distribution.ordered, jnp.inf)[
        jnp.searchsorted(distribution.cdf, below + halves)
    ]

    def spread(centre: Scalar) -> Scalar:
        mad = (
            jnp.maximum(centre - distribution.ordered, ends - centre).min(axis=1).mean()
            / _NORMAL_MAD
        )
        # When most residuals tie, the median deviation shrinks to nothing.
        mean = distribution.mean(jnp.abs(distribution.values - centre)) / _NORMAL_MEAN_DEVIATION
        return jnp.where(mad > distribution.tolerance * mean, mad, jnp.where(mean > 0, mean, 1))

    return spread
