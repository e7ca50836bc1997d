"""A fit's stages, composed: standardise, estimate, measure the errors, and judge the result."""

from dataclasses import replace

import jax.numpy as jnp
from jax import lax
from jaxtyping import ArrayLike, PRNGKeyArray

from jaxsurv.core.batches import batchable
from jaxsurv.core.conclusion import concluded
from jaxsurv.core.data.sample import Sample, has_risk_sets, is_structured, values_in
from jaxsurv.core.equation.sandwich import row_sandwich
from jaxsurv.core.estimators.base import Estimate, Estimator, Needs, checked_estimator
from jaxsurv.core.estimators.estimating_equation import rough_gehan_root, with_score
from jaxsurv.core.estimators.registry import check_support
from jaxsurv.core.models.base import Model
from jaxsurv.core.models.centring import Centring
from jaxsurv.core.models.linear import Linear
from jaxsurv.core.models.problem import Problem, standard_problem
from jaxsurv.core.numerics import cast_floats, nan_unless
from jaxsurv.core.result import Fit
from jaxsurv.core.shapes import Vector
from jaxsurv.core.stages import stage
from jaxsurv.core.tracing import compiled, refuse_derivative

_not_smooth = refuse_derivative(
    "An exact fit is the root of a step function, and has no useful derivative. Differentiate "
    "core.fit(..., smooth=True)."
)
_no_smooth_form = refuse_derivative(
    "This method has no smooth form, or none with left censoring, upper, strata or subjects. "
    "Differentiate a rank or M-estimator without them, as in core.fit(core.Huber(), sample, "
    "smooth=True)."
)


def checked_model(model: object) -> Model | None:
    if not isinstance(model, Model | None):
        raise TypeError(f"model must be an instance of a subclass of core.Model, not {model!r}.")
    return model


@compiled("smooth", "variance", "influence", method=checked_estimator, model=checked_model)
def fit(
    method: Estimator,
    sample: Sample,
    *,
    model: Model | None = None,
    smooth: bool = False,
    start: ArrayLike | None = None,
    variance: bool = True,
    influence: bool = False,
    key: PRNGKeyArray | None = None,
) -> Fit:
    """Estimates the coefficients by `method`, and tests whether the data identify them.

    Args:
        method: An estimator, such as `Gehan()`.
        sample: The rows.
        model: `LocationScale`; or `Nonlinear` or a `Model` of your own, which need a `start`. By
            default, `y = xᵀβ + ε`.
        smooth: Solve the binned equation, so that `coef` and `intercept` can be differentiated.
        start: Where to start. By default Gehan starts at zero, and the others at its root.
        variance: Whether to report `cov` and `df`. `RenGu` has none: use `bootstrap`.
        influence: Whether to report `influence`.
        key: Seeds an adaptive method's split or folds. By default, `jax.random.key(0)`.

    Returns:
        A `Fit`. If it failed, its numbers are NaN and its `status` says why.

    Examples:
        >>> import jax
        >>> from jaxsurv import core, simulate
        >>> design = simulate.Design(1.0, censoring=simulate.Normal(mean=1))
        >>> fit = core.fit(core.Gehan(), design.sample(jax.random.key(0), 400))
        >>> bool(fit.converged), bool(abs(fit.coef[0] - 1) < 3 * fit.se[0])
        (True, True)
    """
    model = model and model.with_leaves(sample, start)
    if not smooth:
        has_one = method.supports.score and has_risk_sets(sample) and not is_structured(sample)
        refuse = _not_smooth if has_one else _no_smooth_form
        method, sample, model, start = refuse((method, sample, model, start))
    wanted = {"smooth": smooth, "variance": variance, "influence": influence}
    values = values_in(sample) + (jnp.size(sample.y) ** 2 if method.supports.most_rows else 0)
    return batchable(lambda: _whole_fit(method, sample, model, start, key, **wanted), values=values)


def _whole_fit(
    method: Estimator,
    sample: Sample,
    model: Model | None,
    start: ArrayLike | None,
    key: PRNGKeyArray | None,
    *,
    smooth: bool,
    variance: bool,
    influence: bool,
) -> Fit:
    model, start = prepared(model, sample, start)
    live_problem = standard_problem(
        sample, method.centring, model=model, start=start, key=key, smooth=smooth, structured=True
    )
    live_method = cast_floats(method, live_problem.origin.dtype)
    # Only `smooth_root` is differentiated. The search that leads up to it sees constants.
    method, problem = lax.stop_gradient((live_method, live_problem))
    estimate = checked_estimate(method, problem)
    root = None
    if smooth and estimate.solution is not None:
        root = with_score(live_method).smooth_root(live_problem, estimate.solution)
    result = concluded(estimate, live_problem, root, variance=variance, influence=influence)
    if not smooth:
        return result
    return nan_unless(result.converged, result, inputs=(live_method, sample, model))


def prepared(
    model: Model | None, sample: Sample, start: ArrayLike | None
) -> tuple[Model | None, ArrayLike | None]:
    """The model and its start, after any plain Gehan fit that the model needs first."""
    if model is None or (first := _first_stage(model, sample, started=start is not None)) is None:
        return model, start
    model, found = _after(model, rough_gehan_root(first).coef / first.whitening.scale, sample)
    return model, found if start is None else start


@stage
def _first_stage(model: Model, sample: Sample, *, started: bool) -> Problem | None:
    first = model.first_stage(lax.stop_gradient(sample), started=started)
    return first and standard_problem(first[0], Centring.EVENTS, model=Linear(first[1]))


@stage
def _after(model: Model, slopes: Vector, sample: Sample) -> tuple[Model, Vector]:
    return model.after_first_stage(slopes, sample)


def staged_fit(
    method: Estimator, sample: Sample, key: PRNGKeyArray, model: Model, *, variance: bool
) -> tuple[Fit, Estimate, Problem]:
    """`fit` with the rows' influence, and what inference can go on from. It can run stepwise.

    A model may hold some coefficients at zero. That needs an estimator that is `staged`.
    """
    problem = _problem(sample, key, *prepared(model, sample, None), centring=method.centring)
    estimate = checked_estimate(method, problem)
    # Without its equation, an estimate looks the same for many methods, which share the stage.
    bare = replace(estimate, solution=None, strayed=False)
    result = concluded(bare, problem, None, variance=variance, influence=True)
    return result, estimate, problem


@stage
def _problem(
    sample: Sample,
    key: PRNGKeyArray,
    model: Model | None,
    start: ArrayLike | None,
    *,
    centring: Centring,
) -> Problem:
    return standard_problem(sample, centring, model=model, start=start, key=key, structured=True)


def checked_estimate(method: Estimator, problem: Problem) -> Estimate:
    """Holds both the problem and the estimator to what the estimator says it supports."""
    needs, supports, name = Needs.of(problem), method.supports, type(method).__name__
    if problem.smooth and (needs.left_censoring or not supports.score):
        raise ValueError(
            "smooth=True is for the rank and M-estimators, with no left censoring and no upper."
        )
    check_support(method, needs)
    estimate = method.estimate(problem)
    shapes = jnp.shape(estimate.coef), getattr(estimate.influence, "shape", None)
    wanted = (needs.slopes,), (needs.slopes, needs.rows) if supports.sandwich else None
    if shapes != wanted:
        raise ValueError(
            f"The coef and influence of {name} have shapes {shapes}, not {wanted}. An estimator "
            "gives an influence just when its Capabilities have sandwich=True."
        )
    if estimate.influence is None or estimate.sandwich is not None:
        return estimate
    return replace(estimate, sandwich=row_sandwich(estimate.influence, problem.outcomes))
