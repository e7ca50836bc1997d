"""The conditional Kendall's tau of entry and exit (Tsai 1990; Martin & Betensky 2005)."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.core.inference.sandwich import cluster_sandwich, row_sandwich
from jaxsurv.core.kernels.dominance import quadrant_weights
from jaxsurv.core.kernels.sorted import sorted_cells
from jaxsurv.core.numerics import Rows, Scalar, Vector, add_at, nan_unless, product, ratio
from jaxsurv.core.outcomes import Outcomes, cluster_numbers
from jaxsurv.core.result import Fit
from jaxsurv.core.sample import Sample, per_column, unpack

_STEP = 2.0  # in standard errors: wide, because tau is a step function of the slopes


class ConditionalTau(eqx.Module):
    """What `conditional_tau` returns. All is NaN if no pair is comparable or a row is invalid.

    Attributes:
        tau: From -1 to 1. It is positive if rows that enter later outlive the others at risk.
        se: Its standard error.
        df: The degrees of freedom for `tau / se`, which follows Student's t if tau is 0.
    """

    tau: Scalar
    se: Scalar
    df: Scalar


def conditional_tau(sample: Sample, *, fit: Fit | None = None) -> ConditionalTau:
    """Kendall's tau between entry and exit, over pairs at risk together when one has its event.

    It is 0 if entry and exit are quasi-independent. The cost is O(n log n).

    Args:
        sample: Rows with entries.
        fit: A fit of `sample`, made with `influence=True`. Tau is then that of the residuals, and
            its error allows for the estimated slopes. Without a fit, `sample.x` plays no part.
    """
    if sample.entry is None:
        raise ValueError("conditional_tau needs a sample with entries.")
    if fit is not None and fit.influence is None:
        raise ValueError("conditional_tau needs a fit made with influence=True.")
    result: ConditionalTau = _tau(sample, None if fit is None else (fit.coef, fit.influence))
    return result


@jax.jit
def _tau(sample: Sample, slopes: tuple[Vector, Float[Array, "n p"]] | None) -> ConditionalTau:
    columns, outcomes = unpack(sample)
    if slopes is None:
        tau, moves = _tau_and_influence(outcomes)
    else:
        coef, influence = per_column("fit.coef", slopes[0], columns), slopes[1].T
        if influence.shape != columns.shape:
            raise ValueError(f"The fit has {influence.shape[1]} rows, and is not of this sample.")
        # Along these directions the slopes' errors are uncorrelated, and each is 1.
        root = jnp.linalg.cholesky(row_sandwich(influence, outcomes).cov)
        trials = coef + _STEP * jnp.concatenate([jnp.zeros_like(root[:1]), root.T, -root.T])
        taus, own = lax.map(
            lambda at: _tau_and_influence(outcomes.shifted(product(at, columns))), trials
        )
        up, down = jnp.split(taus[1:], 2)
        gradient = jax.scipy.linalg.solve_triangular(root.T, (up - down) / (2 * _STEP))
        tau = jnp.where(jnp.isfinite(coef).all(), taus[0], jnp.nan)
        moves = own[0] + product(gradient, influence)
    cluster = cluster_numbers(sample.cluster, outcomes)
    if cluster is None:
        spread = row_sandwich(moves[None], outcomes)
    else:
        spread = cluster_sandwich(moves[None], outcomes, cluster)
    found = ConditionalTau(tau, jnp.sqrt(spread.cov[0, 0]), spread.df[0])
    return nan_unless(outcomes.valid & jnp.isfinite(tau), found)


def _tau_and_influence(outcomes: Outcomes) -> tuple[Scalar, Rows]:
    """Tau, and how far each row, with all its weight, moves it."""
    cells = sorted_cells(outcomes)
    assert cells.entry is not None
    last, first = cells.exit.cell, cells.entry.cell
    with jax.enable_x64(True):  # the signed counts are small differences of large sums
        weights = outcomes.weights.astype(jnp.float64)
        events = jnp.where(outcomes.event, weights, 0)
        net = add_at(cells.size, first, weights) - add_at(cells.size, last, weights)
        at_risk = (jnp.cumsum(net) - net)[last]
        in_cell = add_at(cells.size, last, events)
        so_far = jnp.cumsum(in_cell)
        witnessed = so_far[last] - so_far[first]

        # A row meets its risk set when it has its event, and every event while it is at risk.
        earlier, same = quadrant_weights((last, first), weights, (last, first))
        as_event = at_risk - 2 * earlier - same
        later, same = quadrant_weights((-last, -first), events, (-last, -first))
        as_witness = witnessed - 2 * later - same
        agreement = events * as_event + weights * as_witness
        # Tied events have no order. Their signs cancel above, and they are not counted here.
        pairs = events * (at_risk - 2 * in_cell[last]) + weights * witnessed

        some = pairs.sum() > 1e-12 * weights.sum() * weights.max()
        tau = jnp.where(some, ratio(agreement.sum(), pairs.sum(), some), jnp.nan)
        moves = 2 * (agreement - tau * pairs) / pairs.sum()
        return tau.astype(outcomes.y.dtype), moves.astype(outcomes.y.dtype)
