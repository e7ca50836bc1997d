"""The estimator. It seeks the least distance near Gehan's fit, as far minima can be false."""

from dataclasses import replace
from functools import partial
from typing import Literal, get_args

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxsurv.core.batches import in_batches
from jaxsurv.core.data.sample import Sample
from jaxsurv.core.equation.sandwich import influence_on_root, row_sandwich
from jaxsurv.core.estimators.base import Capabilities, Estimate, Estimator, is_estimator
from jaxsurv.core.estimators.gehan import Gehan
from jaxsurv.core.estimators.min_distance.process import Curves, Measure, process, whitened
from jaxsurv.core.models.linear import linear_residuals, per_column
from jaxsurv.core.models.problem import Problem, standard_problem
from jaxsurv.core.numerics import matmul, nan_unless
from jaxsurv.core.shapes import Matrix, Rows, Scalar, Vector
from jaxsurv.core.solver.diagnostics import flatness, sharpness, strayed
from jaxsurv.core.solver.status import Diagnosis, Status
from jaxsurv.core.tracing import compiled

CurveWeights = Literal["whitened", "paper"]

_STEPS = 4
_TRIALS = 32
_RADII = (0.5, 0.5, 0.25, 0.125)  # of each batch of trials, in standard errors
_MOST_APART = 1.0  # standard errors
_MOST_ROWS_TO_POLISH = 4096  # beyond, the criterion's jumps are too small to matter


class MinDistance(Estimator):
    """Brings the residuals' covariate-weighted product-limit curves nearest to their plain one.

    Attributes:
        measure: What the squared distance is integrated against: `"lebesgue"` is criterion (11),
            and `"estimated"`, the residuals' own distribution, is (23).
        curve_weights: `"whitened"` ignores the covariates' origins and units. `"paper"` weights the
            rows by the covariates as given, which must not be negative.
    """

    name = "min-distance"
    title = "Minimum-distance regression"
    measure: Measure = eqx.field(static=True, default="lebesgue", kw_only=True)
    curve_weights: CurveWeights = eqx.field(static=True, default="whitened", kw_only=True)

    def __check_init__(self) -> None:
        for name, kind in (("measure", Measure), ("curve_weights", CurveWeights)):
            if (value := getattr(self, name)) not in get_args(kind):
                raise ValueError(f"{name} must be one of {get_args(kind)}, not {value!r}.")

    @property
    def supports(self) -> Capabilities:  # type: ignore[override]
        usual = Capabilities(truncation=True, sandwich=True)
        if self.curve_weights == "whitened":
            return usual
        hint = "The paper's curve weights are the covariates themselves; the default ones are not."
        return replace(usual, negative_covariates=False, hint=hint)

    def curves(self, problem: Problem) -> Curves:
        if self.curve_weights == "paper":
            return Curves(problem, problem.x / problem.whitening.scale[:, None], paper=True)
        return Curves(problem, whitened(problem.columns, problem.outcomes))

    def estimate(self, problem: Problem) -> Estimate:
        return _by_distance(self, problem)

    def sticks_at_ties(self, *, complete: bool) -> bool:
        return True


def _with_distance(method: object) -> object:
    if not (is_estimator(method) and hasattr(method, "curve_weights")):
        raise TypeError(f"method must be a core.MinDistance, not {method!r}.")
    return method


@compiled(method=_with_distance)
def distance(method: MinDistance, coef: ArrayLike, sample: Sample) -> Scalar:
    """Returns criterion (11) or (23) at `coef`, as `method` chooses. NaN if a row is invalid."""
    problem = standard_problem(sample)
    curves, x = method.curves(problem), problem.x
    # From the covariates as given, because centring's rounding would break ties.
    residuals = linear_residuals(per_column("coef", coef, x), x, problem.outcomes)
    found = process(residuals, curves.curve_weights, paper=curves.paper)
    valid = problem.outcomes.valid & ((x >= 0).all() | method.supports.negative_covariates)
    return nan_unless(valid, found.distance(method.measure))


def _by_distance(method: MinDistance, problem: Problem) -> Estimate:
    outcomes, whitening, start, diagnoses = problem.outcomes, problem.whitening, problem.start, []
    if not method.supports.negative_covariates:
        diagnoses.append(Diagnosis.of(Status.INVALID_INPUT, (problem.x < 0).any(axis=1)))
    if start is None:
        pilot = Gehan().estimate(replace(problem, smooth=True))
        start = pilot.coef
        diagnoses += pilot.diagnoses

    curves = method.curves(problem)
    bins = curves.at(start).bins(method.measure)
    jacobian = curves.jacobian(bins, start)
    gain = whitening.to_coef(jnp.linalg.solve(matmul(jacobian, jacobian.T), jacobian))

    def excess(coef: Vector, weights: Rows | None = None) -> Vector:
        """How far `coef` is from the minimum, were `V` linear in it."""
        return matmul(gain, curves.stacked(bins, coef, weights))

    near, path = lax.scan(lambda coef, _: (coef - excess(coef), coef), start, length=_STEPS)
    units = jnp.eye(start.size, dtype=start.dtype)
    influence = influence_on_root(partial(excess, near), outcomes.weights, units)
    cov = row_sandwich(influence, outcomes).cov

    polish = partial(_polished, curves, method, cov, path)
    coef = lax.cond(outcomes.used.sum() <= _MOST_ROWS_TO_POLISH, polish, lambda coef: coef, near)
    far = strayed(whitening, start, bins.scale, cov, coef)
    # The errors were taken at `near`, and say little of a minimum that lies elsewhere.
    apart = jnp.abs(coef - near) > _MOST_APART * jnp.sqrt(jnp.diag(cov))
    diagnoses += flatness(sharpness(excess, units, cov, near), also_weak=far | apart)
    return Estimate(coef, influence=influence, diagnoses=diagnoses, pilot=start, steps=_STEPS)


def _polished(
    curves: Curves, method: MinDistance, cov: Matrix, path: Float[Array, "steps p"], start: Vector
) -> Vector:
    """The best of fixed trial points, in ever smaller batches around the best so far.

    Steps on a rough criterion can climb towards a false minimum, so their whole `path` competes.
    """
    # The signs make the trials turn with a covariate that is negated.
    axes = jnp.linalg.cholesky(cov) * jnp.where(start < 0, -1, 1)

    def distance(coef: Vector) -> Scalar:
        return curves.at(coef).distance(method.measure)

    def lowest(trials: Float[Array, "trials p"]) -> Vector:
        return trials[jnp.argmin(in_batches(distance, trials, rows=curves.curve_weights.size))]

    def improve(best: Vector, offsets: Float[Array, "trials p"]) -> tuple[Vector, None]:
        return lowest(best + matmul(offsets, axes.T)), None

    first = lowest(jnp.concatenate([start[None], path]))
    return lax.scan(improve, first, jnp.asarray(_offsets(start.size), start.dtype))[0]


def _offsets(slopes: int) -> np.ndarray:
    """Each batch holds its own centre, and pairs of opposite points."""
    # The legacy generator, because its stream is the same in every version of NumPy.
    half = np.random.RandomState(0).standard_normal((len(_RADII), _TRIALS // 2, slopes))
    whole = np.concatenate([np.zeros_like(half[:, :1]), half, -half], axis=1)
    return np.asarray(whole * np.reshape(_RADII, (-1, 1, 1)) / np.sqrt(slopes))
