"""The solver's stages, in order."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.core.equation import Equation, Vector
from jaxsurv.core.estimators.gehan import Gehan
from jaxsurv.core.inference.sandwich import Sandwich, influence, row_sandwich
from jaxsurv.core.kernels.binned import fitted_axis
from jaxsurv.core.numerics import Scalar
from jaxsurv.core.solver import checks
from jaxsurv.core.solver.basis import Basis
from jaxsurv.core.solver.chord import chord
from jaxsurv.core.solver.newton import Newton, newton
from jaxsurv.core.solver.status import Status
from jaxsurv.core.solver.wrappers import Rising, Staged

# Beyond this many rows the two kernels agree so well that the probe need not sort.
_EXACT_PROBE_ROWS = 4096


class Root(eqx.Module):
    """Where the solver ended, for standardised columns. The sandwich takes rows as independent."""

    coef: Vector
    influence: Float[Array, "p n"]
    sandwich: Sandwich
    status: Int[Array, ""]
    suspect: Bool[Array, " p"]
    steps: Int[Array, ""]


def solve(equation: Equation, basis: Basis, start: Vector | None, *, smooth: bool) -> Root:
    outcomes = equation.outcomes
    identified = ~basis.unidentified.any()
    staged = start is None and not isinstance(equation.method, Gehan)
    equation = Equation(Rising(equation.method), equation.columns, outcomes)
    binned, pairs_at_zero, steps = _binned_root(equation, basis, start, identified, staged)

    inverse_slope = basis.to_coef(jnp.linalg.solve(binned.slope, basis.directions))
    moves = influence(equation, binned.coef, binned.axis, inverse_slope)
    sandwich = row_sandwich(moves, outcomes)

    found = binned.converged & binned.rising & jnp.isfinite(sandwich.cov).all()
    score = partial(equation.score, axis=binned.axis if smooth else None)
    final = chord(score, inverse_slope, sandwich.cov, binned.coef, found)
    if outcomes.y.size > _EXACT_PROBE_ROWS:
        score = partial(equation.score, axis=binned.axis)
    sharpness = checks.sharpness(score, inverse_slope, sandwich.cov, final.coef)

    nothing = jnp.zeros_like(basis.unidentified)
    flat = ~(sharpness >= checks.FLAT_BELOW)
    unbounded = lax.cond(
        found & (sharpness < checks.CLEAR_FROM).any(),
        lambda: checks.unbounded(equation, binned.axis, inverse_slope, sandwich.cov, final.coef),
        lambda: nothing,
    )
    weak = (sharpness < checks.WEAK_BELOW) | unbounded | basis.dominated
    verdicts = [  # the first that applies
        (~outcomes.valid, Status.INVALID_INPUT, nothing),
        (~identified, Status.UNIDENTIFIED, basis.unidentified),
        (
            binned.pairs[1] < checks.RUNAWAY_BELOW * pairs_at_zero,
            Status.RUNAWAY,
            checks.largest(final.coef),
        ),
        (~final.converged, Status.NO_ROOT, checks.flattest_term(binned.slope, basis)),
        (flat.any(), Status.FLAT, flat),
        (weak.any(), Status.WEAK_ROOT, weak),
        (jnp.bool(True), Status.ROOT, nothing),
    ]
    applies, statuses, suspects = zip(*verdicts, strict=True)
    first = jnp.argmax(jnp.stack(applies))
    status = jnp.array(statuses, jnp.int32)[first]
    return Root(
        final.coef, moves, sandwich, status, jnp.stack(suspects)[first], steps + final.steps
    )


def _binned_root(
    equation: Equation, basis: Basis, start: Vector | None, wanted: Bool[Array, ""], staged: bool
) -> tuple[Newton, Scalar, Int[Array, ""]]:
    """Newton's root, the comparable pairs at zero, and the steps taken.

    If `staged`, Gehan goes first, from zero: of all the equations it is the surest.
    """

    zero = jnp.zeros_like(basis.spread)
    if start is not None:
        end = newton(equation, basis, start, wanted)
        pairs = checks.comparable_pairs(equation, zero, fitted_axis(equation.outcomes))
        return end, pairs, end.steps
    if not staged:
        end = newton(equation, basis, zero, wanted)
        return end, end.pairs[0], end.steps

    def stage(coef: Vector, pilot: Bool[Array, ""]) -> tuple[Vector, Newton]:
        either = Equation(Staged(equation.method, pilot), equation.columns, equation.outcomes)
        end = newton(either, basis, coef, wanted)
        return end.coef, end

    _, ends = lax.scan(stage, zero, jnp.array([True, False]))
    end = jax.tree.map(lambda leaf: leaf[-1], ends)
    return end, ends.pairs[0, 0], ends.steps.sum(dtype=jnp.int32)
