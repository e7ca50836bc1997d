"""The part of a fit that describes a changing scale."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxsurv.analysis.context import FitContext
from jaxsurv.analysis.wald import JointTest
from jaxsurv.design.columns import Floats
from jaxsurv.design.transform import from_scale
from jaxsurv.text import number, p_clause


@dataclass(frozen=True, eq=False)
class ScaleRecord:
    """The slopes of the log of the errors' scale, by term."""

    coef: "pd.Series[float]"
    df: "pd.Series[float]"
    joint_cov: Floats  # of the fit's own slopes, and then these. NaN if the fit has no errors

    @property
    def se(self) -> "pd.Series[float]":
        variances = np.diag(self.joint_cov)[-len(self.coef) :]
        return pd.Series(np.sqrt(variances), self.coef.index, name="se")


def on_the_scale(context: FitContext) -> Iterator[str]:
    """What the report says below the scale's table."""
    if context.scale is None or not context.fit.converged:
        return
    if context.cov is not None:
        yield constancy(constancy_test(context))
    name, offset = context.cohort.roles.time, context.cohort.offset is not None
    yield (
        "The slopes and their time ratios belong to the pivot: the quantile at which a row with "
        f"the events' mean covariates{', and an offset of 0,' if offset else ''} reaches "
        f"{number(pivot_time(context))} on the clock of {name!r}. At other quantiles the time "
        "ratios differ: the fit's time_ratios gives them."
    )


def pivot_time(context: FitContext) -> float:
    assert context.fit.pivot is not None
    return float(from_scale(np.asarray(context.fit.pivot.centre), context.transform))


def constancy_test(context: FitContext) -> JointTest:
    """That all the scale's slopes are zero."""
    return context.wald_test(np.eye(len(context.fit.coef))[len(context.design.terms) :])


def constancy(test: JointTest) -> str:
    if np.isnan(test.p_value):
        return (
            "There are too few events, clusters or replicates to test that the scale is constant."
        )
    return (
        f"Wald's test that the scale is constant gives {number(test.statistic)}, against "
        f"{test.reference}: {p_clause(test.p_value)}."
    )
