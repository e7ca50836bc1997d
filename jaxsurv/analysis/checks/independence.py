"""The test of quasi-independence: does the entry say anything about the time of the event?"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jaxsurv import core
from jaxsurv.analysis.context import FitContext
from jaxsurv.analysis.wald import t_p_value
from jaxsurv.core.inference.kendall import tau_after
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.reading import read_cohort
from jaxsurv.design.roles import Roles
from jaxsurv.design.subjects import by_subject, changes, has_gaps
from jaxsurv.design.transform import padded_sample
from jaxsurv.errors import DataError, warn
from jaxsurv.options import option
from jaxsurv.runtime.programs import run
from jaxsurv.runtime.progress import progress
from jaxsurv.text import count, number, p_clause

_FEWEST_EVENTS = 10


@dataclass(frozen=True)
class IndependenceRecord:
    tau: float
    se: float
    df: float
    p_value: float
    roles: Roles
    of_residuals: bool
    description: str

    @property
    def verdict(self) -> str:
        roles, given = self.roles, ", given the covariates" if self.of_residuals else ""
        column = repr(roles.entry or roles.right_truncation)
        if np.isnan(self.p_value):
            return f"Too few rows with different values of {column} are at risk together to tell."
        figures = f"(tau {number(self.tau, digits=2)}, {p_clause(self.p_value)})"
        if self.p_value >= 0.05:
            return f"There is no sign that survival depends on {column}{given} {figures}."
        hint = (
            "A model that fits badly can cause this too. Add what might explain it, such as the "
            "date or the route of recruitment"
            if self.of_residuals
            else "A covariate might explain that: fit aft with it, and test the fit"
        )
        if roles.entry is not None:
            cause = "only the healthy could enter" if self.tau > 0 else "illness prompted entry"
            hint += f". If {cause}, start each row's time at risk some while after its entry"
        return (
            f"Rows with a later {column} have their event {'later' if self.tau > 0 else 'sooner'} "
            f"than others at risk with them{given} {figures}. Every method here assumes that they "
            f"do not, so curves and slopes may be biased. {hint}."
        )


@progress("Testing independence")
def independence_of_times(data: Any, roles: Roles) -> IndependenceRecord:
    cohort = read_cohort(data, roles)
    _check(cohort)
    return _test(cohort, _tau(padded_sample(cohort), None, None), of_residuals=False)


@progress("Testing independence")
def independence_of_residuals(context: FitContext) -> IndependenceRecord:
    if context.cohort.subject is not None:
        _check_subjects(context.cohort)
    _check(by_subject(context.cohort))
    found = context.memo.get("tau", partial(_tau, context.sample, context.fit, context.model))
    return _test(context.cohort, found, of_residuals=True)


def _tau(
    sample: core.Sample, fit: core.Fit | None, model: core.Model | None
) -> core.ConditionalTau:
    return run(tau_after, sample, fit, model, rows=len(sample.y))


def _check_subjects(cohort: Cohort) -> None:
    """The test takes each subject as one row, from its first entry to its last exit."""
    if by_subject(cohort).entry is None:
        raise DataError("Every subject enters at time 0, so there is no independence to test.")
    rows = cohort.subset(cohort.at_risk)
    if has_gaps(rows) or changes(rows, rows.weights).any():
        raise DataError(
            "The test of independence needs each subject to be at risk without a gap, and with "
            "one weight, from its entry on."
        )


def _check(cohort: Cohort) -> None:
    roles = cohort.roles
    bounds = cohort.limit if cohort.entry is None else cohort.entry
    if bounds is None:
        raise DataError(
            f"With no {option('entry')} or {option('right_truncation')}, there is no independence "
            "to test."
        )
    if np.ptp(bounds) == 0:
        raise DataError(
            f"Every row has the same {roles.entry or roles.right_truncation!r}, so there is no "
            "independence to test."
        )
    if cohort.events < _FEWEST_EVENTS:
        raise DataError(
            f"The test of independence needs {_FEWEST_EVENTS} events, and the data have "
            f"{count(cohort.events, 'event')}."
        )
    if cohort.cluster is not None and np.ptp(cohort.cluster) == 0:
        raise DataError(f"Column {roles.cluster!r} has one cluster. Leave {option('cluster')} out.")


def _test(cohort: Cohort, found: core.ConditionalTau, *, of_residuals: bool) -> IndependenceRecord:
    tau, se, p = float(found.tau), float(found.se), np.nan
    if se > 1e-12:
        p = float(t_p_value(tau, se, found.df))
    else:
        warn(
            "No pair of rows is at risk together, or all such pairs are ordered alike, so tau has "
            "no standard error and p is NaN."
        )
    test = tau, se, float(found.df), p
    return IndependenceRecord(*test, cohort.roles, of_residuals, cohort.describe())
