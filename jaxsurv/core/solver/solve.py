"""The solver's stages, in order."""

from dataclasses import replace
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.core.equation import Equation
from jaxsurv.core.estimators.base import EquationEstimator
from jaxsurv.core.estimators.gehan import Gehan
from jaxsurv.core.estimators.m import ScaledMEstimator
from jaxsurv.core.estimators.rank import RankEstimator, RankWeighting
from jaxsurv.core.inference.sandwich import Sandwich
from jaxsurv.core.kernels.binned import fitted_axis
from jaxsurv.core.kernels.table import RiskTable
from jaxsurv.core.law.location import Location
from jaxsurv.core.numerics import Matrix, Scalar, Setting, Vector, product
from jaxsurv.core.solver import checks
from jaxsurv.core.solver.basis import Basis
from jaxsurv.core.solver.chord import Chord, chord, tolerance
from jaxsurv.core.solver.newton import Newton, newton
from jaxsurv.core.weighting import Weighting

_MOST_ROUNDS = 50
_MOST_ROWS_TO_SORT = 4096  # if there is a way round it
_SMALL_STEP = 0.04  # standard errors


class Search(eqx.Module):
    """Where the search for a root ended, for standardised columns.

    Attributes:
        equation: What was solved.
        pilot: The slopes at which its score function was settled.
        sandwich: It takes the rows as independent.
        straight: Whether every step shrank the score, and few events tie.
        pairs_at_zero: The comparable pairs when every slope is zero.
        gehan_root: Where the pilot ended, if the method learnt from one.
    """

    equation: Equation
    pilot: Vector
    binned: Newton
    inverse_slope: Matrix
    influence: Float[Array, "p n"]
    sandwich: Sandwich
    straight: Bool[Array, ""]
    exact: Chord
    location: Location | None
    pairs_at_zero: Scalar
    steps: Int[Array, ""]
    gehan_root: Newton | None = None


