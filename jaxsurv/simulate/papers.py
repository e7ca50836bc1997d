"""The designs of the papers' simulations, and two for the papers that have none."""

from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxsurv.simulate.design import Design
from jaxsurv.simulate.distributions import (
    Conditional,
    Exponential,
    Mixture,
    Normal,
    Sampler,
    Shape,
    Tilted,
    Uniform,
)

__all__ = ["kim_lai_2", "lai_ying_2", "lai_ying_3", "ren_gu", "yang"]

_STANDARD = Normal()


def lai_ying_2(contaminated: float, censoring_mean: float) -> Design:
    """Lai & Ying (1994), Table 2, by its `p` and `μ`. It has `n = 50`."""
    return Design(
        1.0,
        covariates=np.linspace(-1, 1, 50),
        errors=Mixture([1 - contaminated, contaminated], [Normal(), Normal(sd=10)]),
        censoring=Tilted(Normal(mean=censoring_mean, sd=5), 1),
    )


def lai_ying_3(errors: Literal[1, 2, 3], censoring_mean: float, last_entry: float) -> Design:
    """Lai & Ying (1994), Table 3, by its `F`, `θ_C` and `θ_T`. `n = 100`, before truncation."""
    # One mixture holds all three distributions, so that they share a program.
    parts = {1: ([0.6, 0.4, 0], 2), 2: ([0.8, 0.2, 0], 6), 3: ([0.5, 0, 0.5], 1)}
    if errors not in parts:
        raise ValueError(f"errors must be 1, 2 or 3, not {errors!r}.")
    shares, wide = parts[errors]
    return Design(
        1.0,
        covariates=np.linspace(-1, 3, 100),
        errors=Mixture(shares, [Normal(), Normal(sd=wide), Exponential(start=1, scale=-1)]),
        entry=Exponential(start=last_entry, scale=-2),
        censoring=Normal(mean=censoring_mean),
        refill=False,
    )


def kim_lai_2(lower_hump: float, entry_mean: float, censoring_mean: float) -> Design:
    """Kim & Lai (2000), Table 2, by its `p`, `μ1` and `μ2`. `n = 100`, before truncation."""
    return Design(
        1.0,
        covariates=Uniform(-2, 1),
        errors=Mixture([lower_hump, 1 - lower_hump], [Normal(mean=-3), Normal(mean=3)]),
        entry=Tilted(Normal(mean=entry_mean), 1),
        censoring=Tilted(Normal(mean=censoring_mean), 1),
        refill=False,
    )


def yang(*, errors: Sampler | Conditional = _STANDARD, entries: bool = False) -> Design:
    """Ours, for Yang (1997): `y = x₁ - x₂ + ε`, with `x₁` normal and `x₂` a coin that leans on it.

    With normal errors about 31% are censored, and `entries` truncate about 35%.
    """
    return Design(
        [1.0, -1.0],
        covariates=_normal_and_coin,
        errors=errors,
        entry=Normal(mean=-1.6, sd=1.5) if entries else None,
        censoring=Normal(mean=0.5, sd=1.5),
    )


def _normal_and_coin(key: PRNGKeyArray, shape: Shape) -> Array:
    normal, noise = jax.random.normal(key, (2, shape[0]))
    return jnp.stack([normal, 0.5 * normal + noise > 0], axis=1)


def ren_gu(case: Literal["A", "B", "C"]) -> Design:
    """Ours, for Ren & Gu (1997): `y = x + ε`, with `x` even on (0, 2) and double censoring.

    In A the paper's assumptions hold. In B the limits move with `x`. In C the tails of `y` are
    never seen exactly.
    """
    long_window = Exponential(start=1, scale=2.4)
    limits: dict[str, tuple[Sampler | Conditional, Sampler]] = {
        "A": (Tilted(Normal(mean=-0.4, sd=1.2), 0), long_window),
        "B": (Tilted(Normal(mean=-1.4, sd=1.2), 1), long_window),
        "C": (Uniform(-0.5, 0.7), Uniform(1.2, 2.2)),
    }
    if case not in limits:
        raise ValueError(f"case must be 'A', 'B' or 'C', not {case!r}.")
    left, window = limits[case]
    return Design(1.0, covariates=Uniform(0, 2), left=left, censoring=window, follow_up=True)
