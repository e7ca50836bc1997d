"""The residuals' covariate-weighted curves, and `V`, their distance from the unweighted one."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.estimators.min_distance.curves import weighted_table
from jaxsurv.core.estimators.min_distance.measure import Integrator, increments
from jaxsurv.core.models.centring import Centring, centred
from jaxsurv.core.models.linear import linear_residuals
from jaxsurv.core.models.problem import Problem
from jaxsurv.core.numerics import cast_floats, differences, epsilon, matmul, safe_divide
from jaxsurv.core.risk.binned import NORMAL_IQR
from jaxsurv.core.risk.sorted import sorted_cells
from jaxsurv.core.risk.table import Cells, RiskTable, risk_table, survival_after
from jaxsurv.core.risk.thin import largest_from_here
from jaxsurv.core.shapes import Column, Count, Rows, Scalar, Vector

_FLOOR = 0.2  # as a share of the sample: the least that an early risk set counts as
_MOST_BINS = 256
# The half-step, in residual scales times events^(-1/4). With a shorter one, noise inflates the
# derivative, and the standard errors come out too small.
_STEP = 1.4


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

    def distance(self, measure: Integrator) -> Scalar:
        """Criterion (11) or (23)."""
        masses = increments(measure.cumulative(self.time, self.survival))
        return (self.values[:, :-1] ** 2 * masses).sum()

    def bins(self, measure: Integrator) -> Bins:
        """One for each gap between events, or for a run of gaps if there are many."""
        passed = jnp.cumsum(self.has_event)
        gaps, size = passed[-1] - 1, min(_MOST_BINS, self.time.size)
        wanted = jnp.minimum(jnp.round(jnp.arange(size + 1) * jnp.maximum(1, gaps / size)), gaps)
        cell = jnp.searchsorted(passed, wanted.astype(passed.dtype) + 1)
        edges = self.time[cell]
        weights = increments(measure.cumulative(self.time, self.survival)[cell])
        last = jnp.minimum(gaps, size)
        scale = (edges[last - last // 4] - edges[last // 4]) / NORMAL_IQR
        middles = (wanted[:-1] + wanted[1:]).astype(passed.dtype) // 2
        return Bins(edges, weights, scale, jnp.searchsorted(passed, middles + 1))

    def means(self, bins: Bins) -> Float[Array, "q bins"]:
        """The mean of `V` over each bin, which may come from other slopes."""
        cell = jnp.maximum(jnp.searchsorted(self.time, bins.edges, side="right") - 1, 0)
        # A narrow bin's area is a small difference of large sums.
        with jax.enable_x64(True):
            wide, edges = cast_floats((self, bins.edges), jnp.float64)
            areas = wide.values * jnp.diff(wide.time, append=wide.time[-1])
            before = (jnp.cumsum(areas, axis=1) - areas)[:, cell]
            integral = before + wide.values[:, cell] * (edges - wide.time[cell])
            means = safe_divide(jnp.diff(integral), jnp.diff(edges))
            return means.astype(self.time.dtype)


def process(residuals: Outcomes, curve_weights: Float[Array, "q n"], *, paper: bool) -> Process:
    """With the `paper`'s weights `d`, or else the derivative along the weights `1 + εd`."""
    cells = sorted_cells(residuals)
    table = risk_table(cells, residuals)
    weights, sizes = residuals.weights, table.at_risk
    if residuals.fixed_copies:  # an influence ignores the scaling, as V has mean 0 under any
        weights, sizes = lax.stop_gradient((weights, sizes))
    total, at_risk = weights.sum(), table.at_risk
    if residuals.entry is not None:
        # The criterion squares the curves' noise, so early events get less weight well beyond the
        # thin risk sets. Lowering theirs alone costs about 7% in error under heavy truncation.
        floor = jnp.minimum(_FLOOR * total, largest_from_here(sizes))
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
        return curve_scale(d, weights) * (survival - _ended(survival_after(hazard), own))

    values = jnp.sqrt(residuals.row_count) * lax.map(
        printed if paper else linearised, curve_weights
    )
    first = jnp.where(residuals.event, residuals.y, jnp.inf).min()
    events = jnp.where(residuals.event, residuals.y, first)
    time = lax.cummax(jnp.full_like(survival, first).at[cells.exit.cell].max(events))
    return Process(time, survival, values, cells, table, per_survivor)


def curve_scale(d: Rows, weights: Rows) -> Scalar:
    """`s / τ` of (6), over the root of the number of rows."""
    squares = matmul(weights, d**2) * weights.sum()
    return matmul(weights, d) / jnp.sqrt(jnp.where(squares > 0, squares, 1))


def whitened(columns: Float[Array, "q n"], outcomes: Outcomes) -> Float[Array, "q n"]:
    """Uncorrelated columns of variance 1. Directions with no variance become zeros."""
    shares = Centring.ROWS.shares(outcomes)
    columns, _ = centred(columns, shares)
    variances, axes = jnp.linalg.eigh(lax.stop_gradient(matmul(columns * shares, columns.T)))
    varies = variances > epsilon(columns) ** (2 / 3)
    white = matmul((axes * varies / jnp.sqrt(jnp.where(varies, variances, 1))).T, columns)
    # Eigenvectors have no derivative where variances tie. This factor is the identity, and has one.
    factor = jnp.linalg.cholesky(matmul(white * shares, white.T) + jnp.diag(~varies))
    return matmul(
        solve_triangular(factor, jnp.eye(len(factor), dtype=factor.dtype), lower=True), white
    )


def last_jump(table: RiskTable) -> Count:
    return jnp.where(table.events > 0, jnp.arange(table.events.size), 0).max()


def _ended(survival: Column, table: RiskTable) -> Column:
    """The paper sets each curve to zero from its own last jump on."""
    return jnp.where(jnp.arange(survival.size) < last_jump(table), survival, 0)


class Curves(eqx.Module):
    """A sample's process at any slopes."""

    problem: Problem
    curve_weights: Float[Array, "q n"]
    paper: bool = eqx.field(static=True, default=False)

    def at(self, coef: Vector, weights: Rows | None = None) -> Process:
        residuals = self.problem.residuals(coef)
        residuals = residuals if weights is None else residuals.perturbed(weights)
        return process(residuals, self.curve_weights, paper=self.paper)

    def as_given(self, slopes: Vector) -> Process:
        """From the covariates as the user gave them, because centring's rounding breaks ties."""
        residuals = linear_residuals(slopes, self.problem.x, self.problem.outcomes)
        return process(residuals, self.curve_weights, paper=self.paper)

    def origin(self, coef: Vector) -> Scalar | float:
        """How far the residuals of `at` lie above those of `as_given`."""
        return self.problem.model.level(coef, self.problem.outcomes)

    def stacked(self, bins: Bins, coef: Vector, weights: Rows | None = None) -> Float[Array, " m"]:
        return bins.stack(self.at(coef, weights).means(bins))

    def jacobian(self, bins: Bins, coef: Vector) -> Float[Array, "p m"]:
        """The derivative of `stacked` along the whitened directions."""
        step = _STEP * bins.scale * self.problem.outcomes.event_count**-0.25
        directions = self.problem.whitening.directions
        return differences(partial(self.stacked, bins), coef, step, directions)
