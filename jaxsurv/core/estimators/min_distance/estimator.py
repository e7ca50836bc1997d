"""The estimator. It seeks the least distance near Gehan's fit, as far minima can be false."""

from dataclasses import replace
from functools import partial
from typing import Literal, cast, get_args

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxsurv.core.batches import footprint, in_batches
from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.data.sample import Sample
from jaxsurv.core.equation.sandwich import influence_on_root, row_sandwich
from jaxsurv.core.estimators.base import Capabilities, Estimate, Estimator, is_estimator
from jaxsurv.core.estimators.by_row import aligned
from jaxsurv.core.estimators.gehan import Gehan
from jaxsurv.core.estimators.min_distance.curves import rescaled
from jaxsurv.core.estimators.min_distance.measure import Integrator, Measure, checked_measure
from jaxsurv.core.estimators.min_distance.process import Bins, Curves, whitened
from jaxsurv.core.models.centring import Centring, standardise
from jaxsurv.core.models.linear import per_column
from jaxsurv.core.models.problem import Problem, standard_problem
from jaxsurv.core.numerics import epsilon, matmul, nan_unless, normalised
from jaxsurv.core.shapes import Flag, Matrix, Rows, Scalar, Setting, Vector
from jaxsurv.core.solver.diagnostics import flatness, largest, sharpness, strayed
from jaxsurv.core.solver.status import Diagnosis, Status
from jaxsurv.core.stages import when
from jaxsurv.core.tracing import as_leaf, compiled, is_concrete, refuse_derivative

CurveWeights = Literal["whitened", "paper"]

_STEPS = 4
_TRIALS = 32
_RADII = (0.5, 0.5, 0.25, 0.125)  # of each batch of trials, in standard errors
_MOST_APART = 1.0  # standard errors
_MOST_ROWS_TO_POLISH = 4096  # beyond, the criterion's jumps are too small to matter
_EVENTS_IN_RANGE = 10  # for each slope, and for one more
_STRONG_MATRIX = 10  # rows times a squared correlation: the usual bar for an instrument

_step_function = refuse_derivative(
    "The distance jumps as the times, covariates and slopes change. It can be differentiated only "
    "in the weights and the curve_matrix. For a smooth criterion in the slopes, use losses.gehan."
)


