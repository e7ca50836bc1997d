"""From the M-equation for any score, down to the base of the scaled scores such as Huber's."""

import abc
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple, cast

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.distributions.masses import Distribution, Location, m_location
from jaxsurv.core.distributions.smooth_location import Blurred
from jaxsurv.core.equation.weighting import Weighting
from jaxsurv.core.estimators.base import Capabilities, Estimate
from jaxsurv.core.estimators.estimating_equation import (
    EquationEstimator,
    SmoothRoot,
    gehan_pilot,
    smooth_axis,
)
from jaxsurv.core.estimators.m.conditional import by_conditional_means
from jaxsurv.core.estimators.m.intercept import Locator, blurred, errors_of
from jaxsurv.core.estimators.m.weighting import MTaper, MWeighting
from jaxsurv.core.models.centring import Centring
from jaxsurv.core.models.problem import Problem
from jaxsurv.core.numerics import namespace
from jaxsurv.core.result import Fit
from jaxsurv.core.shapes import Count, Flag, Indices, Scalar, Setting, Vector
from jaxsurv.core.solver.chord import precise_tolerance
from jaxsurv.core.solver.loop import in_rounds
from jaxsurv.core.solver.root import Root, Solution
from jaxsurv.core.stages import stage
from jaxsurv.core.tracing import is_concrete

_MOST_ROUNDS = 50


class MFamily(EquationEstimator, Locator):
    """Solves equation (2.26). Its intercept is the mean of the residuals' product-limit curve.

    Attributes:
        taper: An `MTaper`, or None. A tapered fit is not least squares even on complete data.
        window: `(lower, upper)` on the scale of `y`, with None for an open end. The intercept is
            then the centre of the errors between them, as in (4.33). It changes no slope.
    """

    continuous = True
    staged = True
    taper: MTaper | None = eqx.field(default=None, kw_only=True)

    @property
    def supports(self) -> Capabilities:  # type: ignore[override]
        """Each stratum would need an intercept and a scale. A taper counts rows, not subjects."""
        plain = replace(EquationEstimator.supports, strata=False, scale=False)
        return plain if self.taper is None else replace(plain, subjects=False)

    def __check_init__(self) -> None:
        if not isinstance(self.taper, MTaper | None):
            raise TypeError(f"taper must be an MTaper or None, not {self.taper!r}.")

    def locate(self, residuals: Outcomes) -> Location:
        return self.location_of(errors_of(residuals))

    def estimate(self, problem: Problem) -> Estimate:
        estimate = super().estimate(problem)
        solution = cast(Solution, estimate.solution)
        root, location = solution.root, self._intercept(problem, solution)
        slopes = root.influence * estimate.inflation**0.5
        influence = self.intercept_influence(problem, location, root.coef, root.newton.axis, slopes)
        return replace(estimate, location=location, intercept_influence=influence)

    def smooth_location(self, problem: Problem, solution: Solution, coef: Vector) -> Location:
        residuals, fixed = problem.residuals(coef), lax.stop_gradient((self, problem))
        errors = blurred(residuals, smooth_axis(solution)(residuals))
        errors = self.in_window(errors, problem, coef)
        location = self.smooth_location_of(errors, MFamily._intercept(*fixed, solution))
        return replace(location, unseen=jnp.where(residuals.event, 0, errors.mass).sum())

    def _intercept(self, problem: Problem, solution: Solution) -> Location:
        if self.window is None:
            return cast(Location, solution.location)
        return self.windowed_location(problem, solution.root.coef)

    def caveats(self, fit: Fit, *, events: int, complete: bool) -> Iterator[str]:
        if self.window is not None and math.isnan(cast(float, fit.intercept)):
            yield (
                "No error was seen inside the window, so there is no intercept. The window is for "
                "the outcome less the slopes' effect, on the model's scale: widen it or move it."
            )

    def sticks_at_ties(self, *, complete: bool) -> bool:
        return not complete


