"""The residuals' distribution as a mass on each row, with its centre (Lai & Ying 1994, 4.31)."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.numerics import add_at, epsilon, normalised, safe_divide, take
from jaxsurv.core.risk.table import Cells, risk_table, survival_after
from jaxsurv.core.risk.thin import collapses, is_thin
from jaxsurv.core.shapes import Column, Count, Flag, Indices, Rows, Scalar, Setting
from jaxsurv.core.stages import stage

NORMAL_MAD = 0.6745
_NORMAL_MEAN_DEVIATION = 0.7979
_MOST_STEPS = 100
_POOL = 8


class Distribution(eqx.Module):
    """A proper distribution on `values`: what survives the last of them is put on it."""

    values: Rows
    mass: Rows
    ordered: Column  # the values in rising order, perhaps with repeats
    cdf: Column  # the distribution function there
    unseen: Scalar  # the mass of the tails that no event shows
    collapsed: Flag  # whether an event that was skipped would have ended the curve early

    @property
    def tolerance(self) -> float:
        """How far rounding can put `cdf` from a level that it meets exactly."""
        return float(epsilon(self.cdf) ** (2 / 3))

    def mean(self, per_row: Rows) -> Scalar:
        return jnp.where(self.mass > 0, self.mass * per_row, 0).sum()

    def average(self) -> Scalar:
        """The mean residual, measured from the median so that equal values give it exactly."""
        median = self.quantile(0.5)
        return median + self.mean(self.values - median)

    def quantile(self, levels: ArrayLike) -> Array:
        cell = jnp.searchsorted(self.cdf, jnp.maximum(levels - self.tolerance, self.tolerance))
        return self.ordered[cell]

    def within(self, lower: Setting | None, upper: Setting | None) -> "Distribution":
        """Given a value in `(lower, upper]`, or NaN if there is none. An end of None is open."""
        lower, upper = -jnp.inf if lower is None else lower, jnp.inf if upper is None else upper
        below, top = (jnp.where(self.ordered <= end, self.cdf, 0).max() for end in (lower, upper))
        total = jnp.where(top - below > self.tolerance, top - below, jnp.nan)
        inside = (lower < self.values) & (self.values <= upper)
        return Distribution(
            values=self.values,
            mass=jnp.where(inside, self.mass, 0) / total,
            ordered=self.ordered + 0 * total,
            cdf=jnp.clip((self.cdf - below) / total, 0, 1),
            unseen=jnp.where(top < 1, 0, jnp.minimum(self.unseen / total, 1)),
            collapsed=self.collapsed,
        )

    def pooled(self) -> Self:
        """About the same on fewer values, for work that goes over them many times."""
        return self

    def blur_for(self, rows: Scalar) -> Scalar:
        """The width over which to soften an edge: it holds many of the rows, yet biases little."""
        lower, upper = self.quantile(jnp.array([0.25, 0.75], self.cdf.dtype))
        blur: Scalar = 0.3 * (upper - lower) * rows ** (-1 / 3)
        return blur


class Masses(Distribution):
    """The product-limit distribution, with a mass on each row.

    Events in thin early risk sets are skipped.
    """

    outcomes: Outcomes
    seen: Rows  # each row's mass as an event, without the unseen tail
    # Each row's squared mass, for variances. The tail counts as one more event.
    noise: Rows
    hazard: Rows  # each row's step of the cumulative hazard
    rows: Column  # the number of rows at risk in each cell
    at_exit: Rows  # the same at each row's exit
    below_last: Scalar  # the mass below the last residual
    cell: Indices | None = eqx.field(default=None, kw_only=True)  # each row's, if they are rounded

    @property
    def size(self) -> Scalar:
        """The number of rows, for choosing how much to smooth."""
        return self.outcomes.row_count

    @property
    def blur(self) -> Scalar | None:
        """None, because these masses have sharp edges."""
        return None

    def pooled(self) -> Self:
        """The rows of a few rounded cells act as one, at their mean. `outcomes` do not change."""
        if self.cell is None:
            return self
        at_exit = self.rows[::_POOL]
        total = partial(add_at, at_exit.size, self.cell // _POOL)
        sums: Any = {
            name: total(getattr(self, name)) for name in ("mass", "seen", "noise", "hazard")
        }
        values = safe_divide(total(self.mass * self.values), sums["mass"])
        return replace(self, values=values, at_exit=at_exit, cell=None, **sums)

    def rows_at(self, points: Array) -> Array:
        """The number of rows at risk at the first exit from each point on."""
        return jnp.append(self.rows, 0)[jnp.searchsorted(self.ordered, points)]


def masses(cells: Cells, outcomes: Outcomes) -> Masses:
    """`cells` come from the sorted kernel. One sort serves any number of reweighted `outcomes`."""
    table, cell = risk_table(cells, outcomes), cells.exit.cell
    skipped = is_thin(table.rows, table.hazard)
    survival = survival_after(jnp.where(skipped, 0, table.hazard))

    per_weight = safe_divide(jnp.ones_like(survival), table.at_risk, table.occupied & ~skipped)
    hazard = outcomes.event_weights * take(per_weight, cell)
    seen = hazard * take(survival, cell - 1)
    last_cell = jnp.where(outcomes.used, cell, 0).max()
    last = normalised(jnp.where(cell == last_cell, outcomes.weights, 0))

    each = safe_divide(seen, outcomes.copies, outcomes.used)
    last_event = jnp.where(cell == jnp.where(seen > 0, cell, 0).max(), each, 0).max()
    exits = jnp.where(outcomes.used, outcomes.y, -jnp.inf)
    # A binary search needs rising values, whatever the rounding.
    cdf = jnp.where(jnp.arange(cells.size) >= last_cell, 1, lax.cummax(1 - survival))
    return Masses(
        values=outcomes.y,
        outcomes=outcomes,
        seen=seen,
        mass=seen + last * survival[-1],
        noise=seen * each + last * jnp.minimum(last_event, survival[-1]) ** 2,
        hazard=hazard,
        ordered=lax.cummax(jnp.full_like(survival, -jnp.inf).at[cell].max(exits)),
        cdf=cdf,
        below_last=jnp.where(cdf < 1, cdf, 0).max(),
        rows=table.rows,
        at_exit=take(table.rows, cell),
        unseen=survival[-1],
        collapsed=collapses(table.rows, table.hazard).any(),
        cell=cell if cells.size < cell.size else None,
    )


class Location(eqx.Module):
    """The residuals' centre and scale, and what `Distribution` says of the tails behind them."""

    centre: Scalar
    scale: Scalar
    unseen: Scalar
    collapsed: Flag


