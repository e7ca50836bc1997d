"""The ways in which a fit's rows fall into a few groups."""

from functools import partial

import numpy as np
import pandas as pd

from jaxsurv.analysis.context import FitContext
from jaxsurv.design.columns import Floats, as_factor
from jaxsurv.errors import DataError
from jaxsurv.text import number, quoted, suggestion

_FEW_VALUES = 4


def natural_groups(context: FitContext) -> dict[str, pd.Categorical]:
    """The formula's factors, and its other terms that take two values."""
    return context.memo.get("groups", partial(_natural_groups, context))


def _natural_groups(context: FitContext) -> dict[str, pd.Categorical]:
    design, groups = context.design, {}
    for name, factor in design.factors.items():
        # Under `rounded_to`, counted rows are copied, and the design's factors are not.
        copied = len(factor) != len(context.cohort.time)
        groups[name] = as_factor(context.cohort.frame[name]) if copied else factor
    for term, slopes in design.spec.groups.items():
        column = design.matrix[:, design.terms.index(slopes[0])]
        if slopes == [term] and len(np.unique(column)) == 2:
            groups[term] = _cut(column)
    return groups


def groups_by(context: FitContext, by: str | None) -> tuple[str, pd.Categorical]:
    """A name and its groups. A number is cut into thirds; so, by default, is the prediction."""
    design, frame, natural = context.design, context.cohort.frame, natural_groups(context)
    if by is None:
        if natural:
            return next(iter(natural.items()))
        return "prediction", _cut(design.matrix @ np.asarray(context.fit.coef))
    if not isinstance(by, str):
        raise DataError(f"by must be the name of one column or term, not {type(by).__name__}.")
    if by in natural:
        return by, natural[by]
    if by in design.terms:
        return by, _cut(design.matrix[:, design.terms.index(by)])
    if by in design.spec.columns:
        return by, _cut(frame[by].to_numpy(float))
    known = dict.fromkeys([*natural, *design.spec.columns, *design.terms])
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
