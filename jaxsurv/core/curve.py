"""The product-limit estimate under left truncation and right censoring."""

from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxsurv.core.inference.greenwood import greenwood_variance, jackknife_variance
from jaxsurv.core.kernels.sorted import exit_cells, sorted_cells
from jaxsurv.core.kernels.table import Cells, RiskTable, risk_table, survival_after
from jaxsurv.core.numerics import cast_floats, epsilon, ratio
from jaxsurv.core.outcomes import (
    Outcomes,
    WeightType,
    checked_outcomes,
    cluster_numbers,
    float_type,
)
from jaxsurv.core.sample import as_leaf
from jaxsurv.core.taper import AnyTaper, taper_weights

Column = Float[Array, " times"]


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

    time: Column
    survival: Column
    se: Column
    cumulative_hazard: Column
    at_risk: Column
    events: Column

    def survival_at(self, times: ArrayLike) -> Array:
        """The curve at any times. Past the last exit it is NaN, unless it has reached 0."""
        xp = self._namespace()
        times = xp.asarray(times)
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
        xp = self._namespace()
        q = xp.asarray(q)
        level = 1 - q[..., None]
        tolerance = self._tolerance()
        reached = xp.where(self.survival <= level + tolerance, self.time, xp.inf).min(axis=-1)
        left = xp.where(self.survival < level - tolerance, self.time, xp.inf).min(axis=-1)
        middle = (reached + xp.minimum(left, self._last_time())) / 2
        result: Array = xp.where(xp.isfinite(reached) & (q > 0) & (q < 1), middle, xp.nan)
        return result

    def _tolerance(self) -> float:
        """How far rounding can put the curve from a level that it meets exactly."""
        return 64 * epsilon(self.survival)

    def _last_time(self) -> Any:
        xp = self._namespace()
        return xp.where(xp.isfinite(self.time), self.time, -xp.inf).max()

    def _namespace(self) -> Any:
        # After `jax.device_get` the methods run in NumPy, which compiles nothing.
        return self.time.__array_namespace__()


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
    jackknife's. If a row is invalid, every estimate is NaN.

    Args:
        y: Exit times, `(n,)`. This and the arguments up to `closed_entry` are as for `Sample`.
        start: Condition on reaching this time: only events from `start` on count.
        taper: Fades out events in small risk sets, which could end the curve early.
    """
    arrays = (as_leaf(values) for values in (y, event, entry, weights, cluster))
    curve: Curve = _product_limit(*arrays, start, taper, weight_type, closed_entry)
    return curve


@partial(jax.jit, static_argnames=("weight_type", "closed_entry"))
def _product_limit(
    y: ArrayLike,
    event: ArrayLike,
    entry: ArrayLike | None,
    weights: ArrayLike | None,
    cluster: ArrayLike | None,
    start: ArrayLike | None,
    taper: AnyTaper | None,
    weight_type: WeightType,
    closed_entry: bool,
) -> Curve:
    dtype = float_type(y, entry)
    outcomes = checked_outcomes(
        y,
        event,
        entry=entry,
        weights=weights,
        weight_type=weight_type,
        closed_entry=closed_entry,
        dtype=dtype,
    )
    cells = sorted_cells(outcomes)
    cluster = cluster_numbers(cluster, outcomes)
    time, kept = exit_cells(cells, outcomes)
    start = jnp.asarray(-jnp.inf if start is None else start, dtype)
    valid = outcomes.valid & outcomes.used.any() & ~jnp.isnan(start)

    # The jackknife's sums cancel almost wholly, which 32 bits cannot bear.
    with jax.enable_x64(True):
        outcomes = cast_floats(outcomes, jnp.float64)
        table = risk_table(cells, outcomes)
        counted = jnp.where(time >= start, taper_weights(taper, table), 0)
        hazard = counted * table.hazard
        survival = survival_after(hazard)
        gain = ratio(counted, 1 - hazard, hazard < 1)
        variance = _log_variance(cells, outcomes, table, gain, cluster, weights is not None)
        columns = (survival, survival * jnp.sqrt(variance), jnp.cumsum(hazard))
        estimates = cast_floats((*columns, table.at_risk, table.events), dtype)

    *steps, at_risk, events = (jnp.where(valid, column[kept], jnp.nan) for column in estimates)
    real = kept >= 0
    survival, se, cumulative_hazard = steps
    return Curve(
        jnp.where(real, time[kept], jnp.inf),
        survival,
        se,
        cumulative_hazard,
        at_risk * real,
        events * real,
    )


def _log_variance(
    cells: Cells,
    outcomes: Outcomes,
    table: RiskTable,
    gain: Column,
    cluster: Int[Array, " n"] | None,
    weighted: bool,
) -> Column:
    if cluster is not None:
        # One cluster's influence is zero by construction, which is no standard error.
        several = jnp.any(outcomes.used & (cluster != jnp.where(outcomes.used, cluster, 0).max()))
        return jnp.where(
            several, jackknife_variance(cells, outcomes, table, gain, cluster), jnp.nan
        )
    if outcomes.frequency or not weighted:
        return greenwood_variance(table, gain, jnp.ones(()))
    unit = outcomes.weights.max()
    unequal = jackknife_variance(cells, outcomes, table, gain, None)
    return jnp.where(outcomes.equally_weighted, greenwood_variance(table, gain, unit), unequal)