class MinDistance(Estimator):
    """Brings the residuals' covariate-weighted product-limit curves nearest to their plain one.

    Attributes:
        measure: `H`, which the squared distance is integrated against, on the axis of `y - xᵀβ`.
            `"lebesgue"` is criterion (11), and `"estimated"`, the residuals' own distribution, is
            (23). For your own, give points `(t, H(t))` to be joined by lines, or `H` itself: an
            elementwise JAX function that is continuous and never falls.
        curve_weights: `"whitened"` ignores the origins and units of the columns of `D`. `"paper"`
            weights the rows by those columns as given, which must not be negative.
        end: `T`, the residual at which the integral stops. By default, the last event's.
        curve_matrix: `D`, with a row for each of the sample's and at least a column for each slope.
            By default, the covariates. It must not depend on the errors.
        curve_formula: For `aft`, in place of `curve_matrix`: a formula for the columns of `D`.
    """

    name = "min-distance"
    title = "Minimum-distance regression"
    measure: Measure = eqx.field(
        static=True, default="lebesgue", kw_only=True, converter=checked_measure
    )
    curve_weights: CurveWeights = eqx.field(static=True, default="whitened", kw_only=True)
    end: Setting | None = eqx.field(default=None, kw_only=True)
    curve_matrix: ArrayLike | None = eqx.field(default=None, kw_only=True, converter=as_leaf)
    curve_formula: str | None = eqx.field(static=True, default=None, kw_only=True)

    def __check_init__(self) -> None:
        if self.curve_weights not in (known := get_args(CurveWeights)):
            raise ValueError(f"curve_weights must be one of {known}, not {self.curve_weights!r}.")
        if isinstance(self.end, str) or (is_concrete(self.end) and not np.isfinite(self.end)):
            raise ValueError(f"end must be a finite number or None, not {self.end!r}.")
        if isinstance(self.curve_matrix, str) or not isinstance(self.curve_formula, str | None):
            raise ValueError("curve_matrix must be an array, and curve_formula must be text.")

    @property
    def supports(self) -> Capabilities:  # type: ignore[override]
        usual = Capabilities(truncation=True, sandwich=True)
        own_matrix = self.curve_matrix is not None or self.curve_formula is not None
        if self.curve_weights == "whitened" or own_matrix:
            return usual
        hint = "The paper's curve weights are the covariates themselves; the default ones are not."
        return replace(usual, negative_covariates=False, hint=hint)

    @property
    def holds_rows(self) -> str | None:
        """If a setting has a value for each row, what `aft` takes in its place."""
        hint = "Put the columns of curve_matrix in the data, and name them in curve_formula."
        return None if self.curve_matrix is None else hint

    @property
    def has_own_range(self) -> bool:
        return self.end is not None or not isinstance(self.measure, str)

    def matrix(self, problem: Problem) -> Float[Array, "k n"]:
        """The columns of `D`."""
        if self.curve_formula is not None:
            raise ValueError("curve_formula is for aft. In the core, give curve_matrix alone.")
        if self.curve_matrix is None:
            return problem.x
        d = jnp.atleast_2d(aligned("curve_matrix", self.curve_matrix, problem.outcomes))
        if len(d) < len(problem.x):
            raise ValueError(
                f"curve_matrix needs a column for each of {len(problem.x)} slopes, not {len(d)}."
            )
        return d

    def faulty_columns(self, problem: Problem) -> Array:
        d = self.matrix(problem)
        return ~(jnp.isfinite(d) & ((d >= 0) | (self.curve_weights != "paper"))).all(axis=1)

    def is_valid(self, problem: Problem) -> Flag:
        end = 0.0 if self.end is None else self.end
        return problem.outcomes.valid & ~self.faulty_columns(problem).any() & ~jnp.isnan(end)

    def curves(self, problem: Problem) -> Curves:
        d, outcomes = self.matrix(problem), problem.outcomes
        if self.curve_weights == "paper":
            return Curves(problem, rescaled(d), paper=True)
        own = self.curve_matrix is not None
        d = standardise(d, outcomes, Centring.ROWS)[0] if own else problem.columns
        return Curves(problem, whitened(d, outcomes))

    def integrator(self, origin: Setting = 0.0) -> Integrator:
        return Integrator(self.measure, self.end, origin)

    def estimate(self, problem: Problem) -> Estimate:
        return _by_distance(self, problem)

    def sticks_at_ties(self, *, complete: bool) -> bool:
        return True


def has_distance(method: object) -> bool:
    return is_estimator(method) and hasattr(method, "curve_weights")


def with_distance(method: object) -> MinDistance:
    if not has_distance(method):
        raise TypeError(f"method must be a core.MinDistance, not {method!r}.")
    return cast(MinDistance, method)


@compiled(method=with_distance)
def distance(method: MinDistance, coef: ArrayLike, sample: Sample) -> Scalar:
    """Returns criterion (11) or (23) at `coef`, as `method` chooses. NaN if a row is invalid."""
    coef, rows = _step_function((coef, replace(sample, weights=None)))
    problem = standard_problem(replace(rows, weights=sample.weights))
    coef = per_column("coef", coef, problem.x)
    found = method.curves(problem).as_given(coef).distance(method.integrator())
    return nan_unless(
        method.is_valid(problem) & jnp.isfinite(coef).all(), found, inputs=(method, sample.weights)
    )


