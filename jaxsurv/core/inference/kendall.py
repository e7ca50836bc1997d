"""The conditional Kendall's tau of entry and exit (Tsai 1990; Martin & Betensky 2005)."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax

from jaxsurv.core.data.outcomes import Outcomes, cluster_numbers
from jaxsurv.core.data.sample import Sample, unpack
from jaxsurv.core.equation.sandwich import cluster_sandwich, row_sandwich
from jaxsurv.core.inference.thinning import thinned
from jaxsurv.core.models.linear import linear_residuals, per_column
from jaxsurv.core.numerics import add_at, matmul, nan_unless, safe_divide
from jaxsurv.core.result import Fit
from jaxsurv.core.risk.derivatives import precisely
from jaxsurv.core.risk.dominance import quadrant_weights
from jaxsurv.core.risk.sorted import sorted_cells
from jaxsurv.core.risk.table import Cells
from jaxsurv.core.shapes import Columns, Count, Mask, Matrix, Rows, Scalar, Vector
from jaxsurv.core.tracing import compiled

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


@compiled()
def conditional_tau(sample: Sample, *, fit: Fit | None = None) -> ConditionalTau:
    """Kendall's tau between entry and exit, over pairs at risk together when one has its event.

    It is 0 if entry and exit are quasi-independent. The cost is O(n log n).

    Args:
        sample: Rows with entries.
        fit: A fit of `sample`, made with `influence=True`. Tau is then that of the residuals, and
            its error allows for the estimated slopes. Without a fit, `sample.x` plays no part.

    Returns:
        Tau, with its standard error and degrees of freedom.
    """
    if sample.entry is None:
        raise ValueError("conditional_tau needs a sample with entries.")
    x, outcomes = unpack(sample)
    if fit is None:
        tau, by_row = _tau_and_influence(outcomes)
    else:
        if fit.influence is None or not fit.linear:
            raise ValueError(
                "conditional_tau needs a fit of the linear model, with influence=True."
            )
        coef, influence = per_column("fit.coef", fit.coef, x), fit.influence.T
        if influence.shape != x.shape:
            raise ValueError(f"The fit has {influence.shape[1]} rows, and is not of this sample.")
        # Along these directions the slopes' errors are uncorrelated, and each is 1.
        root = jnp.linalg.cholesky(row_sandwich(influence, outcomes).cov)
        tau, own, rises = _at_and_around(coef, root.T, x, outcomes, influence)
        gradient = jax.scipy.linalg.solve_triangular(root.T, rises)
        tau = jnp.where(jnp.isfinite(coef).all(), tau, jnp.nan)
        by_row = own + matmul(gradient, influence)
    cluster = cluster_numbers(sample.cluster, outcomes)
    if cluster is None:
        sandwich = row_sandwich(by_row[None], outcomes)
    else:
        sandwich = cluster_sandwich(by_row[None], outcomes, cluster)
    found = ConditionalTau(tau, jnp.sqrt(sandwich.cov[0, 0]), sandwich.df[0])
    return nan_unless(outcomes.valid & jnp.isfinite(tau), found, inputs=sample.weights)


def _at_and_around(
    coef: Vector, directions: Matrix, x: Columns, outcomes: Outcomes, influence: Columns
) -> tuple[Scalar, Rows, Vector]:
    """Tau at `coef`, its influence, and its derivative along directions of one standard error."""
    few, few_x = thinned(outcomes, influence, x)
    step = _STEP * jnp.sqrt(outcomes.row_count / few.row_count)  # in the errors of those rows
    trials = coef + step * jnp.concatenate([jnp.zeros_like(coef[None]), directions, -directions])
    taus, own = lax.map(lambda at: _tau_and_influence(linear_residuals(at, few_x, few)), trials)
    up, down = jnp.split(taus[1:], 2)
    rises = (up - down) / (2 * step)
    if few is outcomes:
        return taus[0], own[0], rises
    return *_tau_and_influence(linear_residuals(coef, x, outcomes)), rises


def _tau_and_influence(outcomes: Outcomes) -> tuple[Scalar, Rows]:
    """Tau, and how far each row, with all its weight, moves it."""
    # The signed counts are small differences of large sums.
    rows = sorted_cells(outcomes), outcomes.event, outcomes.weights
    return precisely(_from_cells, outcomes.y.dtype, *rows)


def _from_cells(cells: Cells, event: Mask, weights: Rows) -> tuple[Scalar, Rows]:
    assert cells.entry is not None
    last, first = cells.exit.cell, cells.entry.cell
    events = jnp.where(event, weights, 0)
    net = add_at(cells.size, first, weights) - add_at(cells.size, last, weights)
    at_risk = (jnp.cumsum(net) - net)[last]
    in_cell = add_at(cells.size, last, events)
    so_far = jnp.cumsum(in_cell)
    witnessed = so_far[last] - so_far[first]

    # A row meets its risk set when it has its event, and every event while it is at risk.
    def lopsided(role: tuple[Count, Rows]) -> Rows:
        corners = role[0] * last, role[0] * first
        before, same = quadrant_weights(corners, role[1], corners)
        return 2 * before + same

    roles = jnp.array([1, -1], last.dtype), jnp.stack([weights, events])
    as_event, as_witness = jnp.stack([at_risk, witnessed]) - lax.map(lopsided, roles)
    agreement = events * as_event + weights * as_witness
    # Tied events have no order. Their signs cancel above, and they are not counted here.
    pairs = events * (at_risk - 2 * in_cell[last]) + weights * witnessed

    some = pairs.sum() > 1e-12 * weights.sum() * weights.max()
    tau = jnp.where(some, safe_divide(agreement.sum(), pairs.sum(), some), jnp.nan)
    influence = 2 * (agreement - tau * pairs) / pairs.sum()
    return tau, influence
