"""Finds what in the data could give a confident wrong slope."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxsurv import core
from jaxsurv.core.models.centring import DOMINANT_EVENT
from jaxsurv.design.arithmetic import read_arithmetic
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Floats, Mask, is_numeric
from jaxsurv.design.formula.matrix import DesignMatrix
from jaxsurv.design.subjects import by_subject, name_units
from jaxsurv.text import count, name_rows, quoted

_DOMINANT_ROW = 0.5
_FEW_CLUSTERS = 10
_HEAVY_SHARE = 0.1
_HEAVY_MEDIANS = 20


def of_the_method(method: core.Estimator, fit: core.Fit, cohort: Cohort) -> Iterator[str]:
    yield from method.caveats(fit, events=cohort.events, complete=is_complete(cohort))
    if fit.early_collapse:
        yield (
            "An early event empties its risk set before later rows enter, which would put the "
            "whole error distribution at or below it. It is skipped in the intercept and in any "
            "scale or score, so the intercept says little about the shortest times."
        )


def outcome_in_formula(cohort: Cohort, designs: list[DesignMatrix]) -> Iterator[str]:
    """A column inside an arithmetic time is a fair covariate only if it is known in advance."""
    roles, known = cohort.roles, [name for one in designs for name in one.spec.columns]

    def parts(time: str) -> list[str]:
        found = read_arithmetic(time, [name for name in cohort.frame if name != time])
        return found.columns if found else [time]

    fair = parts(roles.entry) if roles.entry else []
    ends = roles.time, roles.upper, roles.censoring_name
    for time in [str(name) for name in cohort.frame if name in ends]:
        for name in parts(time):
            is_a_start = name in fair or time.endswith((f"- {name}", f"- `{name}`"))
            if name in known and not is_a_start:
                yield (
                    f"Column {name!r} is both a covariate and part of the time {time!r}. Unless "
                    "it was known before follow-up began, remove it from the formula."
                )


def is_complete(cohort: Cohort) -> bool:
    cohort = by_subject(cohort)
    return cohort.entry is None and cohort.limit is None and bool(cohort.event.all())


def few_clusters(cohort: Cohort) -> Iterator[str]:
    if cohort.cluster is not None and cohort.units < _FEW_CLUSTERS:
        yield (
            f"Column {cohort.roles.cluster!r} has only {count(cohort.units, 'cluster')}. With "
            f"fewer than {_FEW_CLUSTERS}, the standard errors are rough and may be too small."
        )


def heavy_rows(cohort: Cohort) -> Mask:
    each = cohort.weights / cohort.copies
    return each > max(_HEAVY_SHARE * cohort.weights.sum(), _HEAVY_MEDIANS * np.median(each))


def heavy_weights(cohort: Cohort) -> Iterator[tuple[str, str]]:
    """The message, and one that names no row."""
    cohort = by_subject(cohort)
    if (heavy := heavy_rows(cohort)).any():
        share = cohort.weights[heavy].sum() / cohort.weights.sum()
        named, anonymous = (
            f"Column {cohort.roles.weights!r} puts {share:.0%} of all the weight on {rows}. The "
            "slopes then rest on little else, and their standard errors may be far too small. "
            "Check for a slip, or cap the heavy weights."
            for rows in (name_units(cohort, heavy), count(heavy.sum(), cohort.unit))
        )
        yield named, anonymous


def dominated_terms(cohort: Cohort, design: DesignMatrix) -> dict[str, str]:
    """A message for each term whose spread comes mostly from one row, one event or one cluster.

    A basis's last columns always rest on a few rows, so its variable is judged in their place.
    """
    spec, columns = design.spec, dict(zip(design.terms, design.matrix.T, strict=True))
    columns = {term: column for term, column in columns.items() if term not in spec.basis_terms}
    for name in spec.basis_columns:
        if is_numeric(values := cohort.frame[name]) and values[cohort.had_event].nunique() > 1:
            columns.setdefault(name, values.to_numpy(float))
    if cohort.history is not None:
        columns = {term: column[cohort.at_risk] for term, column in columns.items()}
        cohort = cohort.subset(cohort.at_risk)
    # A heavy weight has a warning of its own.
    weights = cohort.copies if heavy_rows(cohort).any() else cohort.weights
    found = ((term, _domination(cohort, term, column, weights)) for term, column in columns.items())
    return {term: message for term, message in found if message is not None}


def _domination(cohort: Cohort, term: str, column: Floats, weights: Floats) -> str | None:
    frame, events = cohort.frame, cohort.had_event
    within = within_strata(cohort, column)
    shares = _shares(within, weights)
    own, unit = shares / cohort.copies, cohort.unit
    each: Any = own if cohort.subject is None else np.bincount(cohort.subject, own)[cohort.subject]
    if each.max() > _DOMINANT_ROW:
        row = int(np.argmax(own * (each == each.max())))
        return (
            f"One {unit} dominates {term!r}: {name_units(cohort, [row])}, with the value "
            f"{quoted(column[row])}, holds {each[row]:.0%} of its spread. No method here resists "
            "an outlying covariate, so the slope and its error may both be far off. "
            f"Check the value, then correct it, drop the {unit} or transform the covariate."
        )
    each = _shares(within[events], weights[events]) / cohort.copies[events]
    if each.max() > DOMINANT_EVENT:
        row = np.flatnonzero(events)[each.argmax()]
        return (
            f"The slope of {term!r} rests on one event, in {name_rows(frame.iloc[[row]])}, so the "
            "data barely identify it and its interval may be far too short. Merge a rare level "
            "with another, or remove the term."
        )
    if cohort.cluster is None:
        return None
    totals = np.bincount(cohort.cluster, shares)
    if totals.max() > _DOMINANT_ROW:
        label = frame[cohort.roles.cluster][cohort.cluster == totals.argmax()].tolist()[0]
        return (
            f"One cluster dominates {term!r}: {quoted(label)} in column {cohort.roles.cluster!r} "
            f"holds {totals.max():.0%} of its spread. The term cannot be told from that cluster's "
            "own luck, so its standard error may be far too small. Merge levels, or remove the "
            "term."
        )
    return None


def within_strata(cohort: Cohort, column: Floats) -> Floats:
    """Less its stratum's mean, and so exactly zero in a stratum where it does not vary."""
    if cohort.stratum is None:
        return column
    _, first, stratum = np.unique(cohort.stratum, return_index=True, return_inverse=True)
    column = column - column[first][stratum]
    means = np.bincount(stratum, cohort.weights * column) / np.bincount(stratum, cohort.weights)
    return np.asarray(column - means[stratum])


def _shares(column: Floats, weights: Floats) -> Floats:
    """Each row's share of a column's centred sum of squares."""
    if np.ptp(column) == 0:
        return np.zeros(len(column))
    centred = (column - column[0]) / np.ptp(column)
    squares = weights * (centred - np.average(centred, weights=weights)) ** 2
    return np.asarray(squares / squares.sum())
