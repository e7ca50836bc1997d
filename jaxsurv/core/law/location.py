"""The intercept, equation (4.31) of Lai & Ying (1994), and a robust spread about it."""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxsurv.core.law.masses import Law
from jaxsurv.core.numerics import Scalar, Setting, epsilon, ratio

_NORMAL_MAD = 0.6745
_NORMAL_MEAN_DEVIATION = 0.7979
_MOST_STEPS = 100


class Location(eqx.Module):
    """The residuals' centre and scale, and what `Law` says of the tails behind them."""

    centre: Scalar
    scale: Scalar
    unseen: Scalar
    collapsed: Bool[Array, ""]


def mean_location(law: Law) -> Location:
    return Location(law.average(), jnp.ones_like(law.unseen), law.unseen, law.collapsed)


def m_location(law: Law, psi: Callable[[Array], Array], scale: Setting | None) -> Location:
    """Solves `Σ mass ψ((u - a) / s) = 0` for a rising `ψ`. By default `s` is the MAD about `a`."""
    spread = _spread_about(law) if scale is None else lambda a: jnp.asarray(scale, a.dtype)
    State = tuple[Scalar, Scalar, Scalar, Int[Array, ""]]

    def advance(state: State) -> State:
        centre, last, damping, steps = state
        s = spread(centre)
        below, here, above = (law.mean(psi((law.values - centre) / s + h)) for h in (-0.1, 0, 0.1))
        # A secant, because psi may have no useful derivative.
        slope = (above - below) / 0.2
        step = jnp.where(slope > 0, jnp.clip(ratio(here, slope, slope > 0), -1, 1), jnp.sign(here))
        damping = jnp.where(step * last < -0.5 * last**2, damping / 2, damping)
        return centre + damping * step * s, step, damping, steps + 1

    def moving(state: State) -> Bool[Array, ""]:
        _, last, damping, steps = state
        return jnp.greater(damping * jnp.abs(last), epsilon(last) ** 0.6) & (steps < _MOST_STEPS)

    one = jnp.ones_like(law.unseen)
    centre, *_ = lax.while_loop(moving, advance, (law.quantile(0.5), 4 * one, one, jnp.int32(0)))
    return Location(centre, spread(centre), law.unseen, law.collapsed)


def _spread_about(law: Law) -> Callable[[Scalar], Scalar]:
    """The scaled median of `|u - a|` as a function of `a`, with no further sort.

    The median is the least reach from `a` that covers an interval holding half of the mass. Just
    under and just over a half give the two middle values of an even sample.
    """
    below = jnp.concatenate([jnp.zeros_like(law.cdf[:1]), law.cdf[:-1]])
    halves = jnp.array([[0.5 - law.slack], [0.5 + law.slack]], below.dtype)
    ends = jnp.append(law.ordered, jnp.inf)[jnp.searchsorted(law.cdf, below + halves)]

    def spread(centre: Scalar) -> Scalar:
        mad = jnp.maximum(centre - law.ordered, ends - centre).min(axis=1).mean() / _NORMAL_MAD
        # When most residuals tie, the median deviation shrinks to nothing.
        mean = law.mean(jnp.abs(law.values - centre)) / _NORMAL_MEAN_DEVIATION
        return jnp.where(mad > law.slack * mean, mad, jnp.where(mean > 0, mean, 1))

    return spread