@stage
def mean_location(errors: Distribution) -> Location:
    return Location(errors.average(), jnp.ones_like(errors.unseen), errors.unseen, errors.collapsed)


def m_location(
    errors: Distribution, psi: Callable[[Array], Array], scale: Setting | None
) -> Location:
    """Solves `Σ mass ψ((u - a) / s) = 0` for a rising `ψ`. By default `s` is the MAD about `a`."""
    errors = errors.pooled()
    spread = _spread_about(errors) if scale is None else lambda a: jnp.asarray(scale, a.dtype)
    State = tuple[Scalar, Scalar, Scalar, Count]

    def advance(state: State) -> State:
        centre, last, damping, steps = state
        s = spread(centre)
        below, here, above = (
            errors.mean(psi((errors.values - centre) / s + h)) for h in (-0.1, 0, 0.1)
        )
        # A secant, because psi may have no useful derivative.
        rise = (above - below) / 0.2
        step = jnp.where(rise > 0, jnp.clip(safe_divide(here, rise), -1, 1), jnp.sign(here))
        damping = jnp.where(step * last < -0.5 * last**2, damping / 2, damping)
        return centre + damping * step * s, step, damping, steps + 1

    def moving(state: State) -> Flag:
        _, last, damping, steps = state
        return jnp.greater(damping * jnp.abs(last), epsilon(last) ** 0.6) & (steps < _MOST_STEPS)

    one = jnp.ones_like(errors.unseen)
    centre, *_ = lax.while_loop(moving, advance, (errors.quantile(0.5), 4 * one, one, jnp.int32(0)))
    return Location(centre, spread(centre), errors.unseen, errors.collapsed)


def _spread_about(errors: Distribution) -> Callable[[Scalar], Scalar]:
    """The scaled median of `|u - a|` as a function of `a`, with no further sort.

    The median is the least distance from `a` that covers an interval holding half of the mass. Just
    under and just over a half give the two middle values of an even sample.
    """
    below = jnp.concatenate([jnp.zeros_like(errors.cdf[:1]), errors.cdf[:-1]])
    halves = jnp.array([[0.5 - errors.tolerance], [0.5 + errors.tolerance]], below.dtype)
    ends = jnp.append(errors.ordered, jnp.inf)[jnp.searchsorted(errors.cdf, below + halves)]

    def spread(centre: Scalar) -> Scalar:
        mad = jnp.maximum(centre - errors.ordered, ends - centre).min(axis=1).mean() / NORMAL_MAD
        # When most residuals tie, the median deviation shrinks to nothing.
        mean = errors.mean(jnp.abs(errors.values - centre)) / _NORMAL_MEAN_DEVIATION
        return jnp.where(mad > errors.tolerance * mean, mad, jnp.where(mean > 0, mean, 1))

    return spread
