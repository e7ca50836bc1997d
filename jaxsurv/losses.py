"""Losses that train any JAX model on censored and truncated outcomes, and measures of its skill.

`prediction` is on the scale of `y`, usually the log of time, and has shape `(n,)` or `(n, 1)`. The
other arguments are as for `core.Sample`: a row of weight zero is padding, and an invalid row makes
the result NaN. Nothing here can see a constant added to every `prediction`.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsurv.core.data.outcomes import Outcomes, random_order
from jaxsurv.core.data.sample import outcomes_of, unpack_prediction
from jaxsurv.core.distributions.known_status import known_status
from jaxsurv.core.estimators.base import Estimator
from jaxsurv.core.estimators.estimating_equation import with_score
from jaxsurv.core.inference.scores import weighting_at
from jaxsurv.core.numerics import cast_floats, nan_unless, normalised
from jaxsurv.core.risk.binned import anchored_axis, binned_cells
from jaxsurv.core.risk.derivatives import precisely, with_gradient
from jaxsurv.core.risk.dominance import quadrant_weights
from jaxsurv.core.risk.sorted import sorted_cells
from jaxsurv.core.risk.table import Cells
from jaxsurv.core.shapes import Indices, Mask, Rows, Scalar
from jaxsurv.core.tracing import compiled, refuse_derivative, refuse_second_derivative

__all__ = ["brier", "concordance", "gehan", "integrated_brier", "stand_in"]

_SMOOTH = "Differentiate losses.stand_in(..., smooth=True) instead"
_data = refuse_derivative(
    f"The exact stand-in has a derivative in the predictions alone. {_SMOOTH}."
)
_exact_score = refuse_second_derivative(
    f"The exact stand-in's gradient has steps, which a Hessian would miss. {_SMOOTH}."
)
_piecewise_linear = refuse_second_derivative(
    "The Gehan loss is piecewise linear in the predictions and times, so its Hessian would be a "
    f"useless zero. {_SMOOTH}, with core.Gehan()."
)
_counted = refuse_derivative(
    "The concordance index is a step function. Differentiate losses.gehan instead."
)
_ordered = refuse_derivative(
    "The Brier score is a step function of time. Differentiate losses.brier in the survival."
)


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
    inputs = prediction, y, entry, weights
    prediction, y, entry = _piecewise_linear((prediction, y, entry))
    prediction, outcomes = unpack_prediction(
        prediction, y, event, entry=entry, weights=weights, weightless=True
    )
    residuals = outcomes.shifted(prediction).reweighted(normalised(outcomes.weights))
    # Its large terms nearly cancel.
    loss = precisely(
        _gehan, prediction.dtype, sorted_cells(lax.stop_gradient(residuals)), residuals
    )
    return nan_unless(outcomes.valid, loss, inputs=inputs)


def _gehan(cells: Cells, rows: Outcomes) -> Scalar:
    """Given the order, the loss is linear in the residuals, and the same from any origin."""
    origin = lax.stop_gradient((rows.weights * rows.y).sum())
    of_exit, of_entry = precisely(_gehan_slopes, rows.y.dtype, cells, rows.event, rows.weights)
    terms = (rows.y - origin) * of_exit
    if rows.entry is not None:
        terms += jnp.where(rows.entry > -jnp.inf, rows.entry - origin, 0) * of_entry
    return (rows.weights * terms).sum()


def _gehan_slopes(cells: Cells, event: Mask, weights: Rows) -> tuple[Rows, Rows | float]:
    passed = cells.cumulative(cells.exit.tally(jnp.where(event, weights, 0), cells.size))
    at_risk = cells.exit.read(cells.at_risk(weights))
    of_entry = 0.0 if cells.entry is None else -cells.entry.read(passed)
    return cells.exit.read(passed) - jnp.where(event, at_risk, 0), of_entry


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

    With `smooth=True` that gradient can be differentiated in every input, which gives the Hessian.
    The derivatives of the value in the times, weights and settings are the ordinary ones.
    """
    if not smooth:
        method, y, entry, weights = _data((method, y, entry, weights))
        prediction = _exact_score(prediction)
    fitted, outcomes = unpack_prediction(
        prediction, y, event, entry=entry, weights=weights, weightless=smooth
    )
    rest = cast_floats(method, fitted.dtype), outcomes, random_order(key, outcomes, None)
    value = with_gradient(partial(_row_scores, smooth=smooth), fitted, rest)
    return nan_unless(outcomes.valid, value, inputs=(method, prediction, y, entry, weights))


