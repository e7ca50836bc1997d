"""What effects and tables need to know of a fit's rows. A saved fit keeps it."""

from typing import NamedTuple

import numpy as np

from jaxsurv.analysis.context import FitContext
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Floats, Mask
from jaxsurv.design.formula.levels import Level
from jaxsurv.design.formula.matrix import DesignMatrix
from jaxsurv.design.formula.terms import Term

_FEW_VALUES = 5
_SHARES = 0.025, 0.25, 0.5, 0.75, 0.975


class Spread(NamedTuple):
    """Of a numeric column: all its values if they are few, or else those at five percentiles."""

    values: list[float]
    typical: float  # the median, or the lesser of two values
    is_whole: bool  # whether `values` has them all


class Count(NamedTuple):
    level: Level
    rows: int  # or subjects who were ever at risk there
    events: int


def spreads_of(context: FitContext) -> dict[str, Spread]:
    """By column."""
    cohort, factors = context.cohort, context.columns.factors
    names = [name for design in context.designs for name in design.spec.columns]

    def spreads() -> dict[str, Spread]:
        columns = {name: cohort.frame[name] for name in names if name not in factors}
        weights = cohort.weights * cohort.at_risk
        return {name: _spread(own.to_numpy(float), weights) for name, own in columns.items()}

    return context.memo.get("spreads", spreads)


def counts_of(context: FitContext) -> dict[str, list[Count]]:
    """By term, for those that are groups. The reference is first."""
    cohort = context.cohort

    def counts() -> dict[str, list[Count]]:
        return {
            term.name: [_count(cohort, *group) for group in groups.items()]
            for design in context.designs
            for term in design.spec.structure
            if (groups := _groups(term, design, cohort))
        }

    return context.memo.get("counts", counts)


def _spread(values: Floats, weights: Floats) -> Spread:
    found = np.quantile(values, _SHARES, weights=weights, method="inverted_cdf")
    if len(distinct := np.unique(values)) <= _FEW_VALUES:
        typical = distinct[0] if len(distinct) == 2 else found[2]
        return Spread(distinct.tolist(), float(typical), is_whole=True)
    if found[0] == found[-1]:
        found[[0, -1]] = distinct[[0, -1]]

    def rounded(value: float) -> float:
        """To two digits of the gap to its neighbour, so that it reads well and is no row's own."""
        decimals = 1 - int(np.floor(np.log10(abs(found[found != value] - value).min())))
        near = round(value, decimals)
        inward = int(near < distinct[0]) - int(near > distinct[-1])
        return round(near + inward * 10.0**-decimals, decimals)

    plain = [*map(rounded, found.tolist())]
    return Spread(plain, plain[2], is_whole=False)


def _groups(term: Term, design: DesignMatrix, cohort: Cohort) -> dict[Level, Mask]:
    """The rows of each level of a factor, or of a number that takes two values, 1 apart."""
    if len(term.parts) > 1 or term.has_basis:
        return {}
    (part,), columns = term.parts, design.matrix[:, [*map(design.terms.index, term.slopes)]].T
    if part.kind == "factor":
        others = dict(zip(part.levels[1:], columns == 1, strict=True))
        return {part.levels[0]: ~columns.any(axis=0), **others}
    low, high = columns.min(), columns.max()
    if high - low != 1 or low % 1 or not np.isin(columns, [low, high]).all() or part.is_shifted:
        return {}
    is_truth = part.label in cohort.frame and cohort.frame[part.label].dtype.kind == "b"
    labels = (False, True) if part.is_comparison or is_truth else (int(low), int(high))
    return dict(zip(labels, (columns[0] == low, columns[0] == high), strict=True))


def _count(cohort: Cohort, level: Level, rows: Mask) -> Count:
    own = np.flatnonzero(rows & cohort.at_risk)
    events = cohort.copies[own] @ cohort.counted[own]
    if cohort.subject is not None:
        own = own[np.unique(cohort.subject[own], return_index=True)[1]]
    return Count(level, int(cohort.copies[own].sum()), int(events))
