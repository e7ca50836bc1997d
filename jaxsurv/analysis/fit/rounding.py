"""Warns of times that are too coarse for the slopes to be trusted as they are."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxsurv.analysis.context import FitContext
from jaxsurv.analysis.fit.warnings import is_complete
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.rounding import grid_unit, moved_back
from jaxsurv.design.transform import to_scale
from jaxsurv.options import option, option_with
from jaxsurv.text import count, number, quoted

# In standard errors. Spreading understates a move, and one of a third should not be missed.
_MATERIAL = 0.25
_FEWEST_EVENTS = 30  # with fewer, any small change can move a slope that far
_FEW_ENDS = 12
_PILE = 3  # times the rows that are censored in the unit before
_GOLDEN = (5**0.5 - 1) / 2  # its multiples fall evenly between whole numbers


def coarse_times(context: FitContext, given: Cohort, *, weak: bool) -> Iterator[str]:
    """`given` has the times as they were read. Anything can move a `weak` slope."""
    cohort, complete = context.cohort, is_complete(given)
    smooth = cohort.left is not None and context.method.supports.intervals
    if smooth:
        yield from _few_ends(context)
    if cohort.rounded_to is not None and not weak:
        yield from _end_of_study(context, given, cohort.rounded_to)
    if cohort.rounded_to is not None or cohort.lower is not None:
        return
    if not smooth and context.method.sticks_at_ties(complete=complete) and is_heavily_tied(cohort):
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
    """Fits again with tied times spread evenly over their unit."""
    cohort, coef = context.cohort, np.asarray(context.fit.coef)
    times = cohort.time[cohort.event]
    if not context.fit.converged or cohort.events < _FEWEST_EVENTS:
        return
    if cohort.subject is not None:  # spreading would move apart rows that join
        return
    if pd.unique(times).size == cohort.events or (unit := grid_unit(times)) is None:
        return
    # In order of the predictions, so that like rows are spread alike, however they were listed.
    prediction = context.design.matrix @ coef[: len(context.design.terms)]
    place = np.argsort(np.lexsort((prediction, cohort.time, cohort.event)))
    spread = moved_back(cohort, unit, (place + 0.5) * _GOLDEN % 1, context.transform)
    if move := _material_move(context, spread):
        yield (
            f"Times in {cohort.roles.time!r} lie on a grid of {number(unit)}. Allowing for that "
            f"moves {move}. {rounding_remedy(cohort, unit)}"
        )


def _end_of_study(context: FitContext, given: Cohort, unit: float) -> Iterator[str]:
    """Rows that are censored all at once, at the last time, were probably followed right to it."""
    cohort, last = context.cohort, given.time.max()
    censored, at_the_end = given.copies * ~given.had_event, given.time == last
    piled, earlier = (
        censored @ at_the_end,
        censored @ (~at_the_end & (given.time > last - 2 * unit)),
    )
    if piled <= _PILE * (earlier + 1) or not given.event[at_the_end].any():
        return
    whole = np.where(~cohort.had_event & (cohort.time > last - unit), last, cohort.time)
    if move := _material_move(context, replace(cohort, time=whole)):
        yield (
            f"{count(piled, 'row')} are censored at {quoted(last)}, the last time in "
            f"{cohort.roles.time!r}, and {option('rounded_to')} takes them to have left during the "
            f"unit before it. If they were followed right to it, that moves {move}: set their "
            f"time to {quoted(last + unit / 2)}, so that the middle of their unit is right."
        )


def _material_move(context: FitContext, other: Cohort) -> str | None:
    """How far the worst slope moves with `other` times, if that matters."""
    fit, se = context.fit, context.rough_errors
    if not fit.converged or se is None or not (again := context.refit(other)).converged:
        return None
    moves = np.abs(np.asarray(again.coef) - np.asarray(fit.coef)) / se
    if moves[worst := int(moves.argmax())] <= _MATERIAL:
        return None
    before, after = (number(float(one.coef[worst]), digits=3) for one in (fit, again))
    return (
        f"the slope of {context.columns.terms[worst]!r} from {before} to about {after}, or by "
        f"{moves[worst]:.1f} standard errors"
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
