"""All that a fit needs in order to predict, in NumPy. It holds no row."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxsurv import core
from jaxsurv.analysis.prediction.grid import Grid
from jaxsurv.analysis.prediction.strata import Label
from jaxsurv.core.inference import predictive
from jaxsurv.design.columns import Floats


@dataclass(frozen=True)
class Baseline:
    """The residuals' curves, with a place for each step and no others.

    There is one, or else one for each of `strata`. The covariates are measured from `centre`, and
    under a changing scale the times from `pivot`.
    """

    centre: Floats
    curves: tuple[core.ResidualCurve, ...]
    # Of each curve, for its grid. None once the steps have been moved off the rows' own residuals.
    events: tuple[int, ...] | None
    strata: tuple[Label, ...] = ()
    pivot: float = 0.0

    @cached_property
    def grids(self) -> list[Grid]:
        assert self.events is not None
        return [Grid.of(*pair) for pair in zip(self.curves, self.events, strict=True)]

    def gridded(self) -> "Baseline":
        if self.events is None:
            return self
        return replace(self, curves=tuple(map(_moved, self.curves, self.grids)), events=None)


def _moved(curve: core.ResidualCurve, grid: Grid) -> core.ResidualCurve:
    ends = grid.below(curve.start) - grid.spacing, grid.below(curve.end) + grid.spacing
    return core.ResidualCurve(*grid.steps(curve.residuals, curve.levels), *ends)


@dataclass(frozen=True)
class CurveChanges:
    """How one curve changes with each of many random weightings of the rows."""

    grid: Floats  # residuals, in rising order
    changes: Floats  # the change in the curve there
    # The steps of the smoothed curve, to which a change is added.
    smooth_residuals: Floats
    smooth_levels: Floats

    @classmethod
    def of(cls, curve: core.ResidualCurve, grid: Floats, changes: Floats) -> "CurveChanges":
        smooth: Any = predictive.smoothed(curve)
        return cls(grid, changes, smooth.residuals, smooth.levels)

    @cached_property
    def curves(self) -> tuple[core.ResidualCurve, list[core.ResidualCurve]]:
        """The smoothed curve, and each weighting's."""
        steps: Any = map(np.asarray, (self.smooth_residuals, self.smooth_levels, -np.inf, np.inf))
        smooth = core.ResidualCurve(*steps)
        return smooth, [predictive.perturbed(smooth, self.grid, one) for one in self.changes]


@dataclass(frozen=True)
class Perturbations:
    """For each of many random weightings of the rows, the change in the slopes and the curves."""

    moves: Floats
    curves: tuple[CurveChanges | None, ...]  # None for a curve whose error is not known
    on_grid: bool = False

    def gridded(self, base: Baseline) -> "Perturbations":
        if self.on_grid:
            return self
        # In the order drawn, the seed would give each replicate's weights, and so rows' influences.
        order = np.argsort(self.moves[:, 0])

        def moved(one: CurveChanges | None, grid: Grid) -> CurveChanges | None:
            if one is None:
                return None
            smooth = grid.steps(one.smooth_residuals, one.smooth_levels)
            return CurveChanges(grid.below(one.grid), one.changes[order], *smooth)

        curves = tuple(map(moved, self.curves, base.grids))
        return Perturbations(self.moves[order], curves, on_grid=True)
