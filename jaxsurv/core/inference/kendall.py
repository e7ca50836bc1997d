"""The conditional Kendall's tau of entry and exit (Tsai 1990; Martin & Betensky 2005)."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax

from jaxsurv.core.data.outcomes import Outcomes, cluster_numbers
from jaxsurv.core.data.sample import Sample, is_structured, unpack
from jaxsurv.core.equation.sandwich import cluster_sandwich, row_sandwich
from jaxsurv.core.inference.thinning import thinned
from jaxsurv.core.models.base import Model
from jaxsurv.core.models.linear import linear_residuals, per_column
from jaxsurv.core.models.residuals import sample_residuals
from jaxsurv.core.numerics import add_at, matmul, nan_unless, safe_divide, take
from jaxsurv.core.result import Fit
from jaxsurv.core.risk.derivatives import precisely
from jaxsurv.core.risk.dominance import quadrant_weights
from jaxsurv.core.risk.sorted import sorted_cells
from jaxsurv.core.risk.table import Cells
from jaxsurv.core.shapes import Columns, Count, Flag, Mask, Matrix, Rows, Scalar, Setting, Vector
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
        sample: Rows with entries. Pairs lie within any strata. A subject counts as one row, and
            tau is NaN if one has a gap in its time at risk, or a weight that changes.
        fit: A fit of `sample`, made with `influence=True`. Tau is then that of the residuals, and
            its error allows for the estimated slopes. Without a fit, `sample.x` plays no part.

    Returns:
        Tau, with its standard error and degrees of freedom.
    """
    return tau_after(sample, fit, None)


def tau_after(sample: Sample, fit: Fit | None, model: Model | None) -> ConditionalTau:
    """`conditional_tau`, also after the fit of a `model` with a coefficient for each column."""
    if sample.entry is None:
        raise ValueError("conditional_tau needs a sample with entries.")
    if sample.upper is not None:
        raise ValueError("conditional_tau needs risk sets, which interval-censored rows lack.")
    x, outcomes = unpack(sample, structured=True)
    if fit is None:
        tau, by_row = _tau_and_influence(outcomes)
    else:
        if fit.influence is None or not (fit.linear or model):
            raise ValueError(
                "conditional_tau needs a fit of the linear model, with influence=True."
            )
        coef, influence = per_column("fit.coef", fit.coef, x), fit.influence.T
        if influence.shape != x.shape:
            raise ValueError(f"The fit has {influence.shape[1]} rows, and is not of this sample.")
        # Along these directions the slopes' errors are uncorrelated, and each is 1.
        root = jnp.linalg.cholesky(row_sandwich(influence, outcomes).cov)
        if model is None and not is_structured(sample):
            tau, own, rises = _from_a_subsample(coef, root.T, x, outcomes, influence)
        else:
            residuals = partial(sample_residuals, sample=sample, model=model)
            tau, own, rises = _at_and_around(residuals, coef, root.T, _STEP)
        gradient = jax.scipy.linalg.solve_triangular(root.T, rises)
        tau = jnp.where(jnp.isfinite(coef).all(), tau, jnp.nan)
        by_row = own + matmul(gradient, influence)
    cluster = cluster_numbers(sample.cluster, outcomes)
    if cluster is None:
        sandwich = row_sandwich(by_row[None], outcomes)
    else:
        sandwich = cluster_sandwich(by_row[None], outcomes, cluster)
    found = ConditionalTau(tau, jnp.sqrt(sandwich.cov[0, 0]), sandwich.df[0])
    valid = outcomes.valid & _is_unbroken(outcomes) & jnp.isfinite(tau)
    return nan_unless(valid, found, inputs=sample.weights)


def _at_and_around(
    residuals: Callable[[Vector], Outcomes], coef: Vector, directions: Matrix, step: Setting
) -> tuple[Scalar, Rows, Vector]:
    """Tau at `coef`, its influence, and its derivative along directions of one standard error."""
    trials = coef + step * jnp.concatenate([jnp.zeros_like(coef[None]), directions, -directions])
    taus, own = lax.map(lambda at: _tau_and_influence(residuals(at)), trials)
    up, down = jnp.split(taus[1:], 2)
    return taus[0], own[0], (up - down) / (2 * step)


def _from_a_subsample(
    coef: Vector, directions: Matrix, x: Columns, outcomes: Outcomes, influence: Columns
) -> tuple[Scalar, Rows, Vector]:
    """`_at_and_around`, with the derivative from some of the rows if there are many."""
    few, few_x = thinned(outcomes, influence, x)
    step = _STEP * jnp.sqrt(outcomes.row_count / few.row_count)  # in the errors of those rows
    found = _at_and_around(lambda at: linear_residuals(at, few_x, few), coef, directions, step)
    if few is outcomes:
        return found
    return *_tau_and_influence(linear_residuals(coef, x, outcomes)), found[2]


def _is_unbroken(outcomes: Outcomes) -> Flag | bool:
    """Whether each subject's time at risk is one interval, with one weight."""
    if (subjects := outcomes.subjects) is None:
        return True
    before = take(outcomes.weights, subjects.previous)
    later = ~subjects.is_first & (before > 0)
    return jnp.all(~later | (subjects.continues & (outcomes.weights == before)))


def _whole_lives(outcomes: Outcomes) -> Outcomes:
    """Each subject as its last row, with its first entry."""
    if outcomes.subjects is None or outcomes.entry is None:
        return outcomes
    starts = jnp.where(outcomes.used, outcomes.entry, jnp.inf)
    entry = outcomes.entry.at[outcomes.subjects.last].min(starts)
    return replace(outcomes, entry=entry, weights=outcomes.subject_weights, subjects=None)


def _tau_and_influence(outcomes: Outcomes) -> tuple[Scalar, Rows]:
    """Tau, and how far each row, with all its weight, moves it."""
    outcomes = _whole_lives(outcomes)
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
