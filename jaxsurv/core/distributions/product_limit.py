"""The product-limit curve under left truncation and right censoring, and its variance."""

from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxsurv.core.data.outcomes import Outcomes, cluster_numbers
from jaxsurv.core.data.sample import WeightType, as_identifiers, outcomes_of
from jaxsurv.core.numerics import epsilon, namespace, nan_unless, safe_divide
from jaxsurv.core.risk.derivatives import by_equal_weights, precisely
from jaxsurv.core.risk.sorted import exit_cells, sorted_cells
from jaxsurv.core.risk.table import Cells, RiskTable, risk_table, survival_after
from jaxsurv.core.risk.taper import AnyTaper, taper_weights
from jaxsurv.core.shapes import Column, Indices, Rows
from jaxsurv.core.tracing import compiled, refuse_derivative

Steps = Float[Array, " times"]

_step_function = refuse_derivative(
    "This curve is a step function of time. Differentiate core.smooth_survival instead."
)
_quantile = refuse_derivative(
    "The curve's quantiles are step functions. Differentiate those of "
    "core.residual_curve(..., smooth=True) instead, with predictions of zero."
)


class Curve(eqx.Module):
    """A step function, with an element for each distinct exit time, in rising order.

    Shapes are fixed, so elements are left over when times tie. They come last, with `time` +inf.

    Attributes:
        time: The exit times.
        survival: The estimated chance of outliving `time`.
        se: Its standard error.
        cumulative_hazard: The Nelson-Aalen estimate, up to and including `time`.
        at_risk: The weight at risk at `time`.
        events: The weight of the events at `time`.
    """

    time: Steps
    survival: Steps
    se: Steps
    cumulative_hazard: Steps
    at_risk: Steps
    events: Steps

    def survival_at(self, times: ArrayLike) -> Array:
        """The curve at any times. Past the last exit it is NaN, unless it has reached 0."""
        xp = namespace(self.time)
        times = _step_function(xp.asarray(times))
        passed = xp.searchsorted(self.time, times, side="right")
        before_all = xp.where(xp.isnan(self.survival[:1]), xp.nan, xp.ones_like(self.survival[:1]))
        value = xp.concatenate([before_all, self.survival])[passed]
        known = (times <= self._last_time()) | ((value == 0) & ~xp.isnan(times))
        result: Array = xp.where(known, value, xp.nan)
        return result

    def quantile(self, q: ArrayLike) -> Array:
        """The time by which a share `q` has had the event, or NaN if the curve never gets there.

        If the curve runs flat at exactly that level, the answer is the middle of the stretch.
        """
        xp = namespace(self.time)
        q, survival = _quantile((xp.asarray(q), self.survival))
        level = 1 - q[..., None]
        tolerance = self._tolerance()
        reached = xp.where(survival <= level + tolerance, self.time, xp.inf).min(axis=-1)
        left = xp.where(survival < level - tolerance, self.time, xp.inf).min(axis=-1)
        middle = (reached + xp.minimum(left, self._last_time())) / 2
        result: Array = xp.where(xp.isfinite(reached) & (q > 0) & (q < 1), middle, xp.nan)
        return result

    def _tolerance(self) -> float:
        """How far rounding can put the curve from a level that it meets exactly."""
        return 64 * epsilon(self.survival)

    def _last_time(self) -> Any:
        xp = namespace(self.time)
        return xp.where(xp.isfinite(self.time), self.time, -xp.inf).max()


