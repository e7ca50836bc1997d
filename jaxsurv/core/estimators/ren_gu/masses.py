"""Ren & Gu's (1997) estimate of the joint distribution of one covariate and a doubly censored time."""

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.data.sample import Sample, unpack
from jaxsurv.core.distributions.npmle.curve import not_differentiable
from jaxsurv.core.distributions.npmle.masses import npmle
from jaxsurv.core.distributions.npmle.support import ranked
from jaxsurv.core.estimators.base import Capabilities, Needs
from jaxsurv.core.numerics import Columns, Rows, add_at
from jaxsurv.core.tracing import compiled

SUPPORTS = Capabilities(left_censoring=True, several_slopes=False, most_rows=4096)


class SignedMasses(eqx.Module):
    """`mass[k, i]` lies at `(x[k], y[i])`. The masses sum to 1, and some are negative.

    Attributes:
        x: The distinct covariate values, rising. Places left over hold +inf, and no mass.
        y: The same for the times.
    """

    x: Rows
    y: Rows
    mass: Float[Array, "n n"]


@compiled()
def signed_masses(sample: Sample) -> SignedMasses:
    """The masses `b` of (4.3): the change in the weighted curve as each covariate value joins.

    What a curve leaves beyond its last time is put on that time.

    Returns:
        The masses, on the grid of the covariate and the times. NaN if a row is invalid.
    """
    columns, outcomes = unpack(not_differentiable(sample))
    if refusal := SUPPORTS.refusal(Needs(sample.entry is not None, True, False, *columns.shape)):
        raise ValueError(
            f"Ren and Gu's estimate {refusal}. BuckleyJames and Huber have no such limit."
        )
    return joint_masses(columns, outcomes)


def joint_masses(columns: Columns, outcomes: Outcomes) -> SignedMasses:
    rank, y = ranked(outcomes.y, outcomes.used)
    group, x = ranked(columns[0], outcomes.used)

    def weighted_curve(last: Int[Array, ""]) -> Rows:
        rows = outcomes.only(group <= last)
        distribution = npmle(rank, rows)
        share = rows.weights.sum() / outcomes.weights.sum()
        return share * add_at(y.size, distribution.support.home, distribution.mass)

    def join(earlier: Rows, last: Int[Array, ""]) -> tuple[Rows, Rows]:
        curve = lax.cond(jnp.isfinite(x[last]), weighted_curve, lambda _: earlier, last)
        return curve, curve - earlier

    nothing = jnp.where(outcomes.used.any(), jnp.zeros_like(y), jnp.nan)
    return SignedMasses(x, y, lax.scan(join, nothing, lax.iota(jnp.int32, x.size))[1])
