"""Runs every check of a fit, and puts each result into words."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Literal

import numpy as np
import pandas as pd

from jaxsurv import core
from jaxsurv.analysis.checks.comparison import ComparisonRecord, compare_fits
from jaxsurv.analysis.checks.groups import groups_by, natural_groups
from jaxsurv.analysis.checks.independence import independence_of_residuals
from jaxsurv.analysis.checks.residuals import curves_by
from jaxsurv.analysis.checks.slopes import term_tests
from jaxsurv.analysis.context import FitContext, fit_rows
from jaxsurv.analysis.curves.estimate import CurvesRecord, curves_of
from jaxsurv.analysis.fit.distance import papers_criterion
from jaxsurv.analysis.fit.methods import as_estimator
from jaxsurv.analysis.fit.record import FitRecord
from jaxsurv.analysis.fit.run import fit_record
from jaxsurv.analysis.uncertainty import MOST_REPLICATES
from jaxsurv.core.inference.goodness import with_squares, yangs_own
from jaxsurv.errors import DataError, warn, whole_number
from jaxsurv.options import by_interface
from jaxsurv.runtime.programs import Effort, run
from jaxsurv.runtime.progress import progress
from jaxsurv.text import name_rows, p_clause

_LEVEL = 0.05
_REPLICATES = 999
_FAR = 0.5  # in standard errors
_MOST_GROUPS = 12
_MOST_MESSAGES = 3


@dataclass(frozen=True, eq=False)
class Check:
    """One check's result. The status `"note"` is for what passes no judgement."""

    name: str
    status: Literal["doubt", "passed", "note", "not run"]
    message: str
    p_value: float = np.nan
    table: pd.DataFrame | ComparisonRecord | None = None


@dataclass(frozen=True, eq=False)
class ChecksRecord:
    checks: tuple[Check, ...]
    comparison: ComparisonRecord | None


@progress("Checking the model")
def run_checks(fit: FitRecord) -> ChecksRecord:
    """The fit's memo keeps all that is slow, so that to check it again costs little."""
    context = fit.with_rows("check")
    if context.cohort.left is None:
        context.memo.begin(("goodness", _REPLICATES), partial(_test_of_fit, context, _REPLICATES))
    try:
        comparison = compare_fits([fit, _second_fit(context)])
        agreement = _agreement(comparison)
    except DataError as error:
        comparison, agreement = None, Check("agreement of methods", "not run", str(error))
    others: dict[str, Callable[[str, FitRecord], Check]] = {
        "goodness of fit": _goodness,
        "independence of entry": _independence,
        "risk sets": _risk_sets,
        "influence": _influence,
        "residuals": _residuals,
        "terms": _terms,
    }
    # From the last, so that the test of fit has time to finish.
    found = [_attempt(name, partial(check, name, fit)) for name, check in reversed(others.items())]
    checks = [agreement, *reversed(found)]
    if fit.warnings:
        checks.insert(0, Check("warnings of the fit", "doubt", " ".join(fit.warnings)))
    return ChecksRecord(tuple(checks), comparison)


def observed_curves(context: FitContext) -> list[CurvesRecord]:
    """The data's own curves, for each way of grouping that the formula suggests."""
    return context.memo.get("observed curves", partial(_observed_curves, context))


def _observed_curves(context: FitContext) -> list[CurvesRecord]:
    groups = natural_groups(context)
    few = {by: labels for by, labels in groups.items() if len(labels.categories) <= _MOST_GROUPS}
    cohort = context.cohort
    curves = [curves_of(cohort, cohort.split(labels), by=by) for by, labels in few.items()]
    return curves or [curves_of(cohort, {"all": cohort}, by=None)]


@progress("Testing the fit")
def goodness_of_fit(fit: FitRecord, replicates: int) -> core.FitTest:
    """The two halves of `core.goodness_of_fit`, as the checks need only the first."""
    replicates = whole_number("replicates", replicates, 19, MOST_REPLICATES)
    ours, on = _with_squares(fit, replicates), fit.with_rows("goodness_of_fit")
    arguments = on.key, on.fit.coef, on.sample, papers_criterion(on.method)
    yangs = run(yangs_own, *arguments, rows=on.rows, replicates=replicates)
    return core.FitTest(ours.statistic, ours.p_value, yangs.statistic, yangs.p_value)


def _with_squares(fit: FitRecord, replicates: int) -> core.DistanceTest:
    on = fit.with_risk_sets("goodness_of_fit")
    test = on.memo.get(("goodness", replicates), partial(_test_of_fit, on, replicates))
    if np.isnan(test.p_value):
        warn("There are too few distinct events to test the fit, so p is NaN.")
    return test


def _test_of_fit(on: FitContext, replicates: int) -> core.DistanceTest:
    return run(with_squares, on.key, on.fit.coef, on.sample, rows=on.rows, replicates=replicates)


def _attempt(name: str, check: Callable[[], Check]) -> Check:
    try:
        return check()
    except DataError as error:
        return Check(name, "not run", str(error))


def _tested(name: str, p: float, message: str) -> Check:
    status = "not run" if np.isnan(p) else "doubt" if p < _LEVEL else "passed"
    return Check(name, status, message, p)  # type: ignore[arg-type]