@compiled("weight_type", "closed_entry", cluster=as_identifiers)
def product_limit(
    y: ArrayLike,
    event: ArrayLike,
    *,
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    cluster: ArrayLike | None = None,
    weight_type: WeightType = "sampling",
    closed_entry: bool = False,
    start: ArrayLike | None = None,
    taper: AnyTaper | None = None,
) -> Curve:
    """Lai & Ying (1991), equation (1.4): the Kaplan-Meier curve, allowing for delayed entry.

    Errors are Greenwood's. With clusters or unequal sampling weights they are the infinitesimal
    jackknife's.

    Args:
        y: Exit times, `(n,)`. This and the arguments up to `closed_entry` are as for `Sample`.
        start: Condition on reaching this time: only events from `start` on count.
        taper: Fades out events in small risk sets, which could end the curve early.

    Returns:
        A `Curve`. If a row is invalid, every estimate is NaN.

    Examples:
        >>> curve = product_limit([2.0, 3.0, 5.0, 7.0], [1, 0, 1, 0])
        >>> [round(share, 3) for share in curve.survival_at([2.5, 6]).tolist()]
        [0.75, 0.375]
    """
    y, entry, start = _step_function((y, entry, start))
    outcomes = outcomes_of(
        y, event, entry=entry, weights=weights, weight_type=weight_type, closed_entry=closed_entry
    )
    dtype = outcomes.y.dtype
    cells = sorted_cells(outcomes)
    cluster = cluster_numbers(cluster, outcomes)
    time, kept = exit_cells(cells, outcomes)
    start = jnp.asarray(-jnp.inf if start is None else start, dtype)
    valid = outcomes.valid & outcomes.used.any() & ~jnp.isnan(start)

    # The jackknife's sums cancel almost wholly, so they need 64 bits.
    rows = _Rows(cells, outcomes, time >= start, taper, cluster)
    estimates = precisely(partial(_estimates, weighted=weights is not None), dtype, rows)
    estimates = nan_unless(valid, estimates, inputs=(weights, taper))
    *steps, at_risk, events = (column[kept] for column in estimates)
    real, (survival, se, hazard) = kept >= 0, steps
    time = jnp.where(real, time[kept], jnp.inf)
    return Curve(time, survival, se, hazard, at_risk * real, events * real)


def log_log_limits(survival: Any, se: Any, z: float) -> tuple[Any, Any]:
    """Pointwise limits, `z` errors either side of log(-log S), which keeps them between 0 and 1."""
    xp, inside = namespace(survival), (survival > 0) & (survival < 1)
    safe = xp.where(inside, survival, 0.5)
    power = xp.exp(xp.minimum(-z * se / (safe * xp.log(safe)), 50))
    return xp.where(inside, safe**power, survival), xp.where(inside, safe ** (1 / power), survival)


def curve_in_forward_time(backwards: Curve) -> Curve:
    """`P(T > t)` is one less the reversed curve just before `-t`. There must be no padding."""
    xp = namespace(backwards.time)
    survival = 1 - xp.append(1, backwards.survival[:-1])[::-1]
    before = xp.append(1, survival[:-1])
    return Curve(
        time=-backwards.time[::-1],
        survival=survival,
        se=xp.append(0, backwards.se[:-1])[::-1],
        cumulative_hazard=xp.cumsum((before - survival) / xp.where(before > 0, before, 1)),
        at_risk=backwards.at_risk[::-1],
        events=backwards.events[::-1],
    )


class _Rows(NamedTuple):
    cells: Cells
    outcomes: Outcomes
    started: Bool[Array, " cells"]
    taper: AnyTaper | None
    cluster: Indices | None

    def steps(self) -> tuple[RiskTable, Column, Column, Column]:
        """The table, the hazard, the survival, and how a cell's hazard moves the log survival."""
        table = risk_table(self.cells, self.outcomes)
        counted = jnp.where(self.started, taper_weights(self.taper, table), 0)
        hazard = counted * table.hazard
        return table, hazard, survival_after(hazard), safe_divide(counted, 1 - hazard, hazard < 1)


