"""The test of fit: does the residuals' distribution vary with the covariates?"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxsurv import core
from jaxsurv.analysis.checks.groups import large_strata
from jaxsurv.analysis.context import FitContext
from jaxsurv.analysis.fit.distance import papers_criterion
from jaxsurv.analysis.fit.record import FitRecord
from jaxsurv.analysis.uncertainty import MOST_REPLICATES
from jaxsurv.core.inference.goodness import with_squares, yangs_own
from jaxsurv.design.transform import padded_sample
from jaxsurv.errors import DataError, warn, whole_number
from jaxsurv.runtime.programs import run
from jaxsurv.runtime.progress import progress

_FEWEST_EVENTS = 20  # in a stratum
_MOST_STRATA = 20  # with more, Bonferroni's p from 999 replicates could hardly reach 0.05


class SquaresTest(NamedTuple):
    statistic: float
    p_value: float
    strata: int | None = None  # how many were tested, each on its own


@progress("Testing the fit")
def goodness_of_fit(fit: FitRecord, replicates: int) -> core.FitTest:
    """The two halves of `core.goodness_of_fit`, as the checks need only the first."""
    replicates = whole_number("replicates", replicates, 19, MOST_REPLICATES)
    ours, on = squares_test(fit, replicates), fit.with_risk_sets("goodness_of_fit")
    found: list[Any] = [ours.statistic, ours.p_value, np.nan, np.nan]
    if on.is_plain:
        arguments = on.key, on.fit.coef, on.sample, papers_criterion(on.method)
        yangs = run(yangs_own, *arguments, rows=on.rows, replicates=replicates)
        found[2:] = yangs.statistic, yangs.p_value
    return core.FitTest(*found)


def begin_squares_test(on: FitContext, replicates: int) -> None:
    if on.cohort.left is None:
        on.memo.begin(("goodness", replicates), partial(_test_of_fit, on, replicates))


def squares_test(fit: FitRecord, replicates: int) -> SquaresTest:
    on = fit.with_risk_sets("goodness_of_fit")
    test = on.memo.get(("goodness", replicates), partial(_test_of_fit, on, replicates))
    if np.isnan(test.p_value):
        warn("There are too few distinct events to test the fit, so p is NaN.")
    return test


def _test_of_fit(on: FitContext, replicates: int) -> SquaresTest:
    def test(sample: core.Sample) -> SquaresTest:
        arguments = on.key, on.fit.coef, sample, on.model
        found = run(with_squares, *arguments, rows=len(sample.y), replicates=replicates)
        return SquaresTest(float(found.statistic), float(found.p_value))

    if on.cohort.stratum is None:
        return test(on.sample)
    strata = large_strata(on.cohort, _FEWEST_EVENTS)[:_MOST_STRATA]
    pooled, size = replace(on.cohort, stratum=None), max(map(len, strata), default=0)
    found = [
        test(
            padded_sample(
                pooled.subset(rows), on.design.matrix[rows], on.transform, least_rows=size
            )
        )
        for rows in strata
    ]
    if not (found := [one for one in found if not np.isnan(one.p_value)]):
        raise DataError(
            f"The fit is tested within strata, and none has both {_FEWEST_EVENTS} events and "
            "variation in every term."
        )
    worst = min(found, key=lambda one: one.p_value)
    return SquaresTest(worst.statistic, min(1.0, len(found) * worst.p_value), len(found))
