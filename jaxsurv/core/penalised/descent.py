"""Follows the minimum as the penalty falls, each fit starting from the ones before."""

from dataclasses import replace
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxsurv.core.numerics import either, nan_unless, safe_divide
from jaxsurv.core.penalised.loss import WideLoss
from jaxsurv.core.penalised.proximal import ElasticNet, Proximal
from jaxsurv.core.risk.binned import Axis
from jaxsurv.core.shapes import Flag, Scalar, Setting, Vector

Penalties = Float[Array, " penalties"]

_PENALTIES = 42
_LEAST_L1_RATIO = 0.01  # no penalty makes a ridge's slopes zero, so its path starts where this does
_LONGEST_STEP = 0.9  # the least ratio of one penalty to the one before
_NEGLIGIBLE = 0.25  # a penalty of so many of the gradient's standard errors
_TOLERANCE = 0.01  # as a share of the penalty
_MOST_STEPS = 5000
_COLLAPSED = 0.1  # the share left of the residuals' scale, or of the pairs, at which a path ends
_EVENTS_FOR_EACH_SLOPE = 2  # with so many, the slopes cannot be interpolating the events
_COARSE = 4  # cells are drawn anew for residuals that are this many times narrower
_FINEST = 1e-3  # of the times' own scale


class Descent(NamedTuple):
    """By penalty. Past the path's end, the slopes are those of the last fit."""

    slopes: Float[Array, "penalties p"]
    converged: Bool[Array, " penalties"]
    reached: Penalties  # the penalty that the slopes belong to


class _Minimum(NamedTuple):
    coef: Vector
    axis: Axis
    curvature: Scalar
    going: Flag  # false if the path ends here


class _Place(NamedTuple):
    """The last fit on a path."""

    penalty: Scalar
    fit: _Minimum
    trend: Vector  # the change in its coefficients for each unit of penalty, since the fit before


class Top(eqx.Module):
    """The top of a path: the fit in which every penalised slope is zero."""

    loss: WideLoss  # with cells that suit the times themselves
    l1_ratio: Scalar
    fit: _Minimum
    largest: Scalar  # the least penalty that gives this fit
    negligible: Scalar

    @classmethod
    def of(cls, loss: WideLoss, l1_ratio: Setting) -> Self:
        zero, ratio = jnp.zeros_like(loss.scale), jnp.asarray(l1_ratio, loss.scale.dtype)
        valid = loss.identified & (loss.pairs > 0) & (ratio >= 0) & (ratio <= 1)
        fit, there = _Minimum(zero, loss.axis, 1 / loss.axis.scale, valid), loss
        if loss.unpenalised:
            barred = jnp.where(loss.penalised, jnp.inf, zero)
            fit = _minimum(loss, barred, zero, fit, _NEGLIGIBLE * loss.noise(zero))
            fit = fit._replace(axis=loss.overlap(fit.coef)[0])
            there = replace(loss, axis=fit.axis)
        steepest = jnp.where(loss.penalised, jnp.abs(there.gradient(fit.coef)), 0).max()
        largest = steepest / jnp.maximum(ratio, _LEAST_L1_RATIO)
        return cls(loss, ratio, fit, largest, _NEGLIGIBLE * there.noise(fit.coef))

    def penalties(self) -> Penalties:
        last = jnp.minimum(0.1, safe_divide(self.negligible, self.largest))
        falling = self.largest * last ** jnp.linspace(0, 1, _PENALTIES, dtype=last.dtype)
        return nan_unless(self.fit.going, falling)

    def descend(self, penalties: Penalties) -> Descent:
        """With entries a minimum is local, so every path comes down from the top in short steps."""

        def reach(place: _Place, target: Scalar) -> tuple[_Place, Descent]:
            def advance(place: _Place) -> _Place:
                shorter = _LONGEST_STEP * place.penalty
                return self._next(place, jnp.fmax(target, shorter * (shorter > self.negligible)))

            place = lax.while_loop(lambda at: at.fit.going & (at.penalty > target), advance, place)
            slopes, reached = self.loss.slopes(place.fit.coef), jnp.fmax(place.penalty, target)
            return place, Descent(slopes, place.fit.going, reached)

        usable = (penalties >= 0) & (penalties < jnp.inf)
        # Above the top a ridge's slopes are not quite zero, so its path must begin higher still.
        highest = jnp.maximum(self.largest, jnp.where(usable, penalties, 0).max())
        begin = jnp.where(self.l1_ratio < _LEAST_L1_RATIO, highest / _LONGEST_STEP, self.largest)
        targets = jnp.where(usable, penalties, begin)
        order, first = jnp.argsort(-targets), _Place(begin, self.fit, jnp.zeros_like(self.fit.coef))
        falling = lax.scan(reach, first, targets[order])[1]
        found: Descent = jax.tree.map(lambda leaf: leaf[jnp.argsort(order)], falling)
        return found._replace(converged=found.converged & usable)

    def _next(self, place: _Place, penalty: Scalar) -> _Place:
        last, change, mask = place.fit, penalty - place.penalty, self.loss.penalised
        l1, l2 = penalty * self.l1_ratio, penalty * (1 - self.l1_ratio) / self.fit.axis.scale
        guess = last.coef + change * place.trend
        start = last._replace(coef=jnp.where(guess * last.coef > 0, guess, 0))
        fit = _minimum(self.loss, l1 * mask, l2 * mask, start, jnp.maximum(l1, self.negligible))
        ended = place._replace(fit=last._replace(going=fit.going))
        return either(fit.going, _Place(penalty, fit, (fit.coef - last.coef) / change), ended)


def _minimum(loss: WideLoss, l1: Vector, l2: Vector, start: _Minimum, size: Scalar) -> _Minimum:
    """At one penalty, to within a small share of that `size`.

    The cells stay as they are while many slopes shrink the residuals, or steps would not converge.
    If a few slopes do that, the errors really are small, and the search goes on in finer cells.
    """
    solver = Proximal(tolerance=_TOLERANCE * size, max_steps=_MOST_STEPS)

    def search(state: tuple[_Minimum, Flag]) -> tuple[_Minimum, Flag]:
        fit, binned = state[0], replace(loss, axis=state[0].axis)
        end = solver.solve(ElasticNet(binned.gradient, l1, l2, fit.curvature), fit.coef)
        axis, pairs = binned.overlap(end.coef)
        few = _EVENTS_FOR_EACH_SLOPE * jnp.count_nonzero(end.coef) <= loss.outcomes.event_count
        left = axis.scale / fit.axis.scale
        going = end.converged & (few | (left > _COLLAPSED)) & (pairs > _COLLAPSED * loss.pairs)
        again = going & few & (left < 1 / _COARSE) & (fit.axis.scale > _FINEST * loss.axis.scale)
        axis = either(again, axis, fit.axis)
        return _Minimum(end.coef, axis, end.curvature, going), again

    return lax.while_loop(lambda state: state[1], search, (start, start.going))[0]