def _estimates(rows: _Rows, *, weighted: bool) -> tuple[Column, ...]:
    cells, outcomes, _, _, cluster = rows
    table, hazard, survival, gain = rows.steps()
    if cluster is not None:
        # One cluster's influence is zero by construction, which is no standard error.
        several = jnp.any(outcomes.used & (cluster != jnp.where(outcomes.used, cluster, 0).max()))
        variance = jackknife_variance(cells, outcomes, table, gain, cluster)
        se = jnp.where(several, _se(survival, variance), jnp.nan)
    elif outcomes.frequency or not weighted:
        se = _se(survival, greenwood_variance(table, gain, jnp.ones((), gain.dtype)))
    else:
        rest = rows._replace(outcomes=lax.stop_gradient(outcomes))
        se = by_equal_weights(_both_errors, outcomes.equally_weighted, outcomes.weights, rest)
    return survival, se, jnp.cumsum(hazard), table.at_risk, table.events


def _both_errors(weights: Rows, rows: _Rows) -> tuple[Column, Column]:
    outcomes = rows.outcomes.reweighted(weights)
    table, _, survival, gain = rows._replace(outcomes=outcomes).steps()
    return (
        _se(survival, greenwood_variance(table, gain, weights.max())),
        _se(survival, jackknife_variance(rows.cells, outcomes, table, gain, None)),
    )


def _se(survival: Column, log_variance: Column) -> Column:
    """Before the first event the variance is 0, where a square root's derivative is infinite."""
    none = (survival == 1) | (log_variance == 0)
    return jnp.where(none, 0, survival * jnp.sqrt(jnp.where(none, 1, log_variance)))


def greenwood_variance(table: RiskTable, gain: Column, unit: Array) -> Column:
    """Each cell's events are binomial, in rows that all weigh `unit`."""
    hazard = table.hazard
    return unit * jnp.cumsum(
        gain**2 * safe_divide(hazard * (1 - hazard), table.at_risk, table.occupied)
    )


def jackknife_variance(
    cells: Cells, outcomes: Outcomes, table: RiskTable, gain: Column, cluster: Indices | None
) -> Column:
    """The sum of each row's or cluster's squared influence, at every time, with no `n × n` array.

    With `G` the running sum of `gain dN / Y²`, a unit's influence is `a + b G`, where `a` and `b`
    change only when one of its rows enters or exits. So running sums of `a²`, `ab` and `b²` do.
    """
    per_weight = safe_divide(gain, table.at_risk, table.occupied)
    running = jnp.cumsum(per_weight * table.hazard)
    weights, exits = outcomes.weights, cells.exit.cell
    entries = jnp.zeros_like(exits) if cells.entry is None else cells.entry.cell
    own_event = jnp.where(outcomes.event, per_weight[exits], 0)

    # One change for each entry, then one for each exit.
    cell = jnp.concatenate([entries, exits])
    a_change = jnp.concatenate(
        [-weights * running[entries], weights * (running[exits] - own_event)]
    )
    b_change = jnp.concatenate([weights, -weights])
    changes = jnp.stack([a_change, b_change])
    if cluster is None:
        before = jnp.pad(changes[:, : exits.size], ((0, 0), (exits.size, 0)))
    else:
        unit = jnp.concatenate([cluster, cluster])
        with jax.enable_x64(True):
            order = jnp.argsort(unit.astype(jnp.int64) * cells.size + cell, dtype=jnp.int32)
        unit, cell, changes = unit[order], cell[order], changes[:, order]
        totals = jnp.zeros_like(changes).at[:, unit].add(changes)
        earlier_units = (jnp.cumsum(totals, axis=1) - totals)[:, unit]
        before = jnp.cumsum(changes, axis=1) - changes - earlier_units

    def moments(state: Array) -> Array:
        a, b = state
        return jnp.stack([a * a, a * b, b * b], axis=1)

    steps = jax.ops.segment_sum(moments(before + changes) - moments(before), cell, cells.size)
    aa, ab, bb = jnp.cumsum(steps, axis=0).T
    return jnp.maximum(aa + running * (2 * ab + running * bb), 0)
