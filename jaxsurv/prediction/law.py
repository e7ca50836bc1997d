"""All that a fit needs in order to predict, in NumPy, and how it is made from the rows."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from jaxsurv import core
from jaxsurv.compute import in_64_bits, once
from jaxsurv.core.inference import predictive
from jaxsurv.design.columns import Floats
from jaxsurv.progress import in_blocks, joined
from jaxsurv.regression.model import Model

_REPLICATES = 199
_GRID = 100
_MOST_STEPS = 4096  # in a perturbed curve
_DIGITS = 4


@dataclass(frozen=True)
class Baseline:
    """The curve of `y - (x - centre) @ coef`, with a place for each step and no others."""

    centre: Floats
    curve: core.ResidualCurve


@dataclass(frozen=True)
class Perturbations:
    """For each of many random weightings of the rows, the change in the slopes and in the curve.

    Attributes:
        moves: The change in the slopes.
        grid: Residuals, in rising order.
        changes: The change in the curve there.
    """

    moves: Floats
    grid: Floats
    changes: Floats

    def curves(self, smooth: core.ResidualCurve) -> list[core.ResidualCurve]:
        def moved(change: Floats) -> Any:
            levels = smooth.levels + np.interp(smooth.residuals, self.grid, change)
            return np.minimum.accumulate(np.clip(levels, 0, 1))

        return [replace(smooth, levels=moved(change)) for change in self.changes]


def smoothed(curve: core.ResidualCurve) -> core.ResidualCurve:
    """The curve without its chance wiggles, and level past its end.

    A change of slope slides a row along the curve. Over wiggles that would count their noise twice.
    """
    steps = len(curve.levels)
    knots, kept = _evenly(steps, 2 + int(np.sqrt(steps))), _evenly(steps, _MOST_STEPS)
    residuals = curve.residuals[kept]
    levels: Any = np.interp(residuals, curve.residuals[knots], curve.levels[knots])
    endless: Any = np.array(np.inf)
    return replace(curve, residuals=residuals, levels=levels, end=endless)


def baseline(model: Model) -> Baseline:
    centre, curve = once(
        predictive.fitted_curve, model.fit.coef, model.sample, rows=len(model.sample.y)
    )
    steps = np.diff(curve.levels, prepend=1) < 0
    return Baseline(
        centre, replace(curve, residuals=curve.residuals[steps], levels=curve.levels[steps])
    )


def perturbations(model: Model, curve: core.ResidualCurve) -> Perturbations | None:
    """None if the fit has no measure of its slopes' error."""
    found = _moves(model)
    if found is None:
        return None
    numbers, moves = found
    kept = _evenly(len(curve.levels), _GRID)
    grid = np.asarray(curve.residuals[kept])

    def levels(block: Any) -> Any:
        key, chosen = jax.random.key(model.seed), (numbers[block], moves[block])
        return predictive.perturbed_levels(
            key, chosen, model.fit.coef, model.sample, np.resize(grid, _GRID), model.scheme
        )

    blocks = in_blocks(levels, len(numbers), work=len(model.sample.y), label="Intervals")
    changes = joined(blocks, len(numbers))[:, : len(grid)] - np.asarray(curve.levels[kept])
    sound = np.isfinite(changes).all(axis=1)
    return Perturbations(moves[sound], grid, _rounded(changes[sound]))


def _moves(model: Model) -> tuple[Any, Floats] | None:
    """The replicates' numbers, and how their weights move the slopes."""
    fit, replicates = model.fit, model.replicates
    if model.cov is None:
        return None
    if fit.influence is None:
        assert replicates is not None
        numbers = np.flatnonzero(replicates.converged)[:_REPLICATES].astype(np.int32)
        return numbers, replicates.coef[numbers] - np.asarray(fit.coef)
    numbers = np.arange(_REPLICATES, dtype=np.int32)
    moves = in_64_bits(
        lambda: predictive.linear_moves(
            jax.random.key(model.seed), numbers, fit.influence, model.sample, model.scheme
        )
    )
    # So that they carry the reported errors, with any allowance for a small sample.
    return numbers, moves * np.sqrt(np.diag(model.cov)) / moves.std(axis=0, ddof=1)


def _evenly(size: int, most: int) -> Any:
    return np.linspace(0, size - 1, min(size, most)).round().astype(int)


def _rounded(changes: Floats) -> Floats:
    """Further digits are noise, and would triple the size of a saved fit."""
    largest = np.abs(changes).max(initial=1e-12)
    return changes.round(_DIGITS - int(np.ceil(np.log10(largest))))
