"""Tests whether one shift of the residuals' distribution fits every value of the covariates."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsurv.core.batches import check_count, in_batches
from jaxsurv.core.data.outcomes import unit_numbers
from jaxsurv.core.data.sample import Sample
from jaxsurv.core.estimators.min_distance.process import Curves, whitened
from jaxsurv.core.models.linear import per_column
from jaxsurv.core.models.problem import Problem, standard_problem
from jaxsurv.core.numerics import matmul, nan_unless, normalised, safe_divide
from jaxsurv.core.shapes import Count, Scalar
from jaxsurv.core.tracing import compiled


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

    Each replicate gives every row's or cluster's part of the process a random sign.

    Returns:
        Two statistics and their p-values. NaN if a row is invalid or the covariates are collinear.
    """
    check_count("replicates", replicates)
    problem = standard_problem(sample)
    outcomes = problem.outcomes
    coef = per_column("coef", coef, problem.columns) * problem.whitening.scale
    curves = Curves(problem, _with_squares(problem))
    bins, jacobian = curves.linearised(coef, "estimated")
    spans = [jnp.linalg.qr(part.T)[0] for part in (jacobian, jnp.split(jacobian, 2, axis=1)[0])]

    def statistics(stacked: Float[Array, " m"]) -> Float[Array, " 2"]:
        parts = zip((stacked[: len(span)] for span in spans), spans, strict=True)
        return jnp.stack([((v - matmul(span, matmul(v, span))) ** 2).sum() for v, span in parts])

    observed, change = jax.linearize(partial(curves.stacked, bins, coef), outcomes.weights)
    unit = unit_numbers(outcomes, problem.cluster)
    size = outcomes.weights
    if problem.cluster is None:
        size = safe_divide(size, jnp.sqrt(outcomes.copies), outcomes.used)

    def replicate(number: Count) -> Float[Array, " 2"]:
        bits = jax.random.bits(jax.random.fold_in(key, number), size.shape, jnp.uint32)
        return statistics(change(jnp.where(bits[unit] & 1, size, -size)))

    drawn = in_batches(replicate, jnp.arange(replicates), rows=curves.curve_weights.size)
    found = statistics(observed)
    p = ((1 + (drawn >= found).sum(axis=0)) / (1 + replicates)).astype(found.dtype)
    valid = outcomes.valid & ~problem.whitening.unidentified.any() & jnp.isfinite(found).all()
    return nan_unless(valid, FitTest(found[0], p[0], found[1], p[1]))


def _with_squares(problem: Problem) -> Float[Array, "q n"]:
    """The whitened covariates, then what their squares add: nothing, for a binary one."""
    weights = normalised(problem.outcomes.weights)
    plain, squares = whitened(problem.columns, problem.outcomes), problem.columns**2
    squares /= jnp.sqrt(matmul(squares**2, weights))[:, None]
    rest = squares - matmul(matmul(squares * weights, plain.T), plain)
    return jnp.concatenate([plain, whitened(rest, problem.outcomes)])
