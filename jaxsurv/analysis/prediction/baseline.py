"""All that a fit needs in order to predict, in NumPy, and how it is made from the rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxsurv import core
from jaxsurv.analysis.context import FitContext
from jaxsurv.analysis.prediction.grid import Grid
from jaxsurv.core.inference import predictive
from jaxsurv.design.columns import Floats
from jaxsurv.runtime.parallel import in_blocks
from jaxsurv.runtime.programs import run

_REPLICATES = 199
_GRID = 100
_DIGITS = 4
_ROUNDING = 1e-13  # a running sum can fall by nearly this share of itself where there is no event


@dataclass(frozen=True)
class Baseline:
    """The curve of `y - (x - centre) @ coef`, with a place for each step and no others."""

    centre: Floats
    curve: core.ResidualCurve
    on_grid: bool = False  # whether its steps have been moved off the rows' own residuals

    def moved_to(self, grid: Grid) -> "Baseline":
        curve = self.curve
        ends = grid.below(curve.start) - grid.spacing, grid.below(curve.end) + grid.spacing
        moved = core.ResidualCurve(*grid.steps(curve.residuals, curve.levels), *ends)
        return self if self.on_grid else Baseline(self.centre, moved, on_grid=True)


@dataclass(frozen=True)
class Perturbations:
    """For each of many random weightings of the rows, the change in the slopes and in the curve."""

    moves: Floats  # the change in the slopes
    grid: Floats  # residuals, in rising order
    changes: Floats  # the change in the curve there
    # The steps of the smoothed curve, to which a change is added.
    smooth_residuals: Floats
    smooth_levels: Floats
    on_grid: bool = False

    def moved_to(self, grid: Grid) -> "Perturbations":
        # In the order drawn, the seed would give each replicate's weights, and so rows' influences.
        order, smooth = np.argsort(self.moves[:, 0]), (self.smooth_residuals, self.smooth_levels)
        drawn = self.moves[order], grid.below(self.grid), self.changes[order]
        return self if self.on_grid else Perturbations(*drawn, *grid.steps(*smooth), on_grid=True)


def baseline(context: FitContext) -> Baseline:
    coef = context.widened(context.fit.coef)
    centre, curve = run(predictive.fitted_curve, coef, context.wide_sample, rows=context.rows)
    steps = curve.levels < (1 - _ROUNDING) * np.append(1, curve.levels[:-1])
    steps &= np.isfinite(curve.residuals)
    curve = replace(curve, residuals=curve.residuals[steps], levels=curve.levels[steps])
    return Baseline(np.asarray(centre)[: len(context.fit.coef)], curve)


def perturbations(context: FitContext, curve: core.ResidualCurve) -> Perturbations | None:
    """None if the fit has no measure of its slopes' error."""
    found = _moves(context)
    if found is None:
        return None
    numbers, moves = found
    kept = predictive.evenly(len(curve.levels), _GRID)
    grid = np.asarray(curve.residuals[kept])
    fixed = context.widened(context.fit.coef), context.wide_sample, np.resize(grid, _GRID)
    settings: Any = {"rows": context.rows, "scheme": context.uncertainty.scheme}

    def levels(block: Any) -> Any:
        chosen = numbers[block], context.widened(moves[block])
        return run(predictive.perturbed_levels, context.key, chosen, *fixed, **settings)

    curves = in_blocks(levels, len(numbers), work=context.rows, label="Intervals")
    changes = curves[:, : len(grid)] - np.asarray(curve.levels[kept])
    valid = np.isfinite(changes).all(axis=1)
    drawn = Perturbations(moves[valid], grid, _rounded(changes[valid]), *smooth_steps(curve))
    return drawn.moved_to(Grid.of(curve, context.cohort.events))  # so that saving changes nothing


def smooth_steps(curve: core.ResidualCurve) -> tuple[Any, Any]:
    smooth = predictive.smoothed(curve)
    return smooth.residuals, smooth.levels


def _moves(context: FitContext) -> tuple[Any, Floats] | None:
    """The replicates' numbers, and how their weights move the slopes."""
    fit, replicates = context.fit, context.replicates
    if context.cov is None:
        return None
    if fit.influence is None:
        assert replicates is not None
        numbers = np.flatnonzero(replicates.refits.converged)[:_REPLICATES].astype(np.int32)
        return numbers, np.asarray(replicates.refits.coef)[numbers] - np.asarray(fit.coef)
    numbers = np.arange(_REPLICATES, dtype=np.int32)
    arguments = context.key, numbers, context.widened(fit.influence), context.wide_sample
    wide = run(
        predictive.linear_moves, *arguments, rows=context.rows, scheme=context.uncertainty.scheme
    )
    moves = np.asarray(wide)[:, : len(fit.coef)]
    # Rescaled to the reported standard errors, which include any allowance for a small sample.
    return numbers, moves * np.sqrt(np.diag(context.cov)) / moves.std(axis=0, ddof=1)


def _rounded(changes: Floats) -> Floats:
    """Further digits are noise, and would triple the size of a saved fit."""
    largest = np.abs(changes).max(initial=1e-12)
    return changes.round(_DIGITS - int(np.ceil(np.log10(largest))))
