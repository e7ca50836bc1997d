"""An M-estimator's intercept: (4.31) and (4.33) of Lai & Ying (1994), and its influence."""

import math
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.distributions.masses import Distribution, Location, masses, mean_location
from jaxsurv.core.distributions.smooth_location import Blurred
from jaxsurv.core.distributions.smooth_masses import smooth_masses
from jaxsurv.core.models.problem import Problem
from jaxsurv.core.numerics import matmul
from jaxsurv.core.risk.binned import Axis
from jaxsurv.core.risk.sorted import rounded_cells
from jaxsurv.core.shapes import Columns, Rows, Scalar, Setting, Vector
from jaxsurv.core.stages import stage
from jaxsurv.core.tracing import is_concrete

Window = tuple[Setting | None, Setting | None]
Errors = TypeVar("Errors", Distribution, Blurred)

_WHOLE_LINE = -math.inf, math.inf


def _as_window(ends: Any) -> Window | None:
    if ends is None:
        return None
    fault = ValueError(f"window must be (lower, upper), with lower below upper, not {ends!r}.")
    if not isinstance(ends, tuple | list) or len(ends) != 2 or str in map(type, ends):
        raise fault
    lower, upper = (far if end is None else end for end, far in zip(ends, _WHOLE_LINE, strict=True))
    if is_concrete(lower) and is_concrete(upper) and not lower < upper:
        raise fault
    lower, upper = (None if is_concrete(end) and math.isinf(end) else end for end in (lower, upper))
    return None if lower is None and upper is None else (lower, upper)


@stage
def errors_of(residuals: Outcomes) -> Distribution:
    return masses(rounded_cells(residuals), residuals)


class Locator(eqx.Module):
    """Finds the centre of the errors. By default that is their mean."""

    window: Window | None = eqx.field(default=None, kw_only=True, converter=_as_window)

    def location_of(self, errors: Distribution) -> Location:
        return mean_location(errors)

    def smooth_location_of(self, errors: Blurred, near: Location) -> Location:
        return errors.mean_location(near)

    def in_window(self, errors: Errors, problem: Problem, coef: Vector) -> Errors:
        """The window moves to the problem's residuals, which are centred and may run backwards."""
        if self.window is None:
            return errors
        level = problem.model.level(coef, problem.outcomes)
        sign, ends = (-1, self.window[::-1]) if problem.reversed_time else (1, self.window)
        return errors.within(*(None if end is None else sign * end + level for end in ends))

    @stage
    def windowed_location(self, problem: Problem, coef: Vector) -> Location:
        return self.location_of(self.in_window(errors_of(problem.residuals(coef)), problem, coef))

    @stage
    def intercept_influence(
        self, problem: Problem, found: Location, coef: Vector, axis: Axis, slopes: Columns
    ) -> Rows:
        """The two terms of (4.37): a row moves the errors' curve, and through `slopes` the rows."""

        def intercept(at: Vector, weights: Rows) -> Scalar:
            residuals = problem.model.residuals(at, problem.outcomes.perturbed(weights))
            errors = self.in_window(blurred(residuals, axis, at_root=True), problem, at)
            centre = self.smooth_location_of(errors, found).centre
            return centre - problem.model.level(at, problem.outcomes)

        value, pull_back = jax.vjp(intercept, coef, problem.outcomes.weights)
        with jax.enable_x64(True):  # parts of a risk table are in 64 bits
            by_coef, by_weight = pull_back(jnp.ones_like(value))
        influence: Rows = problem.outcomes.weights * by_weight + matmul(by_coef, slopes)
        return influence


def blurred(residuals: Outcomes, axis: Axis | None, *, at_root: bool = False) -> Blurred:
    errors = smooth_masses(residuals, axis)
    values = jnp.where(residuals.readable, errors.values, errors.axis.centre)
    blur = jax.lax.stop_gradient(errors.blur) if at_root else errors.blur
    return Blurred(values, errors.mass, blur, at_root)
