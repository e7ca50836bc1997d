"""From any model's predictions to survival curves and quantiles, by the curve of its residuals."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.data.sample import WeightType, unpack_prediction
from jaxsurv.core.distributions.npmle.masses import npmle
from jaxsurv.core.distributions.smooth import binned_survival
from jaxsurv.core.distributions.spline_curve import spline_steps
from jaxsurv.core.numerics import epsilon, namespace, nan_unless
from jaxsurv.core.risk.binned import Axis, anchored_axis, binned_cells
from jaxsurv.core.risk.sorted import exit_cells, sorted_cells
from jaxsurv.core.risk.table import risk_table, survival_after
from jaxsurv.core.risk.thin import is_thin, largest_from_here
from jaxsurv.core.shapes import Scalar
from jaxsurv.core.tracing import compiled, refuse_derivative

_step_function = refuse_derivative(
    "Predicted curves are step functions. Differentiate "
    "core.residual_curve(..., smooth=True) instead."
)


class ResidualCurve(eqx.Module):
    """The survival curve of `y - prediction`. Its methods take and give the model's scale.

    Attributes:
        residuals: Where it steps, in rising order. Places left over are infinite.
        levels: Its value from each of them on.
        start: It is conditional on a residual beyond this. With no entries, `-inf`.
        end: The last residual seen. Beyond it the curve is unknown, unless it has reached 0.
    """

    residuals: Float[Array, " steps"]
    levels: Float[Array, " steps"]
    start: Scalar
    end: Scalar

    def survival(
        self, prediction: ArrayLike, times: ArrayLike, *, given: ArrayLike | None = None
    ) -> Array:
        """The chance of outliving each time: shape `(rows, times)`, NaN where it is unknown.

        `given` is a time known to be outlived, one for all rows or one for each.
        """
        prediction, times, given = _step_function((prediction, times, given))
        xp, rows = namespace(self.levels), _by_row(self, prediction)
        alive = _alive(self, rows, given)[:, None]
        value = level_at(self, xp.reshape(xp.asarray(times), (1, -1)), rows[:, None])
        result: Array = xp.minimum(value / alive, 1)
        return result

    def quantile(
        self, prediction: ArrayLike, q: ArrayLike, *, given: ArrayLike | None = None
    ) -> Array:
        """For each row, the time by which a share `q` has had the event. NaN if never reached."""
        prediction, q, given = _step_function((prediction, q, given))
        xp, rows = namespace(self.levels), _by_row(self, prediction)
        q = xp.asarray(q)
        middle = residual_at(self, (1 - q) * _alive(self, rows, given))
        result: Array = xp.where((q > 0) & (q < 1), rows + middle, xp.nan)
        return result


# These are not methods: Equinox wraps each call of one, and an interval asks hundreds of curves.
def steps_passed(curve: ResidualCurve, times: Any, rows: Any) -> Any:
    """How many steps lie at or before each time. Rounding must not put a step after itself."""
    xp = namespace(curve.levels)
    return xp.searchsorted(curve.residuals, times - rows + _rounding(curve, times, rows), "right")


def _rounding(curve: ResidualCurve, times: Any, rows: Any) -> Any:
    xp = namespace(curve.levels)
    size = xp.where(xp.isfinite(times), xp.abs(times), 0) + xp.abs(rows)
    return 16 * epsilon(curve.levels) * size


def level_at(curve: ResidualCurve, times: Any, rows: Any) -> Any:
    xp = namespace(curve.levels)
    value = xp.append(xp.ones_like(curve.end), curve.levels)[steps_passed(curve, times, rows)]
    residuals = times - rows - _rounding(curve, times, rows)
    known = (residuals <= curve.end) | ((value == 0) & ~xp.isnan(residuals))
    return xp.where(known, value, xp.nan)


def level_reached(curve: ResidualCurve, times: Any, rows: Any) -> Any:
    """A level to condition on, which 0 is not."""
    xp, alive = namespace(curve.levels), level_at(curve, times, rows)
    return xp.where(alive > 0, alive, xp.nan)


def residual_at(curve: ResidualCurve, level: Any) -> Any:
    """Where the curve falls to each level, or NaN if it never does."""
    xp, tolerance = namespace(curve.levels), epsilon(curve.levels) ** (2 / 3)
    residuals = xp.append(curve.residuals, xp.inf)
    reached, left = (
        residuals[xp.searchsorted(-curve.levels, -level * (1 + side * tolerance))]
        for side in (1, -1)
    )
    # The middle of a flat stretch, as for any other curve.
    return xp.where(xp.isfinite(reached), (reached + xp.minimum(left, curve.end)) / 2, xp.nan)


def _alive(curve: ResidualCurve, rows: Any, given: ArrayLike | None) -> Any:
    xp = namespace(curve.levels)
    if given is None:
        return xp.ones_like(rows)
    return level_reached(curve, xp.broadcast_to(_by_row(curve, given), rows.shape), rows)


def _by_row(curve: ResidualCurve, values: ArrayLike) -> Any:
    xp = namespace(curve.levels)
    array = xp.asarray(values)
    if array.shape[1:] not in ((), (1,)):
        raise ValueError(f"Give one value for each row, not an array of shape {array.shape}.")
    return xp.reshape(array, -1).astype(xp.result_type(array, curve.levels))


class SmoothResidualCurve(ResidualCurve):
    """A cubic spline with the `levels` as coefficients. It is level beyond `end`."""

    axis: Axis

    def survival(
        self, prediction: ArrayLike, times: ArrayLike, *, given: ArrayLike | None = None
    ) -> Array:
        rows = jnp.asarray(_by_row(self, prediction))
        value = self._level(jnp.reshape(jnp.asarray(times), (1, -1)) - rows[:, None])
        return jnp.minimum(value / self._level_at_given(rows, given)[:, None], 1)

    def quantile(
        self, prediction: ArrayLike, q: ArrayLike, *, given: ArrayLike | None = None
    ) -> Array:
        rows, q = jnp.asarray(_by_row(self, prediction)), jnp.asarray(q)
        level = (1 - q) * self._level_at_given(rows, given)
        residuals: Array = _crossing(self, level)
        return nan_unless((q > 0) & (q < 1), rows + residuals)

    def _level(self, residuals: Array) -> Array:
        finite = jnp.nan_to_num(residuals, neginf=-jnp.inf)
        return nan_unless(~jnp.isnan(residuals), self.axis.position(finite).read(self.levels))

    def _level_at_given(self, rows: Any, given: ArrayLike | None) -> Any:
        if given is None:
            return jnp.ones_like(rows)
        outlived = jnp.broadcast_to(_by_row(self, given), rows.shape) - rows
        return nan_unless(outlived <= self.end, self._level(outlived))

    def crossing(self, level: Array) -> Array:
        """The residual at which the curve falls to each `level`, or NaN if it never does."""
        ends = self.axis.residual(jnp.array([-jnp.inf, jnp.inf], level.dtype))
        first, last = self._level(ends)

        def bisect(excess: Callable[[Array], Array], _: Array) -> Array:
            def halve(_: int, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
                middle = (bounds[0] + bounds[1]) / 2
                short = excess(middle) > 0
                return jnp.where(short, middle, bounds[0]), jnp.where(short, bounds[1], middle)

            bounds = jnp.full_like(level, ends[0]), jnp.full_like(level, ends[1])
            found: Array = lax.fori_loop(0, 8 * level.dtype.itemsize, halve, bounds)[1]
            return found

        def solve_tangent(slope: Callable[[Array], Array], change: Array) -> Array:
            return change / slope(jnp.ones_like(change))

        root = lax.custom_root(lambda u: self._level(u) - level, level, bisect, solve_tangent)
        return nan_unless((first > level) & (level > last), jnp.asarray(root))


# Compiled, because a loop that is run eagerly compiles at every call.
_crossing = jax.jit(SmoothResidualCurve.crossing)


@compiled("weight_type", "smooth")
def residual_curve(
    prediction: ArrayLike,
    y: ArrayLike,
    event: ArrayLike,
    *,
    entry: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    left_censored: ArrayLike | None = None,
    weight_type: WeightType = "sampling",
    smooth: bool = False,
) -> ResidualCurve:
    """The curve of a model's residuals, with which it predicts. The rest is as for `Sample`.

    With entries, it starts after any event in a thin early risk set, which would otherwise scale
    down every prediction. With `upper`, it follows a spline hazard, in many small steps.

    With `smooth=True` it is binned, as `smooth_survival` is, and its predictions have derivatives
    in every input. It is then level beyond the last residual, and takes no `left_censored` or
    `upper`.

    Returns:
        A `ResidualCurve`. If a row is invalid, it predicts NaN.
    """
    if smooth and not (left_censored is None and upper is None):
        raise ValueError("smooth=True takes no left censoring, and no upper.")
    rows = {"entry": entry, "upper": upper, "weights": weights, "left_censored": left_censored}
    fitted, outcomes = unpack_prediction(
        prediction, y, event, **rows, weight_type=weight_type, weightless=smooth
    )
    residuals = outcomes.shifted(fitted)
    if not smooth:
        return curve_of(_step_function(residuals))
    inputs = prediction, y, entry, weights
    return nan_unless(residuals.used.any(), _smooth_curve(residuals), inputs=inputs)


def _smooth_curve(residuals: Outcomes) -> SmoothResidualCurve:
    axis = anchored_axis(residuals)
    levels = binned_survival(binned_cells(residuals, axis), residuals)
    start = _first_well_observed(residuals)
    end = jnp.where(residuals.used, residuals.y, -jnp.inf).max()
    middles = axis.residual(jnp.arange(levels.size, dtype=levels.dtype))
    return SmoothResidualCurve(middles, levels, start, end, axis)


def curve_of(residuals: Outcomes, start: Scalar | None = None) -> ResidualCurve:
    """Only events beyond `start` count. By default it is found from the risk sets."""
    end = jnp.where(residuals.used, residuals.y, -jnp.inf).max()
    if residuals.lower is not None:
        start = _first_well_observed(residuals.at_midpoints()) if start is None else start
        time, levels, end = spline_steps(residuals, start)
    elif residuals.left is not None:
        fitted = npmle(residuals)
        time, beyond = fitted.ends.times, lax.cumsum(fitted.mass, reverse=True)
        levels = lax.cummin(beyond[2:] / beyond[0])
        start = jnp.full_like(time[0], -jnp.inf)
    else:
        cells = sorted_cells(residuals)
        table = risk_table(cells, residuals)
        time, kept = exit_cells(cells, residuals)
        if start is None:
            start = _start(residuals, time, table.rows, table.hazard)
        levels = lax.cummin(survival_after(jnp.where(time > start, table.hazard, 0)))[kept]
        time = jnp.where(kept >= 0, time[kept], jnp.inf)
    valid = residuals.used.any() & ~jnp.isnan(levels).any()
    return ResidualCurve(time, *nan_unless(valid, (levels, start, end)))


def _first_well_observed(residuals: Outcomes) -> Scalar:
    """`_start`, for a curve that has no sorted risk table of its own."""
    if residuals.entry is None:
        return jnp.full_like(residuals.y[0], -jnp.inf)
    cells = sorted_cells(lax.stop_gradient(residuals))
    table = risk_table(cells, lax.stop_gradient(residuals))
    return _start(residuals, exit_cells(cells, residuals)[0], table.rows, table.hazard)


def _start(residuals: Outcomes, time: Array, rows: Array, hazard: Array) -> Scalar:
    if residuals.entry is None:
        return jnp.full_like(time[0], -jnp.inf)
    first = jnp.where(residuals.used, residuals.entry, jnp.inf).min()
    start: Scalar = curve_start(first, time, rows, hazard)
    return start


def curve_start(first: Any, time: Any, rows: Any, hazard: Any) -> Any:
    """The `first` entry, or else the last event in a thin risk set before the largest one."""
    xp, thin = namespace(time), (hazard > 0) & is_thin(rows, hazard)
    early = largest_from_here(rows[::-1])[::-1] < rows.max()
    # Just before, because a closed risk set can have an event at the first entry.
    first -= 4 * epsilon(first) * xp.maximum(xp.abs(first), epsilon(first))
    return xp.maximum(first, xp.where(thin & early, time, -xp.inf).max())


def in_forward_time(backwards: ResidualCurve) -> ResidualCurve:
    """The curve in forward time: `P(e > u)` is one less the reversed curve just before `-u`."""
    xp = namespace(backwards.levels)
    before = xp.concatenate([xp.ones_like(backwards.levels[:1]), backwards.levels[:-1]])
    levels = xp.where(xp.isfinite(backwards.residuals), 1 - before, 1)
    forwards = replace(backwards, residuals=-backwards.residuals[::-1], levels=levels[::-1])
    return replace(forwards, start=-xp.inf + 0 * backwards.end, end=forwards.residuals[-1])
