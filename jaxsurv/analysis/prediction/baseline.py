"""All that a fit needs in order to predict, in NumPy, and how it is made from the rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxsurv import core
from jaxsurv.analysis.context import FitContext
from jaxsurv.core.inference import predictive
from jaxsurv.design.columns import Floats
from jaxsurv.runtime.parallel import in_blocks
from jaxsurv.runtime.programs import in_64_bits, run_unoptimised

_REPLICATES = 199
_GRID = 100
_DIGITS = 4


@dataclass(frozen=True)
class Baseline:
    """The curve of `y - (x - centre) @ coef`, with a place for each step and no others."""

    centre: Floats
    curve: core.ResidualCurve


@dataclass(frozen=True)
class Perturbations:
    """For each of many random weightings of the rows, the change in the slopes and in the curve."""

    moves: Floats  # the change in the slopes
    grid: Floats  # residuals, in rising order
    changes: Floats  # the change in the curve there


def baseline(context: FitContext) -> Baseline:
    centre, curve = run_unoptimised(
        predictive.fitted_curve, context.fit.coef, context.sample, rows=len(context.sample.y)
    )
    steps = np.diff(curve.levels, prepend=1) < 0
    return Baseline(
        centre, replace(curve, residuals=curve.residuals[steps], levels=curve.levels[steps])
    )


def perturbations(context: FitContext, curve: core.ResidualCurve) -> Perturbations | None:
    """None if the fit has no measure of its slopes' error."""
    found = _moves(context)
    if found is None:
        return None
    numbers, moves = found
    kept = predictive.evenly(len(curve.levels), _GRID)
    grid = np.asarray(curve.residuals[kept])

    def levels(block: Any) -> Any:
        chosen, points = (numbers[block], moves[block]), np.resize(grid, _GRID)
        return predictive.perturbed_levels(
            context.key,
            chosen,
            context.fit.coef,
            context.sample,
            points,
            context.uncertainty.scheme,
        )

    curves = in_blocks(levels, len(numbers), work=len(context.sample.y), label="Intervals")
    changes = curves[:, : len(grid)] - np.asarray(curve.levels[kept])
    valid = np.isfinite(changes).all(axis=1)
    return Perturbations(moves[valid], grid, _rounded(changes[valid]))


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
    moves = in_64_bits(
        lambda: predictive.linear_moves(
            context.key, numbers, fit.influence, context.sample, context.uncertainty.scheme
        )
    )
    # Rescaled to the reported standard errors, which include any allowance for a small sample.
    return numbers, moves * np.sqrt(np.diag(context.cov)) / moves.std(axis=0, ddof=1)


def _rounded(changes: Floats) -> Floats:
    """Further digits are noise, and would triple the size of a saved fit."""
    largest = np.abs(changes).max(initial=1e-12)
    return changes.round(_DIGITS - int(np.ceil(np.log10(largest))))
