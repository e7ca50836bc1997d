"""Warns of times that are too coarse for the slopes to be trusted as they are."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxsurv.analysis.context import FitContext
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.rounding import grid_unit, moved_back
from jaxsurv.design.transform import to_scale
from jaxsurv.options import option, option_with
from jaxsurv.text import count, number, quoted

_MATERIAL = 1 / 3  # standard errors
_FEWEST_EVENTS = 30  # with fewer, any small change can move a slope that far
_FEW_ENDS = 12
_GOLDEN = (5**0.5 - 1) / 2  # its multiples fall evenly between whole numbers


def coarse_times(context: FitContext, *, complete: bool, weak: bool) -> Iterator[str]:
    """`complete` rows are neither censored nor truncated. Anything can move a `weak` slope."""
    cohort = context.cohort
    if cohort.left is not None and context.method.supports.intervals:
        yield from _few_ends(context)
    elif cohort.rounded_to is not None:
        return
    elif context.method.sticks_at_ties(complete=complete) and is_heavily_tied(cohort):
        yield _heavy_ties(cohort)
    elif not weak:
        yield from _moved_by_rounding(context)


def _commonest_time(cohort: Cohort) -> tuple[float, float]:
    """With how many events it has."""
    times, which = np.unique(cohort.time[cohort.event], return_inverse=True)
    tied = np.bincount(which, cohort.copies[cohort.event])
    return (times[tied.argmax()], tied.max()) if times.size else (np.nan, 0)


def is_heavily_tied(cohort: Cohort) -> bool:
    return bool(_commonest_time(cohort)[1] > 2 * np.sqrt(cohort.events))


def rounding_remedy(cohort: Cohort, unit: float | None = None) -> str:
    if cohort.subject is not None:
        return "Record the times in a finer unit, if you can."
    if cohort.roles.upper is not None:
        return f"If they were rounded up, take the unit off {cohort.roles.time!r} in those rows."
    if unit is None:
        return f"If they were rounded up, give the unit as {option('rounded_to')}."
    return f"If they were rounded up, set {option_with('rounded_to', unit)}."


def _heavy_ties(cohort: Cohort) -> str:
    """With many tied events the score jumps, and slopes stick where the jumps are."""
    time, tied = _commonest_time(cohort)
    return (
        f"Times in {cohort.roles.time!r} are heavily tied: {tied:,.0f} of the "
        f"{count(cohort.events, 'event')} are at {quoted(time)}. Coarsely rounded times pull "
        f"slopes towards a few values, and make intervals too short. {rounding_remedy(cohort)}"
    )


def _moved_by_rounding(context: FitContext) -> Iterator[str]:
    """Fits again with tied times spread evenly over their unit, which needs no new program."""
    cohort, fit, se = context.cohort, context.fit, context.rough_errors
    times = cohort.time[cohort.event]
    if not fit.converged or se is None or cohort.events < _FEWEST_EVENTS:
        return
    if cohort.subject is not None:  # spreading would move apart rows that join
        return
    if pd.unique(times).size == cohort.events or (unit := grid_unit(times)) is None:
        return
    # In order of the predictions, so that like rows are spread alike, however they were listed.
    prediction = context.design.matrix @ np.asarray(fit.coef)[: len(context.design.terms)]
    place = np.argsort(np.lexsort((prediction, cohort.time, cohort.event)))
    spread = context.refit(moved_back(cohort, unit, (place + 0.5) * _GOLDEN % 1, context.transform))
    moves = np.abs(np.asarray(spread.coef) - np.asarray(fit.coef)) / se
    if spread.converged and moves[worst := int(moves.argmax())] > _MATERIAL:
        before, after = (number(float(one.coef[worst]), digits=3) for one in (fit, spread))
        yield (
            f"Times in {cohort.roles.time!r} lie on a grid of {number(unit)}. Allowing for that "
            f"moves the slope of {context.columns.terms[worst]!r} from {before} to about {after}, "
            f"or by {moves[worst]:.1f} standard errors. {rounding_remedy(cohort, unit)}"
        )


def _few_ends(context: FitContext) -> Iterator[str]:
    """Groups that are seen at a few shared times have curves that fit together at many slopes."""
    cohort, events = context.cohort, context.cohort.had_event
    if not context.fit.converged:
        return
    ends = to_scale(cohort.time, context.transform) - context.design.matrix @ context.fit.coef
    ends -= 0 if cohort.offset is None else cohort.offset
    tied = np.bincount(pd.factorize(ends[events])[0], cohort.copies[events])
    if tied.sum() ** 2 < _FEW_ENDS * (tied * (tied - 1)).sum():
        yield (
            "The events fall in only a few intervals, and the covariates take only a few values. "
            "The slopes then rest on a smooth hazard between the intervals' ends, which the data "
            "cannot confirm, so their own intervals may be too short. Finer times would help, or "
            "a numeric covariate that predicts them."
        )
