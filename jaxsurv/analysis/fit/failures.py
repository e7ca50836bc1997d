"""Puts the solver's status into words, with the likeliest cause and a remedy."""

import numpy as np

from jaxsurv.analysis.fit.causes import Causes
from jaxsurv.analysis.fit.structure import comparable_pairs, name_strata
from jaxsurv.analysis.fit.warnings import within_strata
from jaxsurv.core import Status
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.formula.matrix import DesignMatrix
from jaxsurv.errors import DataError
from jaxsurv.io.limits import PENALISE
from jaxsurv.text import count, listing, quoted

FAILURES = {
    Status.FLAT: "the score is flat beside the root, so the data do not identify the slope of {}",
    Status.RUNAWAY: (
        "the slopes ran away until hardly any rows were at risk together, so the data do not "
        "identify them. The furthest out was {}"
    ),
    Status.NO_ROOT: "the solver found no root. The data do least to identify the slope of {}",
}


def check_size(cohort: Cohort, design: DesignMatrix) -> None:
    """Refuses, before anything is compiled, a model that the data are plainly too small for."""
    slopes, events = len(design.terms), cohort.all_events
    if not events and cohort.roles.upper is not None:
        raise DataError(
            f"Column {cohort.roles.upper!r} is empty in every row, so there is no event."
        )
    if not events:
        raise DataError(
            f"Column {cohort.roles.event!r} marks no row as an event, so there is nothing to fit. "
            "An event is 1 or True."
        )
    if events <= slopes:
        raise DataError(
            f"The formula has {count(slopes, 'slope')} ({listing(map(repr, design.terms))}) and "
            f"the data have {count(events, 'event')}. A fit needs more events than slopes: "
            f"remove terms or merge levels. {PENALISE}"
        )


def check_strata(cohort: Cohort, design: DesignMatrix) -> None:
    """Refuses, before anything is compiled, slopes that no stratum says anything about."""
    if cohort.stratum is None or not cohort.stratum.any():
        return
    names, rows = name_strata(cohort), cohort.at_risk
    if not comparable_pairs(cohort, cohort.stratum):
        raise DataError(
            f"No stratum of {names} has an event while another of its rows is at risk, so there is "
            "nothing to compare. Merge strata, or leave them out."
        )
    rows = rows & np.isin(cohort.stratum, cohort.stratum[cohort.event])
    used, columns = cohort.subset(rows), zip(design.terms, design.matrix[rows].T, strict=True)
    if constant := [
        t for t, column in columns if np.ptp(column) and not within_strata(used, column).any()
    ]:
        raise DataError(
            f"{_names(constant)} {'is' if len(constant) == 1 else 'are'} constant within every "
            f"stratum of {names} that has an event. Rows are compared only within a stratum, so "
            "such a term has no slope, and the strata already allow for it. Remove it from the "
            "formula, or to estimate its slope, leave the strata out."
        )


def check_fittable(
    status: Status, suspects: list[str], cohort: Cohort, design: DesignMatrix
) -> None:
    """Raises for the failures that a change of formula or arguments must mend."""
    if status == Status.UNIDENTIFIED:
        raise DataError(_unidentified(suspects, cohort, design))
    if status == Status.INVALID_INPUT:
        sizes = np.abs(design.matrix).max(axis=0)
        extreme = int(np.argmax(np.abs(np.log(sizes))))
        raise DataError(
            "The units are so extreme that the slopes' variances cannot be represented: "
            f"{design.terms[extreme]!r} reaches {sizes[extreme]:.2g}, and {cohort.roles.time!r} "
            f"{np.abs(cohort.time).max():.2g}. Rescale them."
        )
    if status == Status.TOO_FEW_CLUSTERS:
        raise DataError(
            f"Column {cohort.roles.cluster!r} has too few clusters to give standard errors for "
            f"{count(len(design.terms), 'slope')}. There must be more clusters than slopes. With a "
            "handful, put the column in the formula instead."
        )


def failure(status: Status, suspects: list[str], causes: Causes) -> str:
    cohort, suspects = causes.cohort, suspects or causes.design.terms
    if few := [*causes.few_visits()]:
        return f"The fit failed: the data do not identify the slope of {_names(suspects)}. {few[0]}"
    if status == Status.NO_SPREAD:
        return (
            "The fit failed: the covariates fit the events' times exactly, so there is no error to "
            f"measure uncertainty by. Check that {cohort.roles.time!r} varies, that no covariate "
            "was computed from it, and that there are many more events than slopes."
        )
    what = FAILURES[status].format(_names(suspects))
    return f"The fit failed: {what}. {causes.explain(suspects)}"


def _unidentified(suspects: list[str], cohort: Cohort, design: DesignMatrix) -> str:
    for name, factor in design.factors.items():
        eventless = factor.categories.difference(list(factor[cohort.had_event].unique()))
        if len(eventless) and any(name in term for term in suspects):
            levels = listing(map(quoted, eventless.tolist()))
            return (
                f"Column {name!r} has no events at level {levels}, so the slope of "
                f"{_names(suspects)} has no finite estimate. Merge that level with another, or "
                "drop its rows."
            )
    columns = {term: design.matrix[:, design.terms.index(term)] for term in suspects}
    if constant := [term for term, column in columns.items() if np.ptp(column) == 0]:
        return f"Every row has the same value of {_names(constant)}. Remove it from the formula."
    first = -np.inf if cohort.entry is None else cohort.entry
    bounded = ~cohort.had_event | cohort.event | (cohort.outlived > first)
    for term, column in columns.items():
        if np.ptp(values := column[cohort.had_event]) == 0:
            return (
                f"There are no events where {term!r} differs from {quoted(values[0])}, so its "
                "slope has no finite estimate. Remove the term, or drop the rows where it differs."
            )
        if cohort.left is not None and len(np.unique(column[bounded])) < 2:
            return (
                f"{term!r} varies only among left-censored rows, whose event came by their "
                "first visit, so its slope has no finite estimate. Remove the term, or merge "
                "levels."
            )
    among = "among the rows with an event"
    if cohort.stratum is not None:
        among = f"within the strata of {name_strata(cohort)}"
    return (
        f"The slopes of {_names(suspects)} cannot be told apart: {among}, "
        "these terms are collinear, one being a combination of the others. Remove one, or merge "
        "levels."
    )


def _names(terms: list[str]) -> str:
    return listing(map(repr, terms))
