"""A subject's several rows: their order, their checks, and the one row that they add up to."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Mask
from jaxsurv.errors import DataError
from jaxsurv.options import option, option_with
from jaxsurv.text import listing, name_rows, quoted

Places = NDArray[np.intp]


def successive(labels: NDArray[np.int64], cohort: Cohort) -> tuple[Places, Places]:
    """Each row that has a next one with the same label, in order of entry; and that next one."""
    assert cohort.entry is not None
    order = np.lexsort((cohort.time, cohort.entry, labels))
    same = labels[order[1:]] == labels[order[:-1]]
    return order[:-1][same], order[1:][same]


def changes(cohort: Cohort, values: NDArray[Any]) -> Mask:
    """The rows whose `values` differ from those of their subject's row before."""
    changed = np.zeros(len(values), bool)
    if cohort.subject is not None:
        before, after = successive(cohort.subject, cohort)
        changed[after] = (values[before] != values[after]).any(axis=tuple(range(1, values.ndim)))
    return changed


def has_gaps(cohort: Cohort) -> bool:
    """Whether any subject leaves the risk set and comes back."""
    if cohort.subject is None or cohort.entry is None:
        return False
    before, after = successive(cohort.subject, cohort)
    return bool((cohort.at_risk[before] & (cohort.entry[after] > cohort.time[before])).any())


def end_rows(cohort: Cohort) -> tuple[Places, Places]:
    """Each subject's first and last row at risk. Without subjects, each row is both."""
    rows = np.flatnonzero(cohort.at_risk)
    if cohort.subject is None:
        return rows, rows
    rows = rows[np.lexsort((cohort.time[rows], cohort.subject[rows]))]
    starts = np.diff(cohort.subject[rows], prepend=-1) != 0
    return rows[starts], rows[np.roll(starts, -1)]


def by_subject(cohort: Cohort) -> Cohort:
    """Each subject's last row, with its first entry. There are no entries if all are at zero."""
    if cohort.subject is None or cohort.entry is None:
        return cohort
    first, last = end_rows(cohort)
    entry = cohort.entry[first]
    return replace(cohort.subset(last), entry=entry if entry.any() else None)


def plain_rows(cohort: Cohort) -> Cohort:
    """The rows at risk, as a survival curve takes them: with no strata, subjects or offset."""
    rows = cohort if cohort.history is None else cohort.subset(cohort.at_risk)
    roles = replace(rows.roles, strata=None, subject=None, history=None, offset=None)
    # Greenwood's errors hold for a subject in pieces, but those for sampling weights do not.
    weighted = roles.weights is not None and roles.weight_type == "sampling"
    if weighted and rows.subject is not None and rows.cluster is None:
        rows, roles = (
            replace(rows, cluster=rows.subject),
            replace(roles, cluster=rows.roles.subject),
        )
    return replace(
        rows, roles=roles, stratum=None, strata=None, subject=None, history=None, offset=None
    )


def name_units(cohort: Cohort, rows: Any) -> str:
    """ "rows 4 and 7", or their subjects: "'id' 2 and 3"."""
    if cohort.roles.subject is None:
        return name_rows(cohort.frame, rows)
    labels = cohort.frame[cohort.roles.subject].iloc[rows].unique()
    return (
        f"{cohort.roles.subject!r} {listing(map(quoted, labels[:8].tolist()), total=len(labels))}"
    )


def check_subjects(cohort: Cohort) -> None:
    roles = cohort.roles
    if cohort.subject is None or cohort.entry is None:
        return
    before, after = successive(cohort.subject, cohort)

    def pairs(chosen: Mask) -> str:
        rows = np.column_stack([before[chosen], after[chosen]]).ravel()
        return _where(cohort, rows[np.sort(np.unique(rows, return_index=True)[1])])

    as_clusters = f"use {option_with('cluster', roles.subject)} in place of {option('subject')}"
    if (overlaps := cohort.entry[after] < cohort.time[before]).any():
        raise DataError(
            f"A subject's rows overlap in time, in {pairs(overlaps)}. Each row's {roles.entry!r} "
            f"must be at or after the {roles.time!r} of the row before: correct the times, or "
            f"drop any repeated row. If each row is a life of its own, {as_clusters}."
        )
    _check_history(cohort, before, after)
    if (early := cohort.event[before]).any():
        mend = f"Set {roles.event!r} to 0 on the earlier rows, or drop the rows after the event."
        if roles.event is None:
            mend = f"With no {option('event')}, every time is an event: name that column."
        raise DataError(
            f"There is an event before a subject's last row, in {_where(cohort, before[early])}. "
            f"An event ends follow-up. {mend} For repeated events, time each from the one "
            f"before, and {as_clusters}."
        )
    counts = cohort.weights if roles.weight_type == "frequency" else None
    fixed = [(name, cohort.frame[name].to_numpy()) for name in roles.strata or ()]
    for name, values in (*fixed, (roles.cluster, cohort.cluster), (roles.weights, counts)):
        if values is not None and (changed := values[before] != values[after]).any():
            raise DataError(
                f"Column {name!r} changes within a subject, in {pairs(changed)}. A stratum, a "
                "cluster or a count of copies belongs to the whole subject: give all of its rows "
                "the value that it had at the start."
            )


def _check_history(cohort: Cohort, before: Places, after: Places) -> None:
    history, name = cohort.history, cohort.roles.history
    if history is None:
        return
    last = np.ones(len(history), bool)
    last[before] = False
    faults = {
        "they have an event. Set it to 0 there": np.flatnonzero(history & cohort.event),
        "they follow a row at risk. Set it to 0 there, or for time spent out of sight, leave a "
        "gap between the rows": after[history[after] & ~history[before]],
        "no row at risk follows them. Drop those subjects": np.flatnonzero(history & last),
    }
    for fault, rows in faults.items():
        if len(rows):
            raise DataError(
                f"Column {name!r} marks {_where(cohort, rows)} as before the entry, but {fault}."
            )


def _where(cohort: Cohort, rows: Places) -> str:
    return f"{name_rows(cohort.frame, rows)} ({name_units(cohort, rows)})"