def _second_fit(context: FitContext) -> FitRecord:
    method = as_estimator(context.method.rival(left_censored=context.cohort.left is not None))
    sandwich = replace(context.uncertainty, wanted=True, replicates=0)
    rows = context.cohort, context.design, context.transform
    other = context.memo.get("second fit", partial(fit_rows, method, *rows, sandwich, Effort.LIGHT))
    weak = {*compress(context.design.terms, other.fit.suspect)} - {*context.design.spec.basis_terms}
    if weak or not other.fit.converged:
        outcome = "barely identifies the slopes" if other.fit.converged else "found no root"
        raise DataError(
            f"A second method, {type(other.method).__name__}, {outcome}, so there is nothing sound "
            "to compare with. The data may say little about a slope: try fewer terms."
        )
    return fit_record(other, context.cohort.describe(), [])


def _agreement(comparison: ComparisonRecord) -> Check:
    differs, message = comparison.verdict(comparison.tests.index[0])
    if differs:
        message += (
            " Report both, look at the residual curves by group, and try fitting the groups, or "
            "early and late times, apart."
        )
    found = _tested("agreement of methods", comparison.tests["p_value"].iloc[0], message)
    return replace(found, table=comparison)


def _goodness(name: str, fit: FitRecord) -> Check:
    p = float(_with_squares(fit, _REPLICATES).p_value)
    message = (
        f"The residuals' distribution does not visibly vary with the covariates ({p_clause(p)})."
    )
    if np.isnan(p):
        message = "There are too few distinct events to test the fit."
    elif p < _LEVEL:
        message = (
            f"The residuals' distribution changes with the covariates ({p_clause(p)}), so no one "
            "set of slopes fits every row at all times. Try a spline such as bs(x, df=4) for a "
            "numeric covariate, an interaction, or another transform. If a group's times are more "
            "spread out than the others', describe it by its own curve."
        )
    return _tested(name, p, message)


def _independence(name: str, fit: FitRecord) -> Check:
    test = independence_of_residuals(fit.with_rows(name))
    return _tested(name, test.p_value, test.verdict)


def _risk_sets(name: str, fit: FitRecord) -> Check:
    context = fit.with_risk_sets("This check")
    if context.cohort.entry is None and context.cohort.limit is None:
        return Check(name, "passed", "Every row is at risk from the start.")
    faults = [fault for curve in observed_curves(context) for fault in curve.faults.values()]
    if not faults:
        return Check(name, "passed", "No group's own curve rests on a tiny or empty risk set.")
    shown = [fault.finding for fault in faults[:_MOST_MESSAGES]]
    if len(faults) > len(shown):
        shown.append(f"The like holds for {len(faults) - len(shown)} more.")
    hint = (
        "The slopes pool all risk sets and suffer less, but such a curve must not be reported as "
        f"it is. In {by_interface('survival_curve', repr('jaxsurv curve'))}: {faults[0].hint}"
    )
    return Check(name, "doubt", " ".join([*shown, hint]))


def _influence(name: str, fit: FitRecord) -> Check:
    cohort = fit.with_rows(name).cohort
    if fit.se.isna().any():
        raise DataError("This check needs a fit that has standard errors.")
    influence = np.abs(fit.influence().to_numpy()) / np.outer(cohort.copies, fit.se)
    row, slope = np.unravel_index(influence.argmax(), influence.shape)
    message = (
        f"The most that one row moves a slope is {influence.max():.2f} standard errors: "
        f"{name_rows(cohort.frame.iloc[[int(row)]])}, for {fit.coef.index[int(slope)]!r}."
    )
    if influence.max() <= _FAR:
        return Check(name, "passed", message)
    return Check(name, "doubt", f"{message} Check its values, and fit again without it.")


def _residuals(name: str, fit: FitRecord) -> Check:
    context = fit.with_rows(name)
    groups = natural_groups(context) or dict([groups_by(context, None)])
    rows = []
    for by, labels in groups.items():
        if len(labels.categories) > _MOST_GROUPS:
            continue
        found = curves_by(context, by, labels)
        for label, curve in found.curves.items():
            ends = [found.sign * float(curve.steps.quantile(q)) for q in (0.25, 0.5, 0.75)]
            rows.append([f"{by}: {label}", curve.cohort.events, *ends[:: found.sign]])
    if not rows:
        raise DataError(f"Every factor has more than {_MOST_GROUPS} levels.")
    message = (
        "If the model fits, the groups of a term share one distribution of residuals, so these "
        "quartiles should agree but for chance. They allow for censoring and entry; a dash is not "
        "reached."
    )
    table = pd.DataFrame(rows, columns=["group", "events", "25%", "50%", "75%"])
    return Check(name, "note", message, table=table.set_index("group"))


def _terms(name: str, fit: FitRecord) -> Check:
    tests = term_tests(fit).rename(columns={"df": "slopes", "p_value": "p"})
    test = "the score" if fit.kind == "score" else "Wald's"
    message = (
        f"Each term's slopes are tested together, by {test} test, so a factor has one p. A small p "
        "means that the term matters, given the others; it is no fault of the model. The reference "
        "is the statistic's distribution if it does not."
    )
    return Check(name, "note", message, table=tests[["slopes", "statistic", "reference", "p"]])