class Solver(eqx.Module):
    """`gehan` is the sample's equation with Gehan's weights. Of all, it is the surest to solve."""

    method: EquationEstimator
    gehan: Equation
    basis: Basis
    smooth: bool = eqx.field(static=True)

    def search(self, start: Vector | None, order: Int[Array, " n"]) -> Search:
        """From `start`, or else from Gehan's root, which itself starts from zero."""
        method, zero = self.method, jnp.zeros_like(self.basis.spread)
        if start is not None:
            pairs = self.gehan.reading(zero, fitted_axis(self.gehan.outcomes)).pairs
            pilot, steps = None, jnp.int32(0)
        elif isinstance(method, RankEstimator):
            return self._rank_search(method)
        else:
            pilot = newton(self.gehan, self.basis, zero, pilot=True)
            start, pairs, steps = pilot.coef, pilot.pairs[0], pilot.steps

        if isinstance(method, ScaledMEstimator):
            found = self._self_consistent(method, start)
        else:
            found = self._from(start, method.prepare(self.gehan.residuals(start), order))
        teacher = pilot if method.learns else None
        return replace(found, pairs_at_zero=pairs, steps=steps + found.steps, gehan_root=teacher)

    def _rank_search(self, method: RankEstimator) -> Search:
        zero = jnp.zeros_like(self.basis.spread)
        if isinstance(method, Gehan):
            return self._from(zero, method)

        def stage(coef: Vector, pilot: Bool[Array, ""]) -> tuple[Vector, Newton]:
            end = newton(self.rising(_Staged(method, pilot)), self.basis, coef, pilot=pilot)
            return end.coef, end

        _, ends = lax.scan(stage, zero, jnp.array([True, False]))
        found = self._finish(self.rising(method), zero, jax.tree.map(lambda leaf: leaf[1], ends))
        return replace(found, pairs_at_zero=ends.pairs[0, 0], steps=ends.steps[0] + found.steps)

    def _self_consistent(self, method: ScaledMEstimator, start: Vector) -> Search:
        """Solves for the slopes and for the residuals' centre and scale in turn."""
        State = tuple[Vector, Location, Search, Scalar, Scalar, Int[Array, ""]]

        @jax.jit  # so that finding its shapes does not trace it again
        def one_round(coef: Vector, location: Location) -> Search:
            return self._from(coef, method.at(location))

        def advance(state: State) -> State:
            coef, old, previous, change, _, rounds = state
            found = one_round(coef, old)
            new = found.location
            assert new is not None
            moved = jnp.abs(new.scale - old.scale)
            if not method.anchored:
                moved += jnp.abs(new.centre - old.centre)
            found = replace(found, steps=previous.steps + found.steps)
            return found.exact.coef, new, found, moved / old.scale, change, rounds + 1

        def unsettled(state: State) -> Bool[Array, ""]:
            *_, change, earlier, rounds = state
            # Censoring makes the scale jump, and then it can only circle.
            closing_in = (change < earlier) | (rounds < 4)
            return (change > self._tolerance()) & closing_in & (rounds < _MOST_ROUNDS)

        location = method.locate(self.gehan.residuals(start))
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(one_round, start, location))
        far = jnp.full((), jnp.inf, start.dtype)
        first: State = (start, location, blank, far, far, jnp.int32(0))
        last: State = lax.while_loop(unsettled, advance, first)
        return last[2]

    def _from(self, start: Vector, weighting: Weighting) -> Search:
        equation = self.rising(weighting)
        return self._finish(equation, start, newton(equation, self.basis, start))

    def _finish(self, equation: Equation, pilot: Vector, binned: Newton) -> Search:
        inverse_slope = self.basis.to_coef(jnp.linalg.solve(binned.slope, self.basis.directions))
        moves, sandwich = equation.errors(binned.coef, binned.axis, inverse_slope)
        found = binned.converged & binned.rising & jnp.isfinite(sandwich.cov).all()
        straight = ~binned.careful
        if not self.smooth:
            straight &= ~checks.tied(equation.residuals(binned.coef), binned.axis)
        exact = self._last_steps(equation, binned, inverse_slope, sandwich.cov, found, straight)
        return Search(
            equation=equation,
            pilot=pilot,
            binned=binned,
            inverse_slope=inverse_slope,
            influence=moves,
            sandwich=sandwich,
            straight=straight,
            exact=exact,
            location=self.method.locate(equation.residuals(exact.coef)),
            pairs_at_zero=binned.pairs[0],
            steps=binned.steps + exact.steps,
        )

    def _last_steps(
        self,
        equation: Equation,
        binned: Newton,
        inverse_slope: Matrix,
        cov: Matrix,
        wanted: Bool[Array, ""],
        straight: Bool[Array, ""],
    ) -> Chord:
        score = partial(equation.score, axis=binned.axis if self.smooth else None)
        enough = jnp.where(straight & (not self.method.continuous), _SMALL_STEP, 0)
        start, spared = binned.coef, jnp.bool(False)
        if self._can_spare_the_sort():
            step = -product(inverse_slope, equation.score(start, binned.axis.finer(checks.FINER)))
            spared = wanted & (product(step, jnp.linalg.solve(cov, step)) < enough**2)
            start += jnp.where(spared, step, 0)
        end = chord(score, inverse_slope, cov, start, wanted & ~spared, self._tolerance(), enough)
        return replace(end, distance=jnp.where(spared, 0, end.distance))

    def _can_spare_the_sort(self) -> bool:
        """Gehan's binned score tends to the exact one as cells shrink.

        So if much finer cells leave the root where it is, a sort would too.
        """
        method, outcomes = self.method, self.gehan.outcomes
        large = outcomes.y.size > _MOST_ROWS_TO_SORT and not outcomes.frequency
        return large and not self.smooth and isinstance(method, Gehan) and method.taper is None

    def rising(self, weighting: Weighting) -> Equation:
        gehan = self.gehan
        if isinstance(weighting, Gehan) and weighting.taper is None:
            return gehan
        sign = weighting.orientation()
        return Equation(weighting, gehan.columns, gehan.predictors, gehan.outcomes, sign)

    def _tolerance(self) -> Scalar:
        return tolerance(self.gehan.outcomes.row_count, precise=self.method.continuous)


class _Staged(RankWeighting):
    """Gehan's weight while `pilot`, then the method's: one compiled loop serves both stages."""

    method: RankEstimator
    pilot: Bool[Array, ""]

    def event_weight(self, table: RiskTable) -> Float[Array, " cells"]:
        return jnp.where(self.pilot, table.at_risk, self.method.event_weight(table))

    def orientation(self) -> Setting:
        return jnp.where(self.pilot, 1.0, self.method.orientation())
