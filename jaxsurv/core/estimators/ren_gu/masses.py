"""The joint distribution of a covariate and a doubly censored time: the masses (4.3)."""

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.data.sample import Sample, unpack
from jaxsurv.core.distributions.npmle.masses import npmle
from jaxsurv.core.distributions.npmle.support import Ends
from jaxsurv.core.estimators.base import Capabilities, Needs
from jaxsurv.core.ranks import ranked
from jaxsurv.core.shapes import Columns, Count, Rows
from jaxsurv.core.stages import when
from jaxsurv.core.tracing import compiled, refuse_derivative

SUPPORTS = Capabilities(left_censoring=True, several_slopes=False, most_rows=4096)

_not_differentiable = refuse_derivative(
    "signed_masses cannot be differentiated. With right censoring alone, core.dabrowska_masses can "
    "be, in the weights."
)


class SignedMasses(eqx.Module):
    """`mass[k, i]` lies at `(x[k], y[i])`. Some masses may be negative.

    Attributes:
        x: The distinct covariate values, rising. Places left over hold +inf, and no mass.
        y: The same for the times.
    """

    x: Float[Array, " k"]
    y: Float[Array, " m"]
    mass: Float[Array, "k m"]


@compiled()
def signed_masses(sample: Sample) -> SignedMasses:
    """The masses `b` of (4.3): the change in the weighted curve as each covariate value joins.

    What a curve leaves beyond its last time is put on that time.

    Returns:
        Masses that sum to 1, on the grid of the covariate and the times. NaN if a row is invalid.
    """
    columns, outcomes = unpack(_not_differentiable(sample))
    if refusal := SUPPORTS.refusal(Needs.of_rows(outcomes, len(columns))):
        raise ValueError(
            f"Ren and Gu's estimate {refusal}. BuckleyJames and Huber have no such limit."
        )
    return joint_masses(columns, outcomes)


def joint_masses(columns: Columns, outcomes: Outcomes) -> SignedMasses:
    ends, (group, x) = Ends.of(outcomes), ranked(columns[0], outcomes.used)
    y = ends.times

    def weighted_curve(last: Count) -> Rows:
        rows = outcomes.only(group <= last)
        mass, share = npmle(rows, ends).mass, rows.weights.sum() / outcomes.weights.sum()
        last_time = jnp.where(rows.used, ends.exit, 1).max()
        return share * mass.at[last_time].add(mass[-1])[1:-1]

    def join(earlier: Rows, last: Count) -> tuple[Rows, Rows]:
        curve = when(jnp.isfinite(x[last]), lambda: weighted_curve(last), earlier)
        return curve, curve - earlier

    nothing = jnp.where(outcomes.used.any(), jnp.zeros_like(y), jnp.nan)
    return SignedMasses(x, y, lax.scan(join, nothing, lax.iota(jnp.int32, x.size))[1])