class FixedShape(MFamily):
    """Its `ψ` depends on the data through a centre and a scale at most."""

    staged = True  # except under left censoring

    @property
    def supports(self) -> Capabilities:  # type: ignore[override]
        if self.taper is None:
            return replace(super().supports, left_censoring=True)
        hint = "Without a taper it takes left censoring and time-varying rows."
        return replace(super().supports, hint=hint)

    @abc.abstractmethod
    def psi_about(self, location: Location) -> Callable[[Array], Array]:
        """`ψ` as a function of the residuals."""

    def weighting(self, residuals: Outcomes, order: Indices | None) -> Weighting:
        return self.weighting_about(self.locate(residuals))

    def weighting_about(self, location: Location) -> Weighting:
        return MWeighting(self.psi_about(location), self.taper)

    def smooth_weighting(self, residuals: Outcomes, order: Indices | None) -> Weighting:
        near = MFamily.locate(*lax.stop_gradient((self, residuals)))
        return self.weighting_about(self.smooth_location_of(blurred(residuals, None), near))

    def smooth_root(self, problem: Problem, solution: Solution) -> SmoothRoot:
        """The centre and the scale are solved for at each trial of the coefficients."""
        axis, near = smooth_axis(solution), cast(Location, solution.location)

        def weighting(residuals: Outcomes) -> Weighting:
            errors = blurred(residuals, axis(residuals))
            return self.weighting_about(self.smooth_location_of(errors, near))

        return self.smooth_root_of(problem, solution, weighting)

    def estimate(self, problem: Problem) -> Estimate:
        if problem.outcomes.left is None:
            return super().estimate(problem)
        return by_conditional_means(problem, self, self.psi_about)


class MEstimator(FixedShape):
    """The base of an M-estimator of your own: define `standard_psi`.

    The score is `ψ((u - a) / s)`. The centre `a` and the scale `s`, a median absolute deviation,
    are solved for together with the coefficients.

    Attributes:
        location: A fixed `a`, as in the paper. Slopes then depend on the covariates' origins.
    """

    learns = True
    intercept_is = "robust centre"
    location: Setting | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        if is_concrete(self.location) and not -jnp.inf < self.location < jnp.inf:
            raise ValueError(f"location must be finite, not {self.location}.")

    @abc.abstractmethod
    def standard_psi(self, z: Array) -> Array:
        """`ψ` of standardised residuals: elementwise, continuous, and rising through zero."""

    def fixed_scale(self) -> Setting | None:
        return None

    @property
    def centring(self) -> Centring:  # type: ignore[override]
        return Centring.ROWS if self.location is None else Centring.COLUMNS_ONLY

    @stage
    def location_of(self, errors: Distribution) -> Location:
        return m_location(errors, self.standard_psi, self.fixed_scale())

    def smooth_location_of(self, errors: Blurred, near: Location) -> Location:
        return errors.m_location(near, self.standard_psi, self.fixed_scale())

    def psi_about(self, location: Location) -> Callable[[Array], Array]:
        centre = location.centre if self.location is None else self.location
        return _Rescaled(self, centre, location.scale)

    def solve(self, problem: Problem) -> Solution:
        """Solves for the coefficients and for the residuals' centre and scale in turn."""
        pilot, tolerance = gehan_pilot(problem), precise_tolerance(problem.outcomes)

        def one_round(last: _Round) -> tuple[_Round, tuple[Root, _Round]]:
            old = last.location
            equation = self.equation(problem, self.weighting_about(old))
            root = self.find_root(problem, equation, last.coef)
            new = self.locate(problem.residuals(root.coef))
            moved = abs(new.scale - old.scale)
            moved += abs(new.centre - old.centre) if self.location is None else 0
            steps = last.steps + root.steps
            return _Round(root.coef, new, moved / old.scale, last.change, steps), (root, last)

        def unsettled(state: _Round, rounds: Count) -> Flag:
            # Under censoring the scale jumps, and the rounds can cycle. Stop unless they close in.
            closing_in = (state.change < state.earlier_change) | (rounds < 4)
            return (state.change > tolerance) & closing_in & (rounds < _MOST_ROUNDS)

        xp = namespace(pilot.coef)
        far = xp.full((), xp.inf, pilot.coef.dtype)
        first = _Round(
            pilot.coef, self.locate(problem.residuals(pilot.coef)), far, far, xp.int32(0)
        )
        end, (root, used) = in_rounds(one_round, first, unsettled)
        equation = self.equation(problem, self.weighting_about(used.location))
        return Solution(pilot, equation, root._replace(steps=end.steps), used.coef, end.location)

    def rival(self, *, left_censored: bool) -> str:
        return "buckley-james" if left_censored else "logrank"


class _Rescaled(eqx.Module):
    method: MEstimator
    centre: Setting
    scale: Scalar

    def __call__(self, residuals: Array) -> Array:
        return self.scale * self.method.standard_psi((residuals - self.centre) / self.scale)


class _Round(NamedTuple):
    """`change` is how far the round moved the centre and the scale, as a share of the scale."""

    coef: Vector
    location: Location
    change: Scalar
    earlier_change: Scalar
    steps: Count