def _by_distance(method: MinDistance, problem: Problem) -> Estimate:
    outcomes, whitening, start = problem.outcomes, problem.whitening, problem.start
    suspects = jnp.zeros(len(problem.x), bool)
    if method.curve_matrix is None:
        suspects = method.faulty_columns(problem)
    diagnoses = [Diagnosis(Status.INVALID_INPUT, ~method.is_valid(problem), suspects)]
    if start is None:
        pilot = Gehan().estimate(replace(problem, smooth=True))
        start = pilot.coef
        diagnoses += pilot.diagnoses

    curves = method.curves(problem)
    # H stays where it is among the pilot's centred residuals. Otherwise the search could lower the
    # distance by sliding all the residuals out of its range.
    measure = method.integrator(curves.origin(start))
    bins = curves.at(start).bins(measure)
    if method.curve_matrix is not None:
        diagnoses += _relevance(curves)
    if method.has_own_range:
        diagnoses.append(_few_in_range(bins, problem.residuals(start), start.size))
    jacobian = curves.jacobian(bins, start)
    gain = whitening.to_coef(jnp.linalg.solve(matmul(jacobian, jacobian.T), jacobian))

    def excess(coef: Vector, weights: Rows | None = None) -> Vector:
        """How far `coef` is from the minimum, were `V` linear in it."""
        return matmul(gain, curves.stacked(bins, coef, weights))

    near, path = lax.scan(lambda coef, _: (coef - excess(coef), coef), start, length=_STEPS)
    units = jnp.eye(start.size, dtype=start.dtype)
    influence = influence_on_root(partial(excess, near), outcomes.weights, units)
    cov = row_sandwich(influence, outcomes).cov

    polish = partial(_polished, curves, measure, cov, path, near)
    coef = when(outcomes.used.sum() <= _MOST_ROWS_TO_POLISH, polish, near)
    far = strayed(whitening, start, bins.scale, cov, coef)
    # The errors were taken at `near`, and say little of a minimum that lies elsewhere.
    apart = jnp.abs(coef - near) > _MOST_APART * jnp.sqrt(jnp.diag(cov))
    diagnoses += flatness(sharpness(excess, units, cov, near), also_weak=far | apart)
    # The paper's curves end abruptly, so the criterion is rough, and the polish adds noise that no
    # derivative sees. Each slope's variance gains the square of its move.
    widening = jnp.sqrt(1 + (coef - near) ** 2 / jnp.diag(cov))
    return Estimate(
        coef,
        influence=influence,
        diagnoses=diagnoses,
        pilot=start,
        steps=_STEPS,
        inflation=jnp.outer(widening, widening) if curves.paper else 1.0,
    )


def _relevance(curves: Curves) -> list[Diagnosis]:
    """`D` must be correlated with every combination of the covariates, as an instrument must."""
    problem, outcomes = curves.problem, curves.problem.outcomes
    shares, columns = normalised(outcomes.weights), problem.columns
    d = whitened(standardise(curves.curve_weights, outcomes, Centring.ROWS)[0], outcomes)
    x = whitened(columns, outcomes)
    correlations = matmul(d * shares, x.T)
    squares, axes = jnp.linalg.eigh(matmul(correlations.T, correlations))
    suspects = largest(matmul(columns * shares, matmul(axes[:, 0], x)))
    weak = squares[0] * outcomes.row_count < _STRONG_MATRIX + len(d) - len(x)
    return [
        Diagnosis(Status.FLAT, squares[0] < epsilon(x) ** (2 / 3), suspects),
        Diagnosis(Status.WEAK_ROOT, weak, suspects),
    ]


def _few_in_range(bins: Bins, residuals: Outcomes, slopes: int) -> Diagnosis:
    """The curves say little if few events come before the end of `H`, or few after its start."""
    counted = bins.weights > 0
    first = bins.edges[:-1].min(where=counted, initial=jnp.inf)
    last = bins.edges[1:].max(where=counted, initial=-jnp.inf)
    sides = jnp.stack([residuals.y >= first, residuals.y <= last]) & residuals.event
    events = (sides * residuals.copies).sum(axis=1).min()
    enough = jnp.minimum(_EVENTS_IN_RANGE * (slopes + 1), residuals.event_count / 2)
    return Diagnosis.of(Status.WEAK_ROOT, jnp.full(slopes, events < enough))


def _polished(
    curves: Curves, measure: Integrator, cov: Matrix, path: Float[Array, "steps p"], start: Vector
) -> Vector:
    """The best of fixed trial points, in ever smaller batches around the best so far.

    Steps on a rough criterion can climb towards a false minimum, so their whole `path` competes.
    """
    # The signs make the trials turn with a covariate that is negated.
    axes = jnp.linalg.cholesky(cov) * jnp.where(start < 0, -1, 1)

    def distance(coef: Vector) -> Scalar:
        return curves.at(coef).distance(measure)

    def lowest(trials: Float[Array, "trials p"]) -> Vector:
        values = footprint(curves.curve_weights.size)
        return trials[jnp.argmin(in_batches(distance, trials, values=values))]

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