def _row_scores(fitted: Rows, rest: tuple[Estimator, Outcomes, Indices], *, smooth: bool) -> Rows:
    method, outcomes, order = rest
    residuals = outcomes.shifted(fitted).reweighted(normalised(outcomes.weights))
    weighting = weighting_at(method, residuals, order, smooth=smooth)
    cells = binned_cells(residuals, anchored_axis(residuals)) if smooth else sorted_cells(residuals)
    parts = weighting.components(cells, residuals)
    scores = jnp.stack([part.row_scores() for part in parts]).sum(axis=0)
    # This does for any model what centring the covariates does for a linear one.
    scores -= residuals.weights * scores.sum()
    return jnp.where(residuals.seen_events.any(), scores * weighting.orientation(), 0)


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


@compiled()
def brier(
    survival: ArrayLike,
    y: ArrayLike,
    event: ArrayLike,
    *,
    times: ArrayLike,
    entry: ArrayLike | None = None,
    given: ArrayLike | None = None,
    weights: ArrayLike | None = None,
) -> Float[Array, " times"]:
    """The mean squared error of predicted chances of outliving each time. Smaller is better.

    Rows whose status is known are weighted to stand for those that were censored or never seen.
    That needs entry and censoring to be independent of the covariates, as well as of the event.

    Args:
        survival: Any model's chances, `(n, times)`, or `(n,)` for one time. With `given`, they
            must be conditional on outliving it.
        times: One time or several, on the scale of `y`, which need not be the log.
        given: The score is that of the population that outlives this time. It is needed with
            `entry`: choose one by which many rows have entered.

    Returns:
        The score at each time. It is NaN unless some row is at risk all the way from `given` to
        that time, and if a chance that counts is NaN or lies outside 0 to 1.

    Examples:
        >>> score = brier([0.2, 0.5, 0.9, 0.7], [1, 2, 4, 5], [1, 0, 1, 0], times=3)
        >>> round(float(score), 4)
        0.0475
    """
    if entry is not None and given is None:
        raise ValueError(
            "With entry, the Brier score needs given: a time by which many rows have entered. The "
            "predictions must be conditional on outliving that same time."
        )
    inputs = survival, weights
    y, entry, times, given = _ordered((y, entry, times, given))
    outcomes, shape = outcomes_of(y, event, entry=entry, weights=weights), jnp.shape(times)
    chances, rows = jnp.asarray(survival), outcomes.y.size
    if chances.shape not in ((rows, *shape), (rows, jnp.size(times))) or len(shape) > 1:
        raise ValueError(
            f"survival has shape {chances.shape} and times has shape {shape}; they must be "
            f"({rows}, times) and (times,), or ({rows},) and one number."
        )
    if given is not None and jnp.ndim(given):
        raise ValueError(f"given must be one time for all rows, not of shape {jnp.shape(given)}.")
    died, alive, known = known_status(outcomes, jnp.atleast_1d(times), given)
    chances = jnp.where(died + alive > 0, chances.reshape(rows, -1), 0)
    score = (died * chances**2 + alive * (1 - chances) ** 2).sum(axis=0)
    score = nan_unless(known & ((chances >= 0) & (chances <= 1)).all(axis=0), score)
    return nan_unless(outcomes.valid, score, inputs=inputs).reshape(shape)


@compiled()
def integrated_brier(
    survival: ArrayLike,
    y: ArrayLike,
    event: ArrayLike,
    *,
    times: ArrayLike,
    entry: ArrayLike | None = None,
    given: ArrayLike | None = None,
    weights: ArrayLike | None = None,
) -> Scalar:
    """The mean of `brier` from the first of `times` to the last, by the trapezoid rule.

    Returns:
        The mean over the scale that `times` are on. It is NaN unless they rise.
    """
    if jnp.size(times) < 2:
        raise ValueError("An integral needs two times or more. For one, use losses.brier.")
    scores = brier(survival, y, event, times=times, entry=entry, given=given, weights=weights)
    grid = jnp.asarray(times, scores.dtype)
    mean = jnp.trapezoid(scores, grid) / (grid[-1] - grid[0])
    return nan_unless((jnp.diff(grid) >= 0).all(), mean)
