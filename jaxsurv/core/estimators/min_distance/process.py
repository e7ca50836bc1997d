"""The process `V`: how far each covariate-weighted curve of the residuals is from the plain one."""

from dataclasses import replace
from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.models.centring import Centring, centred
from jaxsurv.core.numerics import Column, Rows, Scalar, cast_floats, epsilon, matmul, safe_divide
from jaxsurv.core.risk.sorted import sorted_cells
from jaxsurv.core.risk.table import Cells, RiskTable, risk_table, survival_after
from jaxsurv.core.risk.thin import largest_from_here

Measure = Literal["lebesgue", "estimated"]

_FLOOR = 0.2  # as a share of the sample: the least that an early risk set counts as
_MOST_BINS = 256


class Bins(eqx.Module):
    """Intervals between events, with their weight in the criterion and the events' spread."""

    edges: Float[Array, " edges"]
    weights: Float[Array, " bins"]
    scale: Scalar


class Process(eqx.Module):
    """`V`, a step function that is zero before the first event and from the last one on.

    Attributes:
        time: The latest event in or before each cell, or else the first.
        survival: The plain curve.
    """

    time: Column
    survival: Column
    has_event: Bool[Array, " cells"]
    values: Float[Array, "q cells"]

    def distance(self, measure: Measure) -> Scalar:
        """Criterion (11) or (23)."""
        masses = -jnp.diff(self.survival, prepend=1)
        return (self.values**2 * (self._widths() if measure == "lebesgue" else masses)).sum()

    def bins(self, measure: Measure) -> Bins:
        """One for each gap between events, or for a run of gaps if there are many."""
        passed = jnp.cumsum(self.has_event)
        gaps, size = passed[-1] - 1, min(_MOST_BINS, self.time.size)
        wanted = jnp.minimum(jnp.round(jnp.arange(size + 1) * jnp.maximum(1, gaps / size)), gaps)
        cell = jnp.searchsorted(passed, wanted.astype(passed.dtype) + 1)
        edges = self.time[cell]
        weights = jnp.diff(edges) if measure == "lebesgue" else -jnp.diff(self.survival[cell - 1])
        last = jnp.minimum(gaps, size)
        return Bins(edges, weights, (edges[last - last // 4] - edges[last // 4]) / 1.35)

    def means(self, bins: Bins) -> Float[Array, "q bins"]:
        """The mean of `V` over each bin, which may come from other slopes."""
        cell = jnp.maximum(jnp.searchsorted(self.time, bins.edges, side="right") - 1, 0)
        # A narrow bin's area is a small difference of large sums.
        with jax.enable_x64(True):
            wide, edges = cast_floats((self, bins.edges), jnp.float64)
            areas = wide.values * wide._widths()
            before = (jnp.cumsum(areas, axis=1) - areas)[:, cell]
            integral = before + wide.values[:, cell] * (edges - wide.time[cell])
            means = safe_divide(jnp.diff(integral), jnp.diff(edges), jnp.diff(edges) > 0)
            return means.astype(self.time.dtype)

    def _widths(self) -> Column:
        return jnp.diff(self.time, append=self.time[-1])


def process(residuals: Outcomes, curve_weights: Float[Array, "q n"], *, paper: bool) -> Process:
    """With the `paper`'s weights `d`, or else the derivative along the weights `1 + εd`."""
    cells = sorted_cells(residuals)
    table = risk_table(cells, residuals)
    total = lax.stop_gradient(residuals.weights.sum())
    at_risk = table.at_risk
    if residuals.entry is not None:
        # The criterion squares the curves' noise, so early events get less weight well beyond the
        # thin risk sets. Lowering theirs alone costs about 7% in error under heavy truncation.
        floor = jnp.minimum(_FLOOR * total, largest_from_here(lax.stop_gradient(at_risk)))
        at_risk = jnp.where(at_risk >= floor, at_risk, floor)
    survival = _ended(survival_after(safe_divide(table.events, at_risk, at_risk > 0)), table)

    def linearised(d: Rows) -> Column:
        excess = cells.exit.tally(residuals.event_weights * d, cells.size)
        excess -= table.hazard * cells.at_risk(residuals.weights * d)
        return survival * jnp.cumsum(
            safe_divide(excess, at_risk - table.events, at_risk > table.events)
        )

    def printed(d: Rows) -> Column:
        own = weighted_table(cells, residuals, d)
        hazard = own.hazard * safe_divide(table.at_risk, at_risk, at_risk > 0)
        weights = lax.stop_gradient(residuals.weights) / total
        size = matmul(weights, d) / jnp.sqrt(matmul(weights, d**2))
        return size * (survival - _ended(survival_after(hazard), own))

    values = jnp.sqrt(residuals.row_count) * lax.map(
        printed if paper else linearised, curve_weights
    )
    first = jnp.where(residuals.event, residuals.y, jnp.inf).min()
    events = jnp.where(residuals.event, residuals.y, first)
    time = lax.cummax(jnp.full_like(survival, first).at[cells.exit.cell].max(events))
    return Process(time, survival, table.events > 0, values)


def weighted_table(cells: Cells, outcomes: Outcomes, d: Rows) -> RiskTable:
    return risk_table(cells, replace(outcomes, weights=outcomes.weights * d, frequency=False))


def whitened(columns: Float[Array, "q n"], outcomes: Outcomes) -> Float[Array, "q n"]:
    """Uncorrelated columns of variance 1. Directions with no variance become zeros."""
    shares = Centring.ROWS.shares(outcomes)
    columns, _ = centred(columns, shares)
    variances, axes = jnp.linalg.eigh(matmul(columns * shares, columns.T))
    varies = variances > epsilon(columns) ** (2 / 3)
    return matmul((axes * varies / jnp.sqrt(jnp.where(varies, variances, 1))).T, columns)


def _ended(survival: Column, table: RiskTable) -> Column:
    """The paper sets each curve to zero from its own last jump on."""
    place = jnp.arange(survival.size)
    return jnp.where(place < jnp.where(table.events > 0, place, 0).max(), survival, 0)
