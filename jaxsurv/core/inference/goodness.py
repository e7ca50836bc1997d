"""Tests whether one shift of the residuals' distribution fits every value of the covariates."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsurv.core.batches import check_count, in_batches
from jaxsurv.core.data.outcomes import unit_numbers
from jaxsurv.core.data.sample import Sample
from jaxsurv.core.estimators.min_distance.process import Bins, Curves, Process, whitened
from jaxsurv.core.inference.thinning import thinned
from jaxsurv.core.models.linear import BoundLinear, per_column
from jaxsurv.core.models.problem import Problem, standard_problem
from jaxsurv.core.numerics import add_at, matmul, nan_unless, normalised, safe_divide, take
from jaxsurv.core.shapes import Column, Count, Indices, Rows, Scalar
from jaxsurv.core.tracing import compiled

_MOST_PARTS = 1024
_REPLICATES_AT_ONCE = 1024


class FitTest(eqx.Module):
    """What `goodness_of_fit` returns. A small p-value means that the model does not fit.

    Attributes:
        statistic: The distance (23) that the slopes cannot remove, with curves weighted by the
            covariates and by their squares.
        p_value: Its resampled p-value.
        paper_statistic: The same without the squares. It is blind to a missing curve.
        paper_p_value: Its resampled p-value.
    """

    statistic: Scalar
    p_value: Scalar
    paper_statistic: Scalar
    paper_p_value: Scalar


@compiled("replicates")
def goodness_of_fit(
    key: PRNGKeyArray, coef: ArrayLike, sample: Sample, *, replicates: int = 999
) -> FitTest:
    """Yang's (1997) test of the model, after any method's fit `coef`. It needs no refit.

    Each replicate gives every row's or cluster's part of the process a random sign. Beyond
    1,024 of them, several share a part, so that more rows make a replicate no dearer.

    Returns:
        Two statistics and their p-values. NaN if a row is invalid or the covariates are collinear.
    """
    check_count("replicates", replicates)
    problem = standard_problem(sample)
    outcomes = problem.outcomes
    coef = per_column("coef", coef, problem.columns) * problem.whitening.scale
    curves = Curves(problem, _with_squares(problem))
    here = curves.at(coef)
    bins = here.bins("estimated")
    jacobian = _thinned(curves).jacobian(bins, coef)
    spans = [jnp.linalg.qr(part.T)[0] for part in (jacobian, jnp.split(jacobian, 2, axis=1)[0])]

    def statistics(stacked: Float[Array, " m"]) -> Float[Array, " 2"]:
        parts = zip((stacked[: len(span)] for span in spans), spans, strict=True)
        return jnp.stack([((v - matmul(span, matmul(v, span))) ** 2).sum() for v, span in parts])

    part, weights = _dealt(jax.random.fold_in(key, 2**31 - 1), problem)  # no replicate's key
    parts = lax.map(lambda d: _by_part(here, bins, problem, d, part, weights), curves.curve_weights)
    parts = jax.vmap(bins.stack, in_axes=2, out_axes=1)(parts)

    def replicate(number: Count) -> Float[Array, " 2"]:
        signs = _signs(jax.random.fold_in(key, number), parts.shape[1])
        return statistics(matmul(parts, signs.astype(parts.dtype)))

    drawn = in_batches(replicate, jnp.arange(replicates), rows=parts.size, size=_REPLICATES_AT_ONCE)
    found = statistics(bins.stack(here.means(bins)))
    p = ((1 + (drawn >= found).sum(axis=0)) / (1 + replicates)).astype(found.dtype)
    valid = outcomes.valid & ~problem.whitening.unidentified.any() & jnp.isfinite(found).all()
    return nan_unless(valid, FitTest(found[0], p[0], found[1], p[1]))


def _thinned(curves: Curves) -> Curves:
    problem, weights = curves.problem, curves.curve_weights
    leverage = weights * problem.outcomes.weights
    few, (x, weights) = thinned(problem.outcomes, leverage, (problem.columns, weights))
    return Curves(replace(problem, model=BoundLinear(x, x, None), outcomes=few), weights)


def _signs(key: PRNGKeyArray, size: int) -> Array:
    return jnp.where(jax.random.bits(key, (size,), jnp.uint32) & 1, 1, -1)


def _dealt(key: PRNGKeyArray, problem: Problem) -> tuple[Indices, Rows]:
    """Each row's part, and its weight there. Units that share a part do so with random signs."""
    outcomes = problem.outcomes
    unit, weights = unit_numbers(outcomes, problem.cluster), outcomes.weights
    if problem.cluster is None:
        weights = safe_divide(weights, jnp.sqrt(outcomes.copies), outcomes.used)
    signs = jnp.where(unit < _MOST_PARTS, 1, take(_signs(key, unit.size), unit))
    return unit % _MOST_PARTS, signs * weights


def _by_part(
    process: Process, bins: Bins, problem: Problem, d: Rows, part: Indices, weights: Rows
) -> Float[Array, "bins parts"]:
    """The leading term of one curve, `S Σ w ∫ (d - d̄) dM / (Y - dN)`, at the bins' middles.

    With `H` and `D` the integrals of 1 and of `d̄` against `dΛ / (Y - dN)`, a row's term is
    `a + b H + c D`, where `a`, `b` and `c` change only when it enters and when it exits.
    """
    cells, table, outcomes = process.cells, process.table, problem.outcomes
    mean = safe_divide(cells.at_risk(outcomes.weights * d), table.at_risk)
    steps = process.per_survivor * table.hazard
    h, integral = jnp.cumsum(steps), jnp.cumsum(steps * mean)
    first_bin = jnp.searchsorted(bins.middles, jnp.arange(cells.size))
    size = min(d.size, _MOST_PARTS)

    def changes(cell: Indices, jump: Rows | float) -> Array:
        a = take(integral, cell) - d * take(h, cell) + jump
        place, places = take(first_bin, cell) * size + part, (bins.middles.size + 1) * size
        return jnp.stack([add_at(places, place, weights * value) for value in (a, d, -1)])

    exits = cells.exit.cell
    entries = jnp.zeros_like(exits) if cells.entry is None else cells.entry.cell
    jump = jnp.where(outcomes.event, (d - take(mean, exits)) * take(process.per_survivor, exits), 0)
    net = (changes(exits, jump) - changes(entries, 0)).reshape(3, -1, size)
    # A running sum, as a product: that is fast even in a program that is not optimised.
    a, b, c = matmul(jnp.tri(bins.middles.size, net.shape[1], dtype=d.dtype), net)

    def at_middles(column: Column) -> Array:
        return column[bins.middles, None]

    terms: Array = a + b * at_middles(h) + c * at_middles(integral)
    return jnp.sqrt(outcomes.row_count) * at_middles(process.survival) * terms


def _with_squares(problem: Problem) -> Float[Array, "q n"]:
    """The whitened covariates, then what their squares add: nothing, for a binary one."""
    weights = normalised(problem.outcomes.weights)
    plain, squares = whitened(problem.columns, problem.outcomes), problem.columns**2
    squares /= jnp.sqrt(matmul(squares**2, weights))[:, None]
    rest = squares - matmul(matmul(squares * weights, plain.T), plain)
    return jnp.concatenate([plain, whitened(rest, problem.outcomes)])
