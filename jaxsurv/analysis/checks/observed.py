"""The survival curves of a fit's own rows, for each way of grouping that its formula suggests."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from jaxsurv.analysis.checks.groups import MOST_GROUPS, natural_groups, strata_groups
from jaxsurv.analysis.context import FitContext
from jaxsurv.analysis.curves.estimate import (
    CurvesRecord,
    check_reaches,
    check_settings,
    curve_name,
    curves_of,
)
from jaxsurv.analysis.curves.group import FEW_AT_RISK
from jaxsurv.analysis.curves.turnbull import needs_start, suggested_start
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.subjects import changes, plain_rows
from jaxsurv.text import count

Groups = dict[Any, Cohort]


def observed_curves(context: FitContext) -> list[CurvesRecord]:
    """From the first entry, wherever a curve can do without a start."""
    cohort = plain_rows(context.cohort)

    def start(groups: Groups) -> float | None:
        return suggested_start([*groups.values()]) if needs_start(cohort) else None

    ways = _groupings(context).items()
    return [_curves(context, cohort, groups, by, start(groups)) for by, groups in ways]


def reported_curves(context: FitContext, start: float | None) -> list[CurvesRecord]:
    """From `start`, or else from where each grouping's risk sets can bear it."""
    cohort, curves = plain_rows(context.cohort), []
    check_settings(cohort.roles, start, 1)
    for by, groups in _groupings(context).items():
        begins = _bearable_start(groups) if start is None else float(start)
        for label, rows in groups.items():
            check_reaches(rows, curve_name(by, label), begins)
        curves.append(_curves(context, cohort, groups, by, begins))
    return curves


def _curves(
    context: FitContext, cohort: Cohort, groups: Groups, by: str | None, start: float | None
) -> CurvesRecord:
    """The checks and the report share the curves that begin at the same time."""
    estimate = partial(curves_of, cohort, groups, by=by, start=start)
    return context.memo.get(("curves", by, start), estimate)


def _bearable_start(groups: Groups) -> float | None:
    """None if the first entry will do. A tiny group never has enough, so it has no say."""
    if any(rows.entry is None for rows in groups.values()):
        return None
    large = [rows for rows in groups.values() if rows.n >= FEW_AT_RISK] or [*groups.values()]
    start = min(
        suggested_start(large, rounded=True), *(rows.time.max() for rows in groups.values())
    )
    first = min(np.min(np.asarray(rows.entry)) for rows in groups.values())
    return float(start) if start > first else None


def small_groups(curves: CurvesRecord) -> Iterator[str]:
    for label, curve in curves.groups.items():
        shown = curve.times[curve.times >= (-np.inf if curves.start is None else curves.start)]
        if (most := curve.at_risk(shown).max()) < FEW_AT_RISK:
            yield f"{curve_name(curves.by, label)} never has over {count(most, 'row')} at risk."


def _groupings(context: FitContext) -> dict[str | None, Groups]:
    groups = natural_groups(context) | strata_groups(context.cohort)
    few = {
        by: labels[context.cohort.at_risk].remove_unused_categories()
        for by, labels in groups.items()
        # A group that subjects move in and out of has no survival curve.
        if len(labels.categories) <= MOST_GROUPS and not changes(context.cohort, labels.codes).any()
    }
    cohort = plain_rows(context.cohort)
    ways: dict[str | None, Groups] = {by: cohort.split(labels) for by, labels in few.items()}
    return ways or {None: {"all": cohort}}
