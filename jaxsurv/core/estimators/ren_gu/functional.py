"""The M-functional (3.1) and (3.10): the line that solves the M-equation under given masses."""

from collections.abc import Callable
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxsurv.core.data.outcomes import float_type
from jaxsurv.core.distributions.masses import NORMAL_MAD, Location
from jaxsurv.core.estimators.m.base import FixedShape
from jaxsurv.core.estimators.ren_gu.masses import SignedMasses
from jaxsurv.core.models.centring import Centring
from jaxsurv.core.numerics import cast_floats, epsilon, is_positive_definite, matmul, nan_unless
from jaxsurv.core.shapes import Count, Flag, Matrix, Scalar, Vector
from jaxsurv.core.tracing import compiled, refuse_derivative

_MOST_STEPS = 200
_ROWS_AT_ONCE = 64
_HALVINGS = 48

Psi = Callable[[Array], Array]

_learnt_scale = refuse_derivative(
    "The default scale is a median, which jumps. Fix it to differentiate, as in Huber(c=1.5)."
)
_region = refuse_derivative(
    "The line jumps as x_range and y_range pass a mass. Differentiate it in the masses instead."
)


class Line(eqx.Module):
    """What `m_functional` returns. Unless it `converged`, its numbers are NaN."""

    intercept: Scalar
    slope: Scalar
    converged: Flag


def checked_score(score: Any) -> Any:
    plain = hasattr(score, "psi_about") and score.taper is None and score.window is None
    if not plain or score.centring is not Centring.ROWS:
        raise ValueError(
            "score must be a Huber, a BuckleyJames or a CustomM, with no taper, location or "
            f"window, not {score!r}."
        )
    return score


@compiled(score=checked_score)
def m_functional(
    score: FixedShape,
    masses: SignedMasses,
    *,
    x_range: ArrayLike | None = None,
    y_range: ArrayLike | None = None,
) -> Line:
    """Solves (3.10) under any estimate of the joint distribution of a covariate and a time.

    Its derivative in the masses is the Hadamard derivative (3.6).

    Args:
        score: The estimator whose `ψ` to use: `Huber`, `BuckleyJames` or `CustomM`. Unless it fixes
            its scale, that is the residuals' robust standard deviation about least squares.
        masses: The estimate, on any grid. The masses need not sum to 1.
        x_range: The least and the greatest covariate to count. By default, all.
        y_range: The same for the times. Leaving out times biases the line.

    Returns:
        The intercept and the slope.

    Examples:
        >>> from jaxsurv import core
        >>> masses = core.SignedMasses([0, 1], [1, 3], [[0.5, 0], [0, 0.5]])
        >>> round(float(core.m_functional(core.BuckleyJames(), masses).slope), 3)
        2.0
    """
    if _learns_scale(score):
        score, masses = _learnt_scale((score, masses))
    x, y, mass = map(jnp.asarray, (masses.x, masses.y, masses.mass))
    if x.ndim != 1 or y.ndim != 1 or mass.shape != (x.size, y.size) or not mass.size:
        raise ValueError(
            f"mass has shape {mass.shape}, x has {x.shape} and y has {y.shape}. It must have a row "
            "for each x and a column for each y."
        )
    x, y, mass = (values.astype(float_type(x, y, mass)) for values in (x, y, mass))
    mass = jnp.where(
        _within("x_range", x_range, x)[:, None] & _within("y_range", y_range, y), mass, 0
    )
    on_the_grid = ((mass == 0) | (jnp.isfinite(x)[:, None] & jnp.isfinite(y))).all()

    # The solver's tolerances are for a standardised covariate. The line does not depend on this.
    shares = abs(mass).sum(axis=1) / abs(mass).sum()
    known = jnp.where(shares > 0, x, 0)
    centre = lax.stop_gradient(matmul(shares, known))
    spread = lax.stop_gradient(jnp.sqrt(matmul(shares, (known - centre) ** 2)))
    equation = MEquation.under(SignedMasses((x - centre) / spread, y, mass))
    line, converged, *_ = equation.solved(cast_floats(score, x.dtype))
    converged &= on_the_grid & (spread > 100 * epsilon(x) * abs(centre))
    slope = line[1] / spread
    return nan_unless(converged, Line(line[0] - slope * centre, slope, converged))


def _learns_scale(score: Any) -> bool:
    return score.learns and score.fixed_scale() is None


def _within(name: str, limits: ArrayLike | None, values: Array) -> Array:
    if limits is None:
        return jnp.ones(values.shape, bool)
    if jnp.shape(limits) != (2,):
        raise ValueError(f"{name} must be a pair: the least and the greatest value.")
    low, high = _region(jnp.asarray(limits, values.dtype))
    # A NaN on the grid stays in, and fails the fit. A NaN limit keeps nothing, and does too.
    inside: Array = ~((values < low) | (values > high)) & (low <= high)
    return inside


