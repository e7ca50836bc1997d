"""Runs every check of a fit, and puts each result into words."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Literal

import numpy as np
import pandas as pd

from jaxsurv.analysis.checks.comparison import ComparisonRecord, compare_fits
from jaxsurv.analysis.checks.goodness import begin_squares_test, squares_test
from jaxsurv.analysis.checks.groups import MOST_GROUPS, groups_by, natural_groups
from jaxsurv.analysis.checks.independence import independence_of_residuals
from jaxsurv.analysis.checks.observed import observed_curves
from jaxsurv.analysis.checks.residuals import FEWEST_STRATUM_EVENTS, curves_by
from jaxsurv.analysis.checks.slopes import term_tests
from jaxsurv.analysis.checks.spread import options_to_try, spread_test
from jaxsurv.analysis.context import FitContext, fit_rows
from jaxsurv.analysis.fit.methods import as_estimator
from jaxsurv.analysis.fit.record import FitRecord
from jaxsurv.analysis.fit.run import fit_record
from jaxsurv.analysis.fit.scale import constancy, constancy_test
from jaxsurv.design.subjects import by_subject, has_gaps, name_units
from jaxsurv.errors import DataError
from jaxsurv.options import by_interface, option
from jaxsurv.runtime.programs import Effort
from jaxsurv.runtime.progress import progress
from jaxsurv.text import p_clause

_LEVEL = 0.05
_REPLICATES = 999
_FAR = 0.5  # in standard errors
_MOST_MESSAGES = 3
_SEE_THE_SCALE = "A changing scale may be why: the check of a constant scale has a model to try."
_OWN_CURVE = "If a group still differs from the others, describe it by its own curve."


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
    begin_squares_test(context, _REPLICATES)
    scale = _attempt("constant scale", partial(_scale, "constant scale", fit))
    try:
        comparison = _compared(fit)
        agreement = _agreement(comparison, scale, scaled=context.scale is not None)
    except DataError as error:
        comparison, agreement = None, Check("agreement of methods", "not run", str(error))
    others: dict[str, Callable[[str, FitRecord], Check]] = {
        "goodness of fit": partial(_goodness, scale=scale),
        scale.name: lambda *_: scale,
        "independence of entry": _independence,
        "risk sets": _risk_sets,
        "influence": _influence,
        "residuals": _residuals,
        "terms": _terms,
    }
    # From the last, so that the test of fit has time to finish.
    found = [_attempt(name, partial(check, name, fit)) for name, check in reversed(others.items())]
    checks = [agreement, *reversed(found)]
    if context.rounded is not None:
        checks = [_of_spread_times(check, context.uncertainty.seed) for check in checks]
    if fit.warnings:
        checks.insert(0, Check("warnings of the fit", "doubt", " ".join(fit.warnings)))
    return ChecksRecord(tuple(checks), comparison)


def _of_spread_times(check: Check, seed: int) -> Check:
    if np.isnan(check.p_value):
        return check
    note = f"This test is of a second fit, with each time spread over its unit (seed {seed})."
    return replace(check, message=f"{check.message} {note}")


def _attempt(name: str, check: Callable[[], Check]) -> Check:
    try:
        return check()
    except DataError as error:
        return Check(name, "not run", str(error))


def _tested(name: str, p: float, message: str) -> Check:
    status = "not run" if np.isnan(p) else "doubt" if p < _LEVEL else "passed"
    return Check(name, status, message, p)  # type: ignore[arg-type]


def _compared(fit: FitRecord) -> ComparisonRecord:
    context = fit.with_rows("check").on_spread_times
    if context.cohort.has_intervals:
        raise DataError("No second method takes interval-censored rows, so none can be compared.")
    if context is not fit.context:
        fit = fit_record(context, fit.description, [])
    return compare_fits([fit, _second_fit(context)])


def _second_fit(context: FitContext) -> FitRecord:
    method = as_estimator(context.method.rival(left_censored=context.cohort.left is not None))
    sandwich = replace(context.uncertainty, wanted=True, replicates=0)
    rows = context.cohort, context.design, context.transform
    refit = partial(fit_rows, method, *rows, sandwich, Effort.LIGHT, scale=context.scale)
    other = context.memo.get("second fit", refit)
    weak = {*compress(context.columns.terms, other.fit.suspect)} - {*context.basis_terms}
    if weak or not other.fit.converged:
        outcome = "barely identifies the slopes" if other.fit.converged else "found no root"
        raise DataError(
            f"A second method, {type(other.method).__name__}, {outcome}, so there is nothing sound "
            "to compare with. The data may say little about a slope: try fewer terms."
        )
    return fit_record(other, context.cohort.describe(), [])


def _agreement(comparison: ComparisonRecord, scale: Check, *, scaled: bool) -> Check:
    differs, message = comparison.verdict(comparison.tests.index[0])
    if differs and scale.status == "doubt":
        message += f" {_SEE_THE_SCALE}"
    elif differs:
        message += (
            " Report both, look at the residual curves by group, and try fitting the groups, or "
            "early and late times, apart."
        )
        if scaled:
            message += f" If that term is not in {option('scale')}, first add it there."
    found = _tested("agreement of methods", comparison.tests["p_value"].iloc[0], message)
    return replace(found, table=comparison)


def _goodness(name: str, fit: FitRecord, scale: Check) -> Check:
    _, p, strata = squares_test(fit, _REPLICATES)
    message = (
        f"The residuals' distribution does not visibly vary with the covariates ({p_clause(p)})."
    )
    if np.isnan(p):
        message = "There are too few distinct events to test the fit."
    elif p < _LEVEL:
        message = (
            f"The residuals' distribution changes with the covariates ({p_clause(p)}), so no one "
            "set of slopes fits every row at all times. "
        )
        context, spread = fit.with_rows(name), f" {_OWN_CURVE}"
        if scale.status == "doubt":
            message, spread = f"{message}{_SEE_THE_SCALE} ", ""
        elif context.cohort.stratum is not None or context.cohort.subject is not None:
            spread = " If a fixed group's times are more spread out, make it a stratum."
        other = "" if context.cohort.subject is not None else ", another transform,"
        message += (
            f"Try a spline such as ns(x, df=3) for a numeric covariate{other} or an interaction."
            f"{spread}"
        )
    if strata is not None:
        message += f" Strata tested, each on its own: {strata}. The p allows for their number."
    return _tested(name, p, message)


def _scale(name: str, fit: FitRecord) -> Check:
    context = fit.with_risk_sets("This check")
    if context.scale is not None:
        if context.cov is None:
            raise DataError("This check needs a fit that has standard errors.")
        own = constancy_test(context)
        message = (
            f"{constancy(own)} This fit lets it change, so a small p is no fault of the model."
        )
        return Check(name, "note", message, own.p_value)
    test = spread_test(context)
    p = test.joint.p_value
    message = f"The errors' spread does not visibly change with the covariates ({p_clause(p)})."
    if np.isnan(p):
        message = "The data say too little about the errors' spread to test it."
    elif p < _LEVEL:
        message = (
            f"The errors' spread changes with the covariates ({p_clause(p)}), so a time ratio "
            f"differs between early and late events. Fit again with "
            f"{options_to_try(context, test, _LEVEL)}, and check that fit in its turn."
        )
    return _tested(name, p, message)


def _independence(name: str, fit: FitRecord) -> Check:
    test = independence_of_residuals(fit.with_risk_sets("This check"))
    return _tested(name, test.p_value, test.verdict)


def _risk_sets(name: str, fit: FitRecord) -> Check:
    context = fit.with_risk_sets("This check")
    cohort = context.cohort
    if by_subject(cohort).entry is None and cohort.limit is None and not has_gaps(cohort):
        return Check(name, "passed", f"Every {cohort.unit} is at risk from the start.")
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


def _relative_influence(fit: FitRecord) -> pd.DataFrame:
    """Of one copy of each row or subject, in standard errors."""
    copies = by_subject(fit.with_rows("check").cohort).copies
    if fit.se.isna().any():
        raise DataError("This check needs a fit that has standard errors.")
    return fit.influence().abs().div(copies, axis=0) / fit.all_slopes()["se"]


def swayed_slopes(fit: FitRecord) -> list[str]:
    """Those that one row moves far, from the furthest."""
    try:
        most = _relative_influence(fit)[fit.coef.index].max()
    except DataError:
        return []
    return list(most[most > _FAR].sort_values(ascending=False).index)


def _influence(name: str, fit: FitRecord) -> Check:
    cohort, found = fit.with_rows(name).cohort, _relative_influence(fit)
    units, influence = by_subject(cohort), found.to_numpy()
    row, slope = np.unravel_index(influence.argmax(), influence.shape)
    message = (
        f"The most that one {cohort.unit} moves a slope is {influence.max():.2f} standard errors: "
        f"{name_units(units, [int(row)])}, for {found.columns[int(slope)]!r}."
    )
    if influence.max() <= _FAR:
        return Check(name, "passed", message)
    return Check(name, "doubt", f"{message} Check its values, and fit again without it.")


def _residuals(name: str, fit: FitRecord) -> Check:
    context = fit.with_rows(name).on_spread_times
    groups = natural_groups(context) or dict([groups_by(context, None)])
    rows = []
    for by, labels in groups.items():
        if len(labels.categories) > MOST_GROUPS:
            continue
        found = curves_by(context, by, labels)
        for label, curve in found.curves.items():
            ends = [found.sign * float(curve.steps.quantile(q)) for q in (0.25, 0.5, 0.75)]
            rows.append([f"{by}: {label}", curve.cohort.events, *ends[:: found.sign]])
    if not rows:
        raise DataError(f"Every factor has more than {MOST_GROUPS} levels.")
    message = (
        "If the model fits, the groups of a term share one distribution of residuals, so these "
        "quartiles should agree but for chance. They allow for censoring and entry; a dash is not "
        "reached."
    )
    if context.cohort.stratum is not None:
        message += (
            " Each residual is measured by its own stratum's cumulative hazard (Cox-Snell), in "
            f"the strata that have {FEWEST_STRATUM_EVENTS} events or more."
        )
    table = pd.DataFrame(rows, columns=["group", "events", "25%", "50%", "75%"])
    return Check(name, "note", message, table=table.set_index("group"))


def _terms(name: str, fit: FitRecord) -> Check:
    tests = term_tests(fit)
    test = "the score" if fit.kind == "score" else "Wald's"
    message = (
        f"Each term's slopes are tested together, by {test} test, so a factor has one p. A small p "
        "means that the term matters, given the others; it is no fault of the model. The reference "
        "is the statistic's distribution if it does not."
    )
    titles = {"df": "slopes", "statistic": "statistic", "reference": "reference", "p_value": "p"}
    if tests["nonlinear_df"].any():
        titles["nonlinear_p_value"] = "non-linear p"
        message += " A small non-linear p means that a straight line would not do."
    return Check(name, "note", message, table=tests[[*titles]].rename(columns=titles))
