"""Tests whether one shift of the residuals' law fits every value of the covariates."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxsurv.core.batches import check_count, in_batches
from jaxsurv.core.estimators.min_distance import MinDistance
from jaxsurv.core.numerics import Scalar, nan_unless, product, ratio
from jaxsurv.core.outcomes import unit_numbers
from jaxsurv.core.sample import Sample, as_leaf, per_column
from jaxsurv.core.solver.problem import Problem, posed
from jaxsurv.core.yang.linear import Curves
from jaxsurv.core.yang.process import whitened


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


def goodness_of_fit(
    key: PRNGKeyArray, coef: ArrayLike, sample: Sample, *, replicates: int = 999
) -> FitTest:
    """Yang's (1997) test of the model, after any method's fit `coef`. It needs no refit.

    Each replicate gives every row's or cluster's part of the process a random sign.
    """
    check_count("replicates", replicates)
    result: FitTest = _test(key, as_leaf(coef), sample, replicates)
    return result


@partial(jax.jit, static_argnames="replicates")
def _test(key: PRNGKeyArray, coef: ArrayLike, sample: Sample, replicates: int) -> FitTest:
    problem = posed(MinDistance(), sample)
    outcomes = problem.outcomes
    coef = per_column("coef", coef, problem.columns) * problem.basis.spread
    curves = Curves(problem, _with_squares(problem))
    bins, slopes = curves.linearised(coef, "estimated")
    spans = [jnp.linalg.qr(part.T)[0] for part in (slopes, jnp.split(slopes, 2, axis=1)[0])]

    def statistics(stacked: Float[Array, " m"]) -> Float[Array, " 2"]:
        parts = zip((stacked[: len(span)] for span in spans), spans, strict=True)
        return jnp.stack([((v - product(span, product(v, span))) ** 2).sum() for v, span in parts])

    observed, change = jax.linearize(partial(curves.stacked, bins, coef), outcomes.weights)
    unit = unit_numbers(outcomes, problem.cluster)
    size = outcomes.weights
    if problem.cluster is None:
        size = ratio(size, jnp.sqrt(outcomes.copies), outcomes.used)

    def replicate(number: Int[Array, ""]) -> Float[Array, " 2"]:
        bits = jax.random.bits(jax.random.fold_in(key, number), size.shape, jnp.uint32)
        return statistics(change(jnp.where(bits[unit] & 1, size, -size)))

    drawn = in_batches(replicate, jnp.arange(replicates), rows=curves.curve_weights.size)
    found = statistics(observed)
    p = ((1 + (drawn >= found).sum(axis=0)) / (1 + replicates)).astype(found.dtype)
    sound = outcomes.valid & ~problem.basis.unidentified.any() & jnp.isfinite(found).all()
    return nan_unless(sound, FitTest(found[0], p[0], found[1], p[1]))


def _with_squares(problem: Problem) -> Float[Array, "q n"]:
    """The whitened covariates, then what their squares add: nothing, for a binary one."""
    weights = problem.outcomes.weights / problem.outcomes.weights.sum()
    plain, squares = whitened(problem.columns, problem.outcomes), problem.columns**2
    squares /= jnp.sqrt(product(squares**2, weights))[:, None]
    rest = squares - product(product(squares * weights, plain.T), plain)
    return jnp.concatenate([plain, whitened(rest, problem.outcomes)])
