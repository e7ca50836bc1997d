"""How a fit's predictions vary: its slopes and its residuals' curve, perturbed together."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxsurv.core.batches import in_batches
from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.data.sample import Sample, values_in
from jaxsurv.core.distributions.residual_curve import ResidualCurve, curve_of, in_forward_time
from jaxsurv.core.inference.resampling import Resamples, Scheme
from jaxsurv.core.models.base import Model
from jaxsurv.core.models.residuals import sample_residuals
from jaxsurv.core.numerics import matmul, namespace
from jaxsurv.core.risk.sorted import exit_cells, sorted_cells
from jaxsurv.core.risk.table import risk_table
from jaxsurv.core.shapes import Count, Rows, Vector

_MOST_STEPS = 4096  # in a perturbed curve

Moves = Float[Array, "replicates p"]
Replicates = tuple[Int[Array, " replicates"], Moves]
Result = TypeVar("Result")


class Hazards(NamedTuple):
    """A place for each distinct exit of each stratum, in order. Those left over are at +inf."""

    stratum: Any
    residual: Any
    hazard: Any
    rows: Any  # at risk


def fitted_curve(coef: Vector, sample: Sample, model: Model | None) -> ResidualCurve:
    """The curve of the residuals of a sample with no strata, in forward time."""
    curve = curve_of(sample_residuals(coef, sample, model))
    return in_forward_time(curve) if sample.reversed_time else curve


def fitted_hazards(
    coef: Vector, sample: Sample, model: Model | None
) -> tuple[Hazards, Rows | None]:
    """Every stratum's hazards at once, and each row's entry as a residual: +inf if not at risk."""
    residuals = sample_residuals(coef, sample, model)
    entry = None if residuals.entry is None else jnp.where(residuals.used, residuals.entry, jnp.inf)
    return _hazards(residuals, sample), entry


def _hazards(residuals: Outcomes, sample: Sample) -> Hazards:
    assert sample.stratum is not None
    cells = sorted_cells(residuals)
    table, (time, kept) = risk_table(cells, residuals), exit_cells(cells, residuals)
    labels = jnp.where(residuals.used, sample.stratum, 0)
    stratum = jnp.zeros(cells.size, labels.dtype).at[cells.exit.cell].max(labels)
    time = jnp.where(kept >= 0, time[kept], jnp.inf)
    return Hazards(stratum[kept], time, table.hazard[kept] * (kept >= 0), table.rows[kept])


def linear_moves(
    key: PRNGKeyArray,
    numbers: Int[Array, " replicates"],
    influence: Float[Array, "n p"],
    sample: Sample,
    *,
    scheme: Scheme,
) -> Moves:
    """How far each replicate's weights move the slopes, to first order."""
    draw = _multipliers(key, sample, scheme)
    return in_batches(
        lambda one: matmul(draw(one) - 1, influence), numbers, values=values_in(sample)
    )


def perturbed_levels(
    key: PRNGKeyArray,
    replicates: Replicates,
    coef: Vector,
    sample: Sample,
    model: Model | None,
    grid: Float[Array, " points"],
    *,
    scheme: Scheme,
) -> Float[Array, "replicates points"]:
    """The curve on `grid` for each replicate's weights and move. All keep the full fit's start."""
    start = curve_of(sample_residuals(coef, sample, model)).start

    def levels(residuals: Outcomes) -> Array:
        curve = curve_of(residuals, start)
        curve = in_forward_time(curve) if sample.reversed_time else curve
        return jnp.append(1, curve.levels)[jnp.searchsorted(curve.residuals, grid, side="right")]

    return _each_replicate(levels, key, replicates, coef, sample, model, scheme)


def perturbed_hazards(
    key: PRNGKeyArray,
    replicates: Replicates,
    coef: Vector,
    sample: Sample,
    model: Model | None,
    *,
    scheme: Scheme,
) -> Hazards:
    """Every stratum's hazards, for each replicate's weights and move."""
    return _each_replicate(
        lambda residuals: _hazards(residuals, sample), key, replicates, coef, sample, model, scheme
    )


def _each_replicate(
    read: Callable[[Outcomes], Result],
    key: PRNGKeyArray,
    replicates: Replicates,
    coef: Vector,
    sample: Sample,
    model: Model | None,
    scheme: Scheme,
) -> Result:
    draw = _multipliers(key, sample, scheme)

    def one(replicate: tuple[Count, Vector]) -> Result:
        number, move = replicate
        residuals = sample_residuals(coef + move, sample, model)
        return read(residuals.reweighted(residuals.weights * draw(number)))

    return in_batches(one, replicates, values=values_in(sample))


def _multipliers(key: PRNGKeyArray, sample: Sample, scheme: Scheme) -> Callable[[Count], Rows]:
    """Never by whole strata, as one weight for all of a stratum would leave its curve unmoved."""
    return Resamples(key, replace(sample, stratum=None), scheme).multiplier()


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
