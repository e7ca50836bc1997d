"""What a report says of strata, and of one person in several rows."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Floats, Mask
from jaxsurv.design.subjects import Places, changes, successive
from jaxsurv.options import option, option_with
from jaxsurv.text import count, listing, name_rows, quoted

_FEW_PAIRS = 50
_PLENTY_OF_PAIRS = 10_000
_BEYOND_CHANCE = 5  # standard deviations of a Poisson count
_EQUAL_BY_CHANCE = 0.37  # at most, for a Poisson count and a given number over 0
_PROBED_ENTRIES = 1000
_NOTABLE = 0.1  # a share of the rows that enter late, or of those that join
_NO_JOINS = np.zeros(0, np.intp), np.zeros(0, np.intp)


def split_rows(cohort: Cohort, x: Floats) -> Iterator[tuple[str, str]]:
    """Rows that look like pieces of one life, without `subject`. Also a message naming no row."""
    if cohort.subject is not None or cohort.entry is None:
        return
    for find in (_joined_in_clusters, _joined_in_the_table, _joined_anywhere):
        before, after = find(cohort)
        changed = (x[before] != x[after]).any(axis=1)
        if changed.any() and (find is _joined_in_clusters or changed.mean() > _NOTABLE):
            break
    else:
        return
    remedy = f"{option('subject')} to the column that identifies the person"
    if find is _joined_in_clusters:
        remedy = option_with("subject", cohort.roles.cluster)
    example = name_rows(cohort.frame, [before[changed][0], after[changed][0]])
    named, anonymous = (
        f"Some rows join end to end while a covariate changes{such}. They were fitted as separate "
        "lives with delayed entry, which gives wrong slopes if they are one person's. If they "
        f"are, set {remedy}."
        for such in (f", such as {example}", "")
    )
    yield named, anonymous


def _joins(cohort: Cohort, before: Places, after: Places) -> Mask:
    assert cohort.entry is not None
    return np.asarray(~cohort.event[before] & (cohort.time[before] == cohort.entry[after]))


def _joined_in_clusters(cohort: Cohort) -> tuple[Places, Places]:
    """If most of a cluster's censored rows are taken up by the next, it is one person."""
    if cohort.cluster is None:
        return _NO_JOINS
    before, after = successive(cohort.cluster, cohort)
    joins = _joins(cohort, before, after)
    if joins.sum() > max(1, len(joins) / 2):
        return before[joins], after[joins]
    return _NO_JOINS


def _joined_in_the_table(cohort: Cohort) -> tuple[Places, Places]:
    """Neighbouring rows that join far more often than coarse times would make them by chance."""
    assert cohort.entry is not None
    before = np.arange(len(cohort.time) - 1)
    before = before[_joins(cohort, before, before + 1)]
    if len(before) > _NOTABLE * (cohort.entry > cohort.entry.min()).sum():
        exits, entries = map(pd.Series, (cohort.time[~cohort.event], cohort.entry))
        chance = (exits.value_counts() * entries.value_counts()).sum() / len(entries)
        if len(before) > chance + _BEYOND_CHANCE * np.sqrt(chance + 1):
            return before, before + 1
    return _NO_JOINS


def _joined_anywhere(cohort: Cohort) -> tuple[Places, Places]:
    """The only two rows that meet at a time, if most entries take up just as many censored rows."""
    assert cohort.entry is not None
    exits, entries = np.where(cohort.event, np.nan, cohort.time), cohort.entry
    probed = entries[entries > entries.min()][:_PROBED_ENTRIES]
    ends, starts = (
        times[times.isin(probed)].value_counts() for times in map(pd.Series, (exits, entries))
    )
    equal, chance = starts[starts == ends.reindex(starts.index)], _EQUAL_BY_CHANCE * len(starts)
    if len(equal) <= chance + _BEYOND_CHANCE * np.sqrt(chance):
        return _NO_JOINS
    single = equal.index[equal == 1]
    before, after = (np.flatnonzero(np.isin(times, single)) for times in (exits, entries))
    return before[np.argsort(exits[before])], after[np.argsort(entries[after])]


def assumed_history(cohort: Cohort, x: Floats, terms: list[str]) -> Iterator[str]:
    if cohort.subject is None or cohort.entry is None:
        return
    before, after = successive(cohort.subject, cohort)
    late = cohort.entry > 0
    late[after] = False
    if late.any() and changes(cohort, x).any():
        varying = np.array(terms)[(x[before] != x[after]).any(axis=0)]
        yield (
            f"The history of {count(cohort.copies[late].sum(), 'subject')} is assumed: their rows "
            f"start after time 0, so their first values of {listing(map(quoted, varying))} are "
            "carried back to it. If those had changed before, the slopes are biased. Add rows "
            f"that reach back to 0, and mark them by {option('history')}."
        )


def on_the_clock(cohort: Cohort) -> Iterator[str]:
    if cohort.subject is not None:
        yield (
            "Where a term changes during follow-up, its time ratio stretches only the time that is "
            "lived at the new value."
        )


def few_pairs(cohort: Cohort, x: Floats) -> Iterator[str]:
    """Strata compare rows only with their own, so small ones can leave little to go on."""
    if cohort.stratum is None or not cohort.stratum.any():
        return
    pairs = comparable_pairs(cohort, cohort.stratum)
    if pairs < _PLENTY_OF_PAIRS:  # two rows with the same covariates say nothing of a slope
        alike = np.unique(np.column_stack([cohort.stratum, x]), axis=0, return_inverse=True)[1]
        pairs -= comparable_pairs(cohort, alike.ravel())
    if pairs <= _FEW_PAIRS:
        yield (
            f"The strata of {name_strata(cohort)} leave only {count(pairs, 'comparable pair')}: "
            "an event, and a row with other covariates that is at risk with it in its stratum. "
            "With so few, the slopes and their errors can be far off. Merge strata, or leave "
            "them out."
        )


def name_strata(cohort: Cohort) -> str:
    return listing(map(quoted, cohort.roles.strata or ()))


def comparable_pairs(cohort: Cohort, group: NDArray[np.int64]) -> float:
    """Summed over the events: the other rows of the same group that are then at risk."""
    exits, entries, closed = cohort.time, cohort.entry, cohort.roles.closed_entry
    if cohort.limit is not None:
        exits, entries, closed = -exits, -cohort.limit, True
    entries = np.full(len(exits), -np.inf) if entries is None else entries
    copies = cohort.copies * cohort.at_risk
    # At one time, a closed entry comes first, then the events are counted, then the rest move.
    stage = np.repeat([0 if closed else 2, 1, 2], len(exits))
    order = np.lexsort((stage, np.concatenate([entries, exits, exits]), np.tile(group, 3)))
    at_risk = np.cumsum(np.concatenate([copies, 0 * copies, -copies])[order])
    events = np.concatenate([0 * copies, copies * cohort.event, 0 * copies])[order]
    return float(events @ (at_risk - 1))
