"""`independence_test`: does the time of entry say anything about the time of the event?"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from jaxsurv import core
from jaxsurv.compute import in_64_bits
from jaxsurv.core.outcomes import WeightType
from jaxsurv.design.cohort import Cohort, read_cohort
from jaxsurv.design.roles import Missing, Roles
from jaxsurv.display import Alert, Block, Displayed, Heading
from jaxsurv.errors import DataError, warn
from jaxsurv.regression.model import Model
from jaxsurv.regression.scale import padded_sample
from jaxsurv.text import count, number, p_clause, p_value

_FEWEST_EVENTS = 10


@dataclass(frozen=True, kw_only=True, repr=False)
class IndependenceTest(Displayed):
    """A test of quasi-independence. A small p-value means that entry and exit are dependent.

    Attributes:
        tau: The conditional Kendall's tau. It is positive if rows that enter later outlive the
            others at risk; under right truncation, if later limits go with later events.
        se: Its standard error.
        p_value: The two-sided p-value for a tau of 0.
    """

    tau: float
    se: float
    p_value: float
    _roles: Roles
    _adjusted: bool
    _description: str

    def _verdict(self) -> str:
        roles, given = self._roles, ", given the covariates" if self._adjusted else ""
        column = repr(roles.entry or roles.right_truncation)
        if np.isnan(self.p_value):
            return f"Too few rows with different values of {column} are at risk together to tell."
        figures = f"(tau {number(self.tau, digits=2)}, {p_clause(self.p_value)})"
        if self.p_value >= 0.05:
            return f"There is no sign that survival depends on {column}{given} {figures}."
        cure = (
            "A model that fits badly can cause this too. Add what might explain it, such as the "
            "date or the route of recruitment"
            if self._adjusted
            else "A covariate might explain that: fit aft with it, and test the fit"
        )
        if roles.entry is not None:
            cause = "only the healthy could enter" if self.tau > 0 else "illness prompted entry"
            cure += f". If {cause}, start each row's time at risk some while after its entry"
        return (
            f"Rows with a later {column} have their event {'later' if self.tau > 0 else 'sooner'} "
            f"than others at risk with them{given} {figures}. Every method here assumes that they "
            f"do not, so curves and slopes may be biased. {cure}."
        )

    def _blocks(self) -> list[Block]:
        columns = {
            "of": ["residuals" if self._adjusted else "times"],
            "conditional tau": [number(self.tau)],
            "s.e.": [number(self.se)],
            "p": [p_value(self.p_value)],
        }
        verdict = Alert(self._verdict()) if self.p_value < 0.05 else self._verdict()
        return [Heading("Test of quasi-independence"), self._description, columns, verdict]


def independence_test(
    data: Any,
    *,
    time: str,
    event: str | None = None,
    entry: str | None = None,
    right_truncation: str | None = None,
    weights: str | None = None,
    weight_type: WeightType = "sampling",
    cluster: str | None = None,
    closed_entry: bool = False,
    event_value: object = None,
    missing: Missing = "raise",
    origin: str | None = None,
    unit: str | None = None,
    date_format: str | None = None,
) -> IndependenceTest:
    """Tests that entry and exit are quasi-independent, as a survival curve assumes.

    Give `entry` or `right_truncation`. Arguments are as in `aft`. A regression assumes independence
    only given its covariates: for that, use `AFTFit.independence_test`.
    """
    roles = Roles(
        time=time,
        event=event,
        entry=entry,
        right_truncation=right_truncation,
        weights=weights,
        cluster=cluster,
        weight_type=weight_type,
        closed_entry=closed_entry,
        event_value=event_value,
        missing=missing,
        origin=origin,
        unit=unit,
        date_format=date_format,
    )
    cohort = read_cohort(data, roles)
    _check(cohort)
    sample = padded_sample(cohort, np.zeros((len(cohort.time), 1)), "identity")
    return _test(cohort, sample, None)


def of_residuals(model: Model) -> IndependenceTest:
    _check(model.cohort)
    return _test(model.cohort, model.sample, model.fit)


def _check(cohort: Cohort) -> None:
    roles = cohort.roles
    bounds = cohort.limit if cohort.entry is None else cohort.entry
    if bounds is None:
        raise DataError("With no entry or right_truncation, there is no independence to test.")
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
        raise DataError(f"Column {roles.cluster!r} has one cluster. Leave cluster out.")


def _test(cohort: Cohort, sample: core.Sample, fit: core.Fit | None) -> IndependenceTest:
    found = in_64_bits(lambda: core.conditional_tau(sample, fit=fit))
    tau, se, p = float(found.tau), float(found.se), np.nan
    if se > 1e-12:
        p = float(2 * special.stdtr(found.df, -abs(tau / se)))
    else:
        warn(
            "No pair of rows is at risk together, or all such pairs are ordered alike, so tau has "
            "no standard error and p is NaN."
        )
    return IndependenceTest(
        tau=tau,
        se=se,
        p_value=p,
        _roles=cohort.roles,
        _adjusted=fit is not None,
        _description=cohort.describe(),
    )