class MEquation(eqx.Module):
    """Equation (4.4) under some masses. A line is an intercept and a slope."""

    design: Float[Array, "2 k"]
    y: Float[Array, " m"]
    mass: Float[Array, "k m"]

    @classmethod
    def under(cls, joint: SignedMasses) -> Self:
        x, y = (jnp.where(jnp.isfinite(values), values, 0) for values in (joint.x, joint.y))
        return cls(jnp.stack([jnp.ones_like(x), x]), y, joint.mass)

    def __call__(self, psi: Psi, line: Vector) -> tuple[Vector, Matrix]:
        """The left side, and minus its derivative."""

        def sums(row: tuple[Array, Scalar]) -> Array:
            mass, fitted = row
            both = jax.jvp(psi, (self.y - fitted,), (jnp.ones_like(self.y),))
            return (jnp.stack(both) * mass).sum(axis=1)

        rows = (self.mass, matmul(line, self.design))
        value, derivative = lax.map(sums, rows, batch_size=_ROWS_AT_ONCE).T
        return matmul(self.design, value), matmul(self.design * derivative, self.design.T)

    @property
    def moments(self) -> Matrix:
        return matmul(self.design * self.mass.sum(axis=1), self.design.T)

    def least_squares(self) -> Vector:
        return jnp.asarray(
            jnp.linalg.solve(self.moments, matmul(self.design, matmul(self.mass, self.y)))
        )

    def solved(self, score: Any) -> tuple[Vector, Flag, Count, Psi]:
        """The root, whether it was found, the steps, and `ψ` on the scale of these masses."""
        fixed = lax.stop_gradient(self)
        start = fixed.least_squares()
        spread = fixed.robust_spread(start)
        scale = score.fixed_scale() if score.learns and not _learns_scale(score) else spread
        zero = jnp.zeros_like(spread)
        psi = score.psi_about(Location(zero, jnp.asarray(scale), zero, jnp.bool(False)))

        def search(_: Any, first: Vector) -> tuple[Vector, Vector]:
            line, converged, steps = self.root(psi, first, spread)
            return line, jnp.stack([converged, steps]).astype(line.dtype)

        def tangent(linear: Callable[[Vector], Vector], value: Vector) -> Vector:
            return jnp.asarray(jnp.linalg.solve(jax.jacfwd(linear)(value), value))

        line, (converged, steps) = lax.custom_root(
            lambda line: self(psi, line)[0], start, search, tangent, has_aux=True
        )
        valid = (converged > 0) & is_positive_definite(fixed.moments)
        return line, valid, steps.astype(jnp.int32), psi

    def robust_spread(self, line: Vector) -> Scalar:
        """The residuals' scaled median absolute deviation, by bisection, which spares a sort."""
        order, fitted = jnp.argsort(self.y), matmul(line, self.design)
        y, below = self.y[order], jnp.pad(jnp.cumsum(self.mass[:, order], axis=1), ((0, 0), (1, 0)))
        reach = abs(y).max() + abs(fitted).max()

        def cdf(residual: Scalar) -> Scalar:
            passed = jnp.searchsorted(y, residual + fitted, side="right")
            return below[jnp.arange(fitted.size), passed].sum()

        def half_way(rising: Callable[[Scalar], Scalar], low: Scalar) -> Scalar:
            def halve(_: int, ends: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
                middle = (ends[0] + ends[1]) / 2
                short = rising(middle) < below[:, -1].sum() / 2
                return jnp.where(short, middle, ends[0]), jnp.where(short, ends[1], middle)

            return jnp.asarray(lax.fori_loop(0, _HALVINGS, halve, (low, 2 * reach))[1])

        median = half_way(cdf, -reach)
        mad = half_way(lambda far: cdf(median + far) - cdf(median - far), 0 * reach) / NORMAL_MAD
        # When most residuals tie, the median deviation shrinks to nothing.
        sizes = abs(self.mass)
        mean = (sizes * abs(self.y - fitted[:, None] - median)).sum() / sizes.sum()
        rounding = 100 * epsilon(y) * reach + reach * 2.0 ** (4 - _HALVINGS)
        return jnp.where(mad > rounding, mad, jnp.where(mean > rounding, mean, 1))

    def root(self, psi: Psi, start: Vector, size: Scalar) -> tuple[Vector, Flag, Count]:
        """Where negative masses spoil the Jacobian, that of least squares stands in."""
        moments = self.moments
        State = tuple[Vector, Vector, Scalar, Count]
        tolerance = epsilon(start) ** 0.6 * (size + jnp.abs(start).max())

        def advance(state: State) -> State:
            line, last, damping, steps = state
            value, jacobian = self(psi, line)
            newton = jnp.linalg.solve(jacobian, value)
            valid = is_positive_definite(jacobian) & (jnp.linalg.norm(newton) < size)
            step = jnp.where(valid, newton, jnp.linalg.solve(moments, value))
            overshot = matmul(step, last) < -0.5 * matmul(last, last)
            damping = jnp.where(overshot, damping / 2, jnp.minimum(1, 1.5 * damping))
            return line + damping * step, step, damping, steps + 1

        def moving(state: State) -> Flag:
            _, last, _, steps = state
            return (steps == 0) | (
                jnp.greater(jnp.linalg.norm(last), tolerance) & (steps < _MOST_STEPS)
            )

        first = (start, jnp.zeros_like(start), jnp.ones_like(size), jnp.int32(0))
        line, last, _, steps = lax.while_loop(moving, advance, first)
        return line, jnp.linalg.norm(last) <= tolerance, steps
