"""The residuals' covariate-weighted curves, and `V`, their distance from the unweighted one."""

from dataclasses import replace
from functools import partial
from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.data.sample import Sample, unpack
from jaxsurv.core.models.centring import Centring, centred
from jaxsurv.core.models.problem import Problem
from jaxsurv.core.numerics import cast_floats, differences, epsilon, matmul, nan_unless, safe_divide
from jaxsurv.core.risk.sorted import exit_cells, sorted_cells
from jaxsurv.core.risk.table import Cells, RiskTable, risk_table, survival_after
from jaxsurv.core.risk.thin import largest_from_here
from jaxsurv.core.shapes import Column, Rows, Scalar, Vector
from jaxsurv.core.tracing import compiled

Measure = Literal["lebesgue", "estimated"]

_FLOOR = 0.2  # as a share of the sample: the least that an early risk set counts as
_MOST_BINS = 256
# The half-step, in residual scales times events^(-1/4). With a shorter one, noise inflates the
# derivative, and the standard errors come out too small.
_STEP = 1.4


class WeightedCurves(eqx.Module):
    """Step functions on common times.

    Attributes:
        time: The distinct exit times, rising. Places left over come last, and hold +inf.
        survival: A column for each column of weights.
    """

    time: Rows
    survival: Float[Array, "n k"]


@compiled()
def generalised_product_limit(
    y: ArrayLike, event: ArrayLike, weights: ArrayLike, *, entry: ArrayLike | None = None
) -> WeightedCurves:
    """Equation (3): a product-limit curve for each column of `weights`, `(n, k)`, from one sort.

    Returns:
        The curves on their common times. NaN if a weight is negative or a row is invalid.
    """
    weights = jnp.reshape(weights, (len(jnp.asarray(weights)), -1))
    used = (weights != 0).any(axis=1)
    columns, outcomes = unpack(Sample(weights, y, event, entry=entry, weights=used))
    cells = sorted_cells(outcomes)
    time, kept = exit_cells(cells, outcomes)
    curves = lax.map(lambda d: survival_after(weighted_table(cells, outcomes, d).hazard), columns)
    survival = nan_unless(outcomes.valid & (columns >= 0).all(), curves[:, kept].T)
    return WeightedCurves(jnp.where(kept >= 0, time[kept], jnp.inf), survival)


class Bins(eqx.Module):
    """Intervals between events, with their weight in the criterion and the events' spread."""

    edges: Float[Array, " edges"]
    weights: Float[Array, " bins"]
    scale: Scalar
    middles: Int[Array, " bins"]  # the cell of each one's middle event

    def stack(self, values: Float[Array, "q bins"]) -> Float[Array, " m"]:
        """A vector whose squared length is about the distance: one curve after another."""
        return (values * jnp.sqrt(self.weights)).ravel()


class Process(eqx.Module):
    """`V`, a step function that is zero before the first event and from the last one on."""

    time: Column  # the latest event in or before each cell, or else the first
    survival: Column  # the plain curve
    values: Float[Array, "q cells"]
    cells: Cells
    table: RiskTable
    per_survivor: Column  # what an event's excess is multiplied by, in the linearised curves

    @property
    def has_event(self) -> Bool[Array, " cells"]:
        return self.table.events > 0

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
        scale = (edges[last - last // 4] - edges[last // 4]) / 1.35
        middles = (wanted[:-1] + wanted[1:]).astype(passed.dtype) // 2
        return Bins(edges, weights, scale, jnp.searchsorted(passed, middles + 1))

    def means(self, bins: Bins) -> Float[Array, "q bins"]:
        """The mean of `V` over each bin, which may come from other slopes."""
        cell = jnp.maximum(jnp.searchsorted(self.time, bins.edges, side="right") - 1, 0)
        # A narrow bin's area is a small difference of large sums.
        with jax.enable_x64(True):
            wide, edges = cast_floats((self, bins.edges), jnp.float64)
            areas = wide.values * wide._widths()
            before = (jnp.cumsum(areas, axis=1) - areas)[:, cell]
            integral = before + wide.values[:, cell] * (edges - wide.time[cell])
            means = safe_divide(jnp.diff(integral), jnp.diff(edges))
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
    survival = _ended(survival_after(safe_divide(table.events, at_risk)), table)
    per_survivor = safe_divide(jnp.ones_like(at_risk), at_risk - table.events)

    def linearised(d: Rows) -> Column:
        excess = cells.exit.tally(residuals.event_weights * d, cells.size)
        excess -= table.hazard * cells.at_risk(residuals.weights * d)
        return survival * jnp.cumsum(excess * per_survivor)

    def printed(d: Rows) -> Column:
        own = weighted_table(cells, residuals, d)
        hazard = own.hazard * safe_divide(table.at_risk, at_risk)
        weights = lax.stop_gradient(residuals.weights) / total
        size = matmul(weights, d) / jnp.sqrt(matmul(weights, d**2))
        return size * (survival - _ended(survival_after(hazard), own))

    values = jnp.sqrt(residuals.row_count) * lax.map(
        printed if paper else linearised, curve_weights
    )
    first = jnp.where(residuals.event, residuals.y, jnp.inf).min()
    events = jnp.where(residuals.event, residuals.y, first)
    time = lax.cummax(jnp.full_like(survival, first).at[cells.exit.cell].max(events))
    return Process(time, survival, values, cells, table, per_survivor)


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


class Curves(eqx.Module):
    """A sample's process at any slopes."""

    problem: Problem
    curve_weights: Float[Array, "q n"]
    paper: bool = eqx.field(static=True, default=False)

    def at(self, coef: Vector, weights: Rows | None = None) -> Process:
        residuals = self.problem.residuals(coef)
        residuals = residuals if weights is None else residuals.reweighted(weights)
        return process(residuals, self.curve_weights, paper=self.paper)

    def stacked(self, bins: Bins, coef: Vector, weights: Rows | None = None) -> Float[Array, " m"]:
        return bins.stack(self.at(coef, weights).means(bins))

    def jacobian(self, bins: Bins, coef: Vector) -> Float[Array, "p m"]:
        """The derivative of `stacked` along the whitened directions."""
        step = _STEP * bins.scale * self.problem.outcomes.event_count**-0.25
        directions = self.problem.whitening.directions
        return differences(partial(self.stacked, bins), coef, step, directions)
