"""The ways in which a fit's rows fall into a few groups."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxsurv.analysis.context import FitContext
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Floats
from jaxsurv.errors import DataError
from jaxsurv.text import number, quoted, suggestion

MOST_GROUPS = 12
_FEW_VALUES = 4


def natural_groups(context: FitContext) -> dict[str, pd.Categorical]:
    """The formula's factors, and its other terms that take two values."""
    return context.memo.get("groups", partial(_natural_groups, context))


def _natural_groups(context: FitContext) -> dict[str, pd.Categorical]:
    groups = dict(context.columns.factors)
    for design in context.designs:
        for term, slopes in design.spec.groups.items():
            column = design.matrix[:, design.terms.index(slopes[0])]
            if slopes == [term] and len(np.unique(column)) == 2:
                groups[term] = _cut(column)
    return groups


def strata_groups(cohort: Cohort) -> dict[str, pd.Categorical]:
    """The strata as one factor, if there are a few."""
    if cohort.stratum is None or cohort.strata is None or len(cohort.strata) > MOST_GROUPS:
        return {}
    rows = cohort.strata.astype(object).to_numpy().tolist()
    labels = [row[0] if len(row) == 1 else ", ".join(map(quoted, row)) for row in rows]
    codes: Any = cohort.stratum
    factor = pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object))
    return {", ".join(cohort.strata.columns): factor}


def large_strata(cohort: Cohort, events: int) -> list[NDArray[np.intp]]:
    """The rows of each stratum that has so many events, from that with the most."""
    assert cohort.stratum is not None
    own = np.bincount(cohort.stratum, cohort.copies * cohort.event)
    order = np.argsort(cohort.stratum, kind="stable")
    starts = np.append(0, np.cumsum(np.bincount(cohort.stratum)))
    chosen = np.argsort(-own, kind="stable")[: (own >= events).sum()]
    return [order[starts[code] : starts[code + 1]] for code in chosen]


def groups_by(context: FitContext, by: str | None) -> tuple[str, pd.Categorical]:
    """A name and its groups. A number is cut into thirds; so, by default, is the prediction."""
    design, frame, natural = context.design, context.cohort.frame, natural_groups(context)
    if by is None:
        if natural:
            return next(iter(natural.items()))
        return "prediction", _cut(design.matrix @ np.asarray(context.fit.coef)[: len(design.terms)])
    if not isinstance(by, str):
        raise DataError(f"by must be the name of one column or term, not {type(by).__name__}.")
    if by in natural:
        return by, natural[by]
    known = dict.fromkeys(natural)
    for one in context.designs:
        if by in one.terms:
            return by, _cut(one.matrix[:, one.terms.index(by)])
        if by in one.spec.columns:
            return by, _cut(frame[by].to_numpy(float))
        known |= dict.fromkeys([*one.spec.columns, *one.terms])
    raise DataError(f"The formula has no column or term {by!r}. {suggestion(by, known)}")


def _cut(values: Floats) -> pd.Categorical:
    distinct, codes = np.unique(values, return_inverse=True)
    if len(distinct) <= _FEW_VALUES:
        labels = [quoted(float(value)) for value in distinct]
    else:
        cuts = np.quantile(values, [1 / 3, 2 / 3], method="lower")
        cuts = np.unique(np.minimum(cuts, distinct[-2]))
        codes = np.searchsorted(cuts, values)
        digits = 3 if len({number(cut, digits=3) for cut in cuts}) == len(cuts) else 17
        ends = [number(cut, digits=digits) for cut in cuts]
        labels = [f"up to {ends[0]}", f"{ends[0]} to {ends[-1]}", f"over {ends[-1]}"]
        labels = labels if len(cuts) == 2 else labels[::2]
    if len(set(labels)) < len(labels):
        labels = [repr(float(value)) for value in distinct]
    return pd.Categorical(np.array(labels, object)[codes], labels).remove_unused_categories()
