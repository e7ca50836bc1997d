"""Losses that train any JAX model on censored and truncated outcomes, and a measure of its skill.

`prediction` is on the scale of `y`, usually the log of time, and has shape `(n,)` or `(n, 1)`. The
other arguments are as for `core.Sample`: a row of weight zero is padding, and an invalid row makes
the result NaN. None of these can see a constant added to every prediction.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import ArrayLike, PRNGKeyArray

from jaxsurv.core.data.outcomes import random_order
from jaxsurv.core.data.sample import unpack_prediction
from jaxsurv.core.estimators.base import Estimator
from jaxsurv.core.estimators.estimating_equation import with_score
from jaxsurv.core.numerics import cast_floats, nan_unless, normalised
from jaxsurv.core.risk.binned import binned_cells, fitted_axis
from jaxsurv.core.risk.dominance import quadrant_weights
from jaxsurv.core.risk.sorted import sorted_cells
from jaxsurv.core.shapes import Scalar
from jaxsurv.core.tracing import compiled, refuse_derivative

__all__ = ["concordance", "gehan", "stand_in"]

_data = refuse_derivative("losses.stand_in has a derivative in the predictions alone.")
_counted = refuse_derivative("The concordance index is a step function. Train on losses.gehan.")


@compiled()
def gehan(
    prediction: ArrayLike,
    y: ArrayLike,
    event: ArrayLike,
    *,
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
) -> Scalar:
    """`Σᵢ Σⱼ wᵢ wⱼ δᵢ [(eⱼ − eᵢ)⁺ − (tⱼ − eᵢ)⁺] / (Σw)²`, exactly, from one sort.

    `e` and `t` are the residuals of `y` and `entry`. With entries the loss is bounded and not
    convex, and predictions that are spread widely enough bring its gradient to zero.

    Returns:
        The loss, which is zero if no pair can be compared.

    Examples:
        >>> y, event = jnp.array([1.0, 2.0]), jnp.array([1, 1])
        >>> jax.grad(gehan)(jnp.zeros(2), y, event).tolist()
        [0.25, -0.25]
    """
    prediction, outcomes = unpack_prediction(prediction, y, event, entry=entry, weights=weights)
    residuals = outcomes.shifted(prediction).reweighted(normalised(outcomes.weights))
    cells = sorted_cells(lax.stop_gradient(residuals))
    # Given the order, the loss is linear in the residuals. Its large terms nearly cancel.
    with jax.enable_x64(True):
        rows = cast_floats(residuals, jnp.float64)
        passed = cells.cumulative(cells.exit.tally(rows.event_weights, cells.size))
        at_risk = cells.exit.read(cells.at_risk(rows.weights))
        terms = rows.y * (cells.exit.read(passed) - jnp.where(rows.event, at_risk, 0))
        if cells.entry is not None and rows.entry is not None:
            terms -= jnp.where(rows.entry > -jnp.inf, rows.entry, 0) * cells.entry.read(passed)
        loss = (rows.weights * terms).sum().astype(prediction.dtype)
    return nan_unless(outcomes.valid, loss + 0 * prediction.sum())


@compiled("smooth", method=with_score)
def stand_in(
    method: Estimator,
    prediction: ArrayLike,
    y: ArrayLike,
    event: ArrayLike,
    *,
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    smooth: bool = False,
    key: PRNGKeyArray | None = None,
) -> Scalar:
    """Returns a scalar whose gradient is `method`'s row score, for weights that sum to 1.

    Its value means nothing: do not plot it, stop on it or search along a line with it. `smooth` and
    `key` are as for `core.score`. A method that learns a scale or score learns it from this batch.
    """
    method, y, entry, weights = _data((method, y, entry, weights))
    fitted, outcomes = unpack_prediction(prediction, y, event, entry=entry, weights=weights)
    residuals = outcomes.shifted(lax.stop_gradient(fitted)).reweighted(normalised(outcomes.weights))
    order = random_order(key, residuals, None)
    weighting = cast_floats(with_score(method), fitted.dtype).weighting(residuals, order)
    cells = binned_cells(residuals, fitted_axis(residuals)) if smooth else sorted_cells(residuals)
    parts = weighting.components(cells, residuals)
    scores = jnp.stack([part.row_scores() for part in parts]).sum(axis=0)
    # This does for any model what centring the covariates does for a linear one.
    scores -= residuals.weights * scores.sum()
    scores = jnp.where(residuals.event.any(), scores * weighting.orientation(), 0)
    return nan_unless(outcomes.valid, (scores * fitted).sum())


@compiled()
def concordance(
    prediction: ArrayLike,
    y: ArrayLike,
    event: ArrayLike,
    *,
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
) -> Scalar:
    """Harrell's index: how often a row that outlived another's event has the larger prediction.

    Only rows at risk at that event are compared. Equal predictions count half.

    Returns:
        A share from 0 to 1, or NaN if no pair can be compared.
    """
    prediction, y, entry, weights = _counted((prediction, y, entry, weights))
    prediction, outcomes = unpack_prediction(prediction, y, event, entry=entry, weights=weights)
    cells = sorted_cells(outcomes)
    with jax.enable_x64(True):
        weights = outcomes.weights.astype(jnp.float64)
        # A row censored at an event's time outlived it. An entry takes its row out again.
        when, values, signed = [2 * cells.exit.cell - outcomes.event], [prediction], [weights]
        if cells.entry is not None:
            when, values, signed = [*when, 2 * cells.entry.cell], values * 2, [weights, -weights]
        time, value, weight = map(jnp.concatenate, (when, values, signed))
        below, equal = quadrant_weights((time, value), weight, (2 * cells.exit.cell, prediction))
        events = jnp.where(outcomes.event, weights, 0)
        others = cells.exit.read(cells.at_risk(weights) - cells.exit.tally(events, cells.size))
        pairs = (events * others).sum()
        index = 1 - (events * (below + equal / 2)).sum() / pairs
        some = pairs > 1e-12 * events.sum() * weights.sum()
        return jnp.where(some, index, jnp.nan).astype(prediction.dtype)
