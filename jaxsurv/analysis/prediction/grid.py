"""A regular grid for a curve's steps, so that the curve can be saved.

A step lies at one row's own residual, from which that row's time and covariates can be worked out.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from jaxsurv.design.columns import Floats, Mask

_CELLS = 1000  # to the steps' interquartile range, at least
# Falls within one cell, in rough standard errors of the curve.
_SLIGHT = 0.05
_LARGE = 0.2
_CROWDED = 3  # steps
_MOST_HALVINGS = 6


class Grid(NamedTuple):
    """Its spacing, and the cells that hold a step."""

    spacing: float
    low: Floats
    high: Floats
    large: Mask  # whether the curve falls far there

    @classmethod
    def of(cls, curve: Any, events: int) -> Self:
        """A crowded cell is halved unless its fall is slight: no one row stands out there."""
        quartiles = np.quantile(np.append(curve.residuals, curve.end), [0.25, 0.75])
        # A power of two, so that it too says nothing of a row.
        spacing = 2 ** np.floor(np.log2((np.ptp(quartiles) or 1) / _CELLS))
        widths = np.full(curve.residuals.size, spacing)
        for _ in range(1 + _MOST_HALVINGS):
            places = _below(curve.residuals, widths)
            low, first, counts = np.unique(places, return_index=True, return_counts=True)
            before, after = np.append(1, curve.levels)[[first, first + counts]]
            middle = (before + after) / 2
            fall = (before - after) / np.sqrt(middle * (1 - middle) / events)
            grid = cls(spacing, low, low + widths[first], fall > _LARGE)
            widths[np.repeat((fall > _SLIGHT) & (counts >= _CROWDED), counts)] /= 2
        return grid

    def below(self, values: Any) -> Any:
        return _below(values, self.spacing)

    def steps(self, residuals: Any, levels: Any) -> tuple[Any, Any]:
        """A cell's fall is shared between its two ends, which halves the worst error.

        A large fall may be a tie, most often asked about at its very time, so all of it is first.
        """
        before, after = np.append(1, levels)[np.searchsorted(residuals, [self.low, self.high])]
        places = np.column_stack([self.low, self.high]).ravel()
        heights = np.column_stack(
            [np.where(self.large, after, (before + after) / 2), after]
        ).ravel()
        last_there = np.diff(places, append=np.inf) > 0
        falls = np.diff(heights[last_there], prepend=1) < 0
        return places[last_there][falls], heights[last_there][falls]


def _below(values: Any, spacing: Any) -> Any:
    return np.floor(values / spacing) * spacing
