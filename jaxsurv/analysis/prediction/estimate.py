"""Makes a fit's baseline and its perturbations from the rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxsurv import core
from jaxsurv.analysis.context import FitContext
from jaxsurv.analysis.prediction.baseline import Baseline, CurveChanges, Perturbations
from jaxsurv.analysis.prediction.strata import (
    FEWEST_EVENTS,
    Stratified,
    labels_of,
    stratum_curves,
)
from jaxsurv.core.inference import predictive
from jaxsurv.core.inference.predictive import Hazards
from jaxsurv.design.columns import Floats
from jaxsurv.runtime.parallel import in_blocks
from jaxsurv.runtime.programs import run

_REPLICATES = 199
_GRID = 100
# Many strata share out these points, and keep fewer digits, so that a saved fit stays small.
_POINTS_IN_ALL = 2000
_LEAST_GRID = 16
_DIGITS = 4
_FEWER_DIGITS = 2
_ROUNDING = 1e-13  # a running sum can fall by nearly this share of itself where there is no event


@dataclass(frozen=True, eq=False)
class FromRows:
    """Each part is made when first needed, as few fits are asked to predict."""

    context: FitContext

    @property
    def baseline(self) -> Baseline:
        return self._fitted[0]

    @cached_property
    def perturbations(self) -> Perturbations | None:
        """None if the fit has no measure of its slopes' error, or no curve."""
        context, (base, stratified) = self.context, self._fitted
        if context.cov is None or not base.curves:
            return None
        numbers, moves = _moves(context)
        size = int(np.clip(_POINTS_IN_ALL // len(base.curves), _LEAST_GRID, _GRID))
        kept = [predictive.evenly(len(curve.levels), size) for curve in base.curves]
        grids = [np.asarray(c.residuals[own]) for c, own in zip(base.curves, kept, strict=True)]
        padded = np.array([np.pad(grid, (0, size - len(grid)), "edge") for grid in grids])
        levels = self._levels(numbers, moves, padded)
        valid = np.isfinite(levels).all(axis=(1, 2))
        known = [True] if stratified is None else _have_several_clusters(context, stratified)

        def changes(place: int) -> CurveChanges:
            curve, own = base.curves[place], kept[place]
            found = levels[valid, place, : len(own)] - np.asarray(curve.levels[own])
            digits = _DIGITS if size == _GRID else _FEWER_DIGITS
            return CurveChanges.of(curve, grids[place], _rounded(found, digits))

        curves = tuple(changes(place) if one else None for place, one in enumerate(known))
        return Perturbations(moves[valid], curves).gridded(base)  # so that saving changes nothing

    @cached_property
    def _mean(self) -> Floats:
        sample = self.context.sample
        return np.asarray(np.average(sample.x, axis=0, weights=np.asarray(sample.weights)))

    def _widened(self, by_slope: Any) -> Any:
        """A scale's columns must stay last."""
        return self.context.widened(by_slope) if self.context.model is None else by_slope

    def _arguments(self) -> tuple[Floats, core.Sample, core.Model | None]:
        sample, model = self.context.sample, self.context.model
        x = sample.x - self._mean if model is None else sample.x  # a pivot centres them itself
        return self._widened(self.context.fit.coef), replace(sample, x=self._widened(x)), model

    @cached_property
    def _fitted(self) -> tuple[Baseline, Stratified | None]:
        context = self.context
        cohort, pivot = context.cohort, context.fit.pivot
        if pivot is None:  # reversing time negates the covariates
            base = Baseline(-self._mean if context.sample.reversed_time else self._mean, (), ())
        else:
            base = Baseline(np.asarray(pivot.mean), (), (), pivot=float(pivot.centre))
        if cohort.stratum is None:
            curve = run(predictive.fitted_curve, *self._arguments(), rows=context.rows)
            return replace(base, curves=(_steps_only(curve),), events=(cohort.all_events,)), None
        events = np.bincount(cohort.stratum, cohort.copies * cohort.event).astype(int)
        if not len(large := np.flatnonzero(events >= FEWEST_EVENTS)):
            return base, None
        found: Any = run(predictive.fitted_hazards, *self._arguments(), rows=context.rows)
        stratified, whole = stratum_curves(found[0], found[1], context.sample, large)
        curves = [*map(_steps_only, whole)]
        # All of a stratum's events may lie in thin risk sets, before its curve starts.
        stratified = stratified.only([len(curve.levels) > 0 for curve in curves])
        return replace(
            base,
            curves=tuple(curve for curve in curves if len(curve.levels)),
            events=tuple(events[stratified.strata].tolist()),
            strata=labels_of(cohort, stratified.strata),
        ), stratified

    def _levels(self, numbers: Any, moves: Floats, grids: Floats) -> Floats:
        """By replicate, curve and point of that curve's grid."""
        context, fixed, stratified = self.context, self._arguments(), self._fitted[1]
        settings: Any = {"rows": context.rows, "scheme": context.uncertainty.scheme}

        def levels(block: Any) -> Any:
            drawn = context.key, (numbers[block], self._widened(moves[block]))
            if stratified is None:
                found = run(predictive.perturbed_levels, *drawn, *fixed, grids[0], **settings)
                return found[:, None]
            each = zip(*run(predictive.perturbed_hazards, *drawn, *fixed, **settings), strict=True)
            return np.stack([stratified.levels(Hazards(*one), grids) for one in each])

        return np.asarray(in_blocks(levels, len(numbers), work=context.rows, label="Intervals"))


def _steps_only(curve: core.ResidualCurve) -> core.ResidualCurve:
    steps = curve.levels < (1 - _ROUNDING) * np.append(1, curve.levels[:-1])
    steps &= np.isfinite(curve.residuals)
    return replace(curve, residuals=curve.residuals[steps], levels=curve.levels[steps])


def _have_several_clusters(context: FitContext, stratified: Stratified) -> list[bool]:
    """One cluster's weight does not move the curve of a stratum that lies wholly inside it."""
    cohort = context.cohort
    if cohort.cluster is None or cohort.stratum is None:
        return [True] * len(stratified.strata)
    pairs = np.unique([cohort.stratum, cohort.cluster], axis=1)
    return list(np.bincount(pairs[0])[stratified.strata] > 1)


def _moves(context: FitContext) -> tuple[Any, Floats]:
    """The replicates' numbers, and how their weights move the slopes."""
    fit, replicates = context.fit, context.replicates
    assert context.cov is not None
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


def _rounded(changes: Floats, digits: int) -> Floats:
    """Further digits are noise, and would triple the size of a saved fit."""
    largest = np.abs(changes).max(initial=1e-12)
    return changes.round(digits - int(np.ceil(np.log10(largest))))
