"""Fits side by side, and whether their slopes differ by more than chance."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.analysis.context import FitContext
from jaxsurv.analysis.fit.record import FitRecord
from jaxsurv.analysis.wald import JointTest, t_p_value, wald_test
from jaxsurv.core.inference.wald import difference_sandwich
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Floats
from jaxsurv.runtime.programs import run
from jaxsurv.text import number, p_clause

_DIFFERENCES = ["difference", "difference_se", "p_value"]


@dataclass(frozen=True, eq=False)
class ComparisonRecord:
    """`Comparison` describes the frames."""

    slopes: pd.DataFrame
    tests: pd.DataFrame
    fits: dict[str, FitRecord]

    def verdict(self, name: str) -> tuple[bool, str]:
        """Whether a fit differs from the first at 5%, and that in words."""
        test: Any = self.tests.loc[name]
        first = next(iter(self.fits))
        pair = f"The slopes of {first} and {name}"
        if test["untested"]:
            return False, f"{pair} cannot be tested against each other: {test['untested']}."
        if test["p_value"] >= 0.05:
            return False, f"{pair} differ by no more than chance ({p_clause(test['p_value'])})."
        ours, theirs = (pd.DataFrame(self.slopes.loc[fit]) for fit in (first, name))
        term = str((theirs["difference"] / theirs["difference_se"]).abs().idxmax())
        values = (number(slopes["coef"][term], digits=3) for slopes in (ours, theirs))
        return True, (
            f"{pair} differ by more than chance ({p_clause(test['p_value'])}), most clearly for "
            f"{term!r}: {' against '.join(values)}. If one time ratio held at all times, every "
            "method would estimate it. Most likely the effect changes over time, and each slope is "
            "a different average of it."
        )


def compare_fits(fits: list[FitRecord], names: list[str] | None = None) -> ComparisonRecord:
    """By default each fit has its method's name."""
    names = names or [fit.method.name for fit in fits]
    if len(set(names)) < len(names):
        names = [f"{place}: {name}" for place, name in enumerate(names, 1)]
    named = dict(zip(names, fits, strict=True))
    slopes = {
        name: fit.all_slopes().reindex(columns=["coef", "se", *_DIFFERENCES])
        for name, fit in named.items()
    }
    tests = []
    for name, fit in zip(names[1:], fits[1:], strict=True):
        test, obstacle = JointTest(np.nan, len(slopes[name]), np.nan, ""), _obstacle(fits[0], fit)
        if not obstacle:
            slopes[name][_DIFFERENCES], test = _differences(fits[0], fit)
        tests.append((*test[:3], obstacle, test.reference))
    columns = ["statistic", "df", "p_value", "untested", "reference"]
    table = pd.DataFrame(tests, pd.Index(names[1:], name="fit"), columns)
    return ComparisonRecord(pd.concat(slopes, names=["fit"]), table, named)


def _obstacle(first: FitRecord, second: FitRecord) -> str:
    """Why two fits cannot be tested. Empty if they can."""
    if not (first.converged and second.converged):
        return "one of the fits failed"
    if set(first.all_slopes().index) != set(second.all_slopes().index):
        return "their terms differ, so a slope does not mean the same in both"
    if first.transform != second.transform:
        return "their transforms differ"
    a, b = first.context, second.context
    if a is None or b is None:
        return "the test needs the rows, and a saved fit holds none. Fit it again"
    if lacking := [fit.method.title for fit in (first, second) if not fit.method.supports.sandwich]:
        return f"the test needs each row's influence, for which {lacking[0]} has no formula"
    order = _order(a, b)
    (ours, x, _), (theirs, z, _) = _rows(a, b), _rows(b, a)
    if not (_same(ours, theirs) and np.array_equal(x[:, order], z)):
        return (
            "their rows differ, or their order, times, entries, weights, clusters, strata, "
            "subjects or offsets. Fit both to one frame, with the same arguments but for the method"
        )
    if a.cohort.units <= len(order):
        return "there must be more clusters than slopes"
    return ""


def _rows(context: FitContext, other: FitContext) -> tuple[Cohort, Floats, Floats]:
    """Its rows, their covariates and their influences, spread if the `other` fit's times were."""
    cohort, x, influence = context.cohort, context.columns.matrix, np.asarray(context.fit.influence)
    if context.rounded is None or other.rounded is not None:
        return cohort, x, influence[: len(x)]
    spread, rows = context.spread
    return spread, x[rows], influence[rows] / cohort.copies[rows, None]


def _order(a: FitContext, b: FitContext) -> list[int]:
    """Where each of the second's coefficients is among the first's."""
    return [a.columns.terms.index(term) for term in b.columns.terms]


def _same(a: Cohort, b: Cohort) -> bool:
    arrays = ("time", "outlived", "event", "entry", "limit", "weights", "copies", "cluster")
    structure = ("stratum", "subject", "history", "offset")
    return all(np.array_equal(getattr(a, name), getattr(b, name)) for name in arrays + structure)


def _differences(first: FitRecord, second: FitRecord) -> tuple[Floats, JointTest]:
    """The columns `_DIFFERENCES`, and the test of them all."""
    a, b = first.with_rows("compare"), second.with_rows("compare")
    order = _order(a, b)
    difference = np.asarray(b.fit.coef) - np.asarray(a.fit.coef)[order]
    rows, by_row = a if b.rounded else b, (_rows(a, b)[2][:, order], _rows(b, a)[2])
    influences = (np.pad(one, ((0, rows.rows - len(one)), (0, 0))) for one in by_row)
    sandwich = run(difference_sandwich, *influences, rows.sample, rows=rows.rows)
    se = np.sqrt(np.diag(sandwich.cov))
    p = t_p_value(difference, se, sandwich.df)
    joint = wald_test(difference, sandwich.cov, sandwich.df, float(sandwich.units))
    return np.column_stack([difference, se, p]), joint
