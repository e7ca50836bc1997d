"""Ren & Gu's (1997) estimate of the joint law of one covariate and a doubly censored time."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxsurv.core.double.curve import searched
from jaxsurv.core.double.law import double_law
from jaxsurv.core.double.support import ranked
from jaxsurv.core.numerics import Rows, add_at
from jaxsurv.core.outcomes import Outcomes
from jaxsurv.core.sample import Sample, unpack

MOST_ROWS = 4096


class SignedMasses(eqx.Module):
    """`mass[k, i]` lies at `(x[k], y[i])`. The masses sum to 1, and some are negative.

    Attributes:
        x: The distinct covariate values, rising. Places left over hold +inf, and no mass.
        y: The same for the times.
    """

    x: Rows
    y: Rows
    mass: Float[Array, "n n"]


@jax.jit
def signed_masses(sample: Sample) -> SignedMasses:
    """The masses `b` of (4.3): the change in the weighted curve as each covariate value joins.

    What a curve leaves beyond its last time is put on that time. If a row is invalid they are NaN.
    """
    columns, outcomes = unpack(searched(sample))
    return joint_masses(columns, outcomes)


def joint_masses(columns: Float[Array, "p n"], outcomes: Outcomes) -> SignedMasses:
    _check(columns, outcomes)
    rank, y = ranked(outcomes.y, outcomes.used)
    group, x = ranked(columns[0], outcomes.used)

    def weighted_curve(last: Int[Array, ""]) -> Rows:
        rows = outcomes.only(group <= last)
        law = double_law(rank, rows)
        share = rows.weights.sum() / outcomes.weights.sum()
        return share * add_at(y.size, law.support.home, law.mass)

    def join(earlier: Rows, last: Int[Array, ""]) -> tuple[Rows, Rows]:
        curve = lax.cond(jnp.isfinite(x[last]), weighted_curve, lambda _: earlier, last)
        return curve, curve - earlier

    nothing = jnp.where(outcomes.used.any(), jnp.zeros_like(y), jnp.nan)
    return SignedMasses(x, y, lax.scan(join, nothing, lax.iota(jnp.int32, x.size))[1])


def _check(columns: Float[Array, "p n"], outcomes: Outcomes) -> None:
    slopes, rows = columns.shape
    if slopes > 1 or outcomes.entry is not None:
        raise ValueError(
            "Ren and Gu's estimate takes one covariate and no entries. BuckleyJames and Huber take "
            "any number of covariates, with either entries or left censoring."
        )
    if rows > MOST_ROWS:
        raise ValueError(
            f"Ren and Gu's estimate takes at most {MOST_ROWS:,} rows, not {rows:,}: its time and "
            "memory grow as their square. BuckleyJames and Huber have no such limit."
        )
