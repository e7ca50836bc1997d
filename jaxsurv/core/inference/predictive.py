"""How a linear fit's predictions vary: its slopes and its residuals' curve, perturbed together."""

from dataclasses import replace
from typing import Any, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxsurv.core.batches import in_batches
from jaxsurv.core.data.outcomes import Outcomes, cluster_numbers
from jaxsurv.core.data.sample import Sample, unpack
from jaxsurv.core.distributions.residual_curve import ResidualCurve, curve_of, in_forward_time
from jaxsurv.core.inference.resampling import Scheme, multipliers
from jaxsurv.core.models.centring import Centring
from jaxsurv.core.models.linear import BoundLinear
from jaxsurv.core.numerics import matmul, namespace
from jaxsurv.core.shapes import Count, Vector

_MOST_STEPS = 4096  # in a perturbed curve

Moves = Float[Array, "replicates p"]


def fitted_curve(coef: Vector, sample: Sample) -> tuple[Vector, ResidualCurve]:
    """The covariates' centre, and the curve of `y - (x - centre) @ coef`, in forward time."""
    model, outcomes = _centred_model(sample)
    centre, curve = cast(Vector, model.centre), curve_of(model.residuals(coef, outcomes))
    return (-centre, in_forward_time(curve)) if sample.reversed_time else (centre, curve)


def linear_moves(
    key: PRNGKeyArray,
    numbers: Int[Array, " replicates"],
    influence: Float[Array, "n p"],
    sample: Sample,
    *,
    scheme: Scheme,
) -> Moves:
    """How far each replicate's weights move the slopes, to first order."""
    _, outcomes = unpack(sample)
    cluster = cluster_numbers(sample.cluster, outcomes)

    def move(number: Count) -> Vector:
        return matmul(multipliers(key, number, outcomes, cluster, scheme) - 1, influence)

    return in_batches(move, numbers, rows=outcomes.y.size)


def perturbed_levels(
    key: PRNGKeyArray,
    replicates: tuple[Int[Array, " replicates"], Moves],
    coef: Vector,
    sample: Sample,
    grid: Float[Array, " points"],
    *,
    scheme: Scheme,
) -> Float[Array, "replicates points"]:
    """The curve on `grid` for each replicate's weights and move. All keep the full fit's start."""
    model, outcomes = _centred_model(sample)
    cluster = cluster_numbers(sample.cluster, outcomes)
    start = curve_of(model.residuals(coef, outcomes)).start

    def levels(replicate: tuple[Count, Vector]) -> Array:
        number, move = replicate
        weights = outcomes.weights * multipliers(key, number, outcomes, cluster, scheme)
        curve = curve_of(model.residuals(coef + move, outcomes.reweighted(weights)), start)
        curve = in_forward_time(curve) if sample.reversed_time else curve
        return jnp.append(1, curve.levels)[jnp.searchsorted(curve.residuals, grid, side="right")]

    return in_batches(levels, replicates, rows=outcomes.y.size)


def _centred_model(sample: Sample) -> tuple[BoundLinear, Outcomes]:
    x, outcomes = unpack(sample)
    return BoundLinear.of(x, outcomes, Centring.ROWS), outcomes


def smoothed(curve: ResidualCurve) -> ResidualCurve:
    """An unpadded curve, interpolated between a few of its steps, and level past its end.

    Perturbing the slopes slides each row along the curve. Along the raw steps, that would count
    their noise a second time.
    """
    xp, steps = namespace(curve.levels), len(curve.levels)
    knots, kept = evenly(steps, 2 + int(steps**0.5)), evenly(steps, _MOST_STEPS)
    levels = xp.interp(curve.residuals[kept], curve.residuals[knots], curve.levels[knots])
    return ResidualCurve(curve.residuals[kept], levels, curve.start, xp.asarray(xp.inf))


def perturbed(curve: ResidualCurve, grid: Any, change: Any) -> ResidualCurve:
    """The curve plus a `change` that is known on `grid`, kept a survival curve."""
    xp = namespace(curve.levels)
    levels = xp.clip(curve.levels + xp.interp(curve.residuals, grid, change), 0, 1)
    return replace(curve, levels=xp.minimum.accumulate(levels))


def percentile_limits(draws: Any, alpha: float) -> Any:
    """The lower and upper order statistics, along the first axis, for level `1 - alpha`."""
    outer = int(alpha / 2 * (len(draws) + 1) + 1e-9)
    return namespace(draws).sort(draws, axis=0)[np.array([outer - 1, -outer])]


def evenly(size: int, most: int) -> Any:
    """Up to `most` evenly spaced indices, with the first and the last."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(int)
