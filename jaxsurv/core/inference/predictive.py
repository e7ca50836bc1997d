"""How a linear fit's predictions vary: its slopes and its residuals' curve, perturbed together."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxsurv.core.batches import in_batches
from jaxsurv.core.inference.resampling import Scheme, multipliers
from jaxsurv.core.numerics import Vector, product
from jaxsurv.core.outcomes import Outcomes, cluster_numbers
from jaxsurv.core.prediction import ResidualCurve, curve_of, turned_back
from jaxsurv.core.sample import Sample, unpack

Moves = Float[Array, "replicates p"]


@jax.jit
def fitted_curve(coef: Vector, sample: Sample) -> tuple[Vector, ResidualCurve]:
    """The covariates' centre, and the curve of `y - (x - centre) @ coef`, in forward time."""
    centre, columns, outcomes = _centred(sample)
    curve = curve_of(outcomes.shifted(product(coef, columns)))
    return (-centre, turned_back(curve)) if sample.reversed_time else (centre, curve)


@partial(jax.jit, static_argnames="scheme")
def linear_moves(
    key: PRNGKeyArray,
    numbers: Int[Array, " replicates"],
    influence: Float[Array, "n p"],
    sample: Sample,
    scheme: Scheme,
) -> Moves:
    """How far each replicate's weights move the slopes, to first order."""
    _, outcomes = unpack(sample)
    cluster = cluster_numbers(sample.cluster, outcomes)

    def move(number: Int[Array, ""]) -> Vector:
        return product(multipliers(key, number, outcomes, cluster, scheme) - 1, influence)

    return in_batches(move, numbers, rows=outcomes.y.size)


@partial(jax.jit, static_argnames="scheme")
def perturbed_levels(
    key: PRNGKeyArray,
    replicates: tuple[Int[Array, " replicates"], Moves],
    coef: Vector,
    sample: Sample,
    grid: Float[Array, " points"],
    scheme: Scheme,
) -> Float[Array, "replicates points"]:
    """The curve on `grid` for each replicate's weights and move. All keep the full fit's start."""
    _, columns, outcomes = _centred(sample)
    cluster = cluster_numbers(sample.cluster, outcomes)
    start = curve_of(outcomes.shifted(product(coef, columns))).start

    def levels(replicate: tuple[Int[Array, ""], Vector]) -> Array:
        number, move = replicate
        weights = outcomes.weights * multipliers(key, number, outcomes, cluster, scheme)
        curve = curve_of(outcomes.reweighted(weights).shifted(product(coef + move, columns)), start)
        curve = turned_back(curve) if sample.reversed_time else curve
        return jnp.append(1, curve.levels)[jnp.searchsorted(curve.residuals, grid, side="right")]

    return in_batches(levels, replicates, rows=outcomes.y.size)


def _centred(sample: Sample) -> tuple[Vector, Float[Array, "p n"], Outcomes]:
    columns, outcomes = unpack(sample)
    centre = product(columns, outcomes.weights) / outcomes.weights.sum()
    return centre, columns - centre[:, None], outcomes
