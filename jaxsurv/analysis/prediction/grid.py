"""Moves a curve's steps onto a regular grid, for saving.

A step lies at one row's own residual, from which that row's time and covariates can be worked out.
"""

from dataclasses import replace

import numpy as np

from jaxsurv import core
from jaxsurv.analysis.prediction.baseline import Baseline, Perturbations
from jaxsurv.design.columns import Floats

_CELLS = 1000  # to the steps' interquartile range, at least
_LARGE = 0.2  # in rough standard errors of the curve
_CROWDED = 4  # steps
_MOST_HALVINGS = 6


def on_grid(
    base: Baseline, drawn: Perturbations | None, events: int
) -> tuple[Baseline, Perturbations | None]:
    if base.on_grid:
        return base, drawn
    curve, spacing = base.curve, _spacing(base.curve)
    residuals, levels = _steps(
        np.asarray(curve.residuals), np.asarray(curve.levels), spacing, events
    )
    start, end = _below(np.array([curve.start, curve.end]), spacing) + np.array([-spacing, spacing])
    moved = core.ResidualCurve(*map(np.array, (residuals, levels, start, end)))  # type: ignore[arg-type]
    if drawn is not None:
        # In the order drawn, the seed would give each replicate's weights, and so rows' influences.
        order = np.argsort(drawn.moves[:, 0])
        drawn = replace(drawn, moves=drawn.moves[order], changes=drawn.changes[order])
        drawn = replace(drawn, grid=_below(drawn.grid, spacing), knots=_below(drawn.knots, spacing))
    return Baseline(base.centre, moved, on_grid=True), drawn


def _spacing(curve: core.ResidualCurve) -> float:
    """A power of two, so that it too says nothing of a row."""
    quartiles = np.quantile(np.append(curve.residuals, curve.end), [0.25, 0.75])
    return float(2 ** np.floor(np.log2((np.ptp(quartiles) or 1) / _CELLS)))


def _below(values: Floats, spacing: Floats | float) -> Floats:
    return np.floor(values / spacing) * spacing


def _steps(residuals: Floats, levels: Floats, spacing: float, events: int) -> tuple[Floats, Floats]:
    """A cell's fall is shared between its two ends, which halves the worst error.

    A large fall is a tie, most often asked about at its very time, so it all comes at the cell's
    start. If it is made of many steps instead, the cell is halved: no one row then stands out.
    """
    widths = np.full(residuals.size, spacing)
    for _ in range(1 + _MOST_HALVINGS):
        low, first, counts = np.unique(_below(residuals, widths), True, return_counts=True)
        high = low + widths[first]
        before, after = np.append(1, levels)[first], levels[first + counts - 1]
        middle = (before + after) / 2
        large = before - after > _LARGE * np.sqrt(middle * (1 - middle) / events)
        widths[np.repeat(large & (counts >= _CROWDED), counts)] /= 2
    places = np.column_stack([low, high]).ravel()
    heights = np.column_stack([np.where(large, after, middle), after]).ravel()
    last_there = np.diff(places, append=np.inf) > 0
    falls = np.diff(heights[last_there], prepend=1) < 0
    return places[last_there][falls], heights[last_there][falls]
