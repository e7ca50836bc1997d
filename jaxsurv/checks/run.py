"""Runs every check of a fit, and puts each result into words."""

from collections.abc import Callable
from functools import partial

import numpy as np

from jaxsurv import core
from jaxsurv.checks import residuals
from jaxsurv.checks.comparison import Comparison, compare
from jaxsurv.checks.groups import groups_by, natural_groups
from jaxsurv.checks.result import Checks, Finding
from jaxsurv.core.estimators.base import Estimator
from jaxsurv.core.estimators.m import ScaledMEstimator
from jaxsurv.curves.estimate import curves_of
from jaxsurv.curves.result import SurvivalCurve
from jaxsurv.errors import DataError
from jaxsurv.regression.assemble import as_result
from jaxsurv.regression.model import Model, fit_model
from jaxsurv.regression.result import AFTFit
from jaxsurv.regression.uncertainty import Uncertainty
from jaxsurv.text import name_rows, number, p_clause, p_value

_LEVEL = 0.05
_FAR = 0.5  # in standard errors
_MOST_GROUPS = 12
_MOST_MESSAGES = 3


def run_checks(fit: AFTFit) -> Checks:
    model = fit._with_rows("check")
    try:
        comparison = compare([fit, _second_fit(fit, model)])
        agreement = _agreement(comparison)
    except DataError as error:
        comparison, agreement = None, Finding("agreement of methods", "not run", str(error))
    others: dict[str, Callable[[str, AFTFit], Finding]] = {
        "goodness of fit": _goodness,
        "independence of entry": _independence,
        "risk sets": _risk_sets,
        "influence": _influence,
        "residuals": _residuals,
        "terms": _terms,
    }
    findings = [agreement, *(_attempt(name, partial(c, name, fit)) for name, c in others.items())]
    if fit.warnings:
        findings.insert(0, Finding("warnings of the fit", "doubt", " ".join(fit.warnings)))
    return Checks(comparison=comparison, _findings=tuple(findings))


def observed_curves(model: Model) -> list[SurvivalCurve]:
    """The data's own curves, for each way of grouping that the formula suggests."""
    groups = natural_groups(model)
    few = {by: labels for by, labels in groups.items() if len(labels.categories) <= _MOST_GROUPS}
    cohort, curves = model.cohort, []
    for by, labels in few.items():
        parts = {
            label: cohort.subset(labels.codes == i) for i, label in enumerate(labels.categories)
        }
        curves.append(curves_of(cohort, parts, by=by))
    return curves or [curves_of(cohort, {"all": cohort}, by=None)]


def _attempt(name: str, check: Callable[[], Finding]) -> Finding:
    try:
        return check()
    except DataError as error:
        return Finding(name, "not run", str(error))


def _tested(name: str, p: float, message: str) -> Finding:
    status = "not run" if np.isnan(p) else "doubt" if p < _LEVEL else "passed"
    return Finding(name, status, message, p)  # type: ignore[arg-type]


def _second_method(model: Model) -> Estimator:
    """One that weighs early and late events differently from the first."""
    method = model.method
    if model.cohort.left is not None:
        return core.BuckleyJames() if isinstance(method, ScaledMEstimator) else core.Huber()
    late = isinstance(method, core.LogRank) or (isinstance(method, core.GRho) and method.rho < 0.5)
    return core.Gehan() if late else core.LogRank()


def _second_fit(fit: AFTFit, model: Model) -> AFTFit:
    errors = Uncertainty(wanted=True, replicates=0, scheme=model.scheme, seed=model.seed)
    other = fit_model(_second_method(model), model.cohort, model.design, fit.transform, errors)
    if other.fit.status != core.Status.ROOT:
        outcome = "barely identifies the slopes" if other.fit.converged else "found no root"
        raise DataError(
            f"A second method, {type(other.method).__name__}, {outcome}, so there is nothing sound "
            "to compare with. The data may say little about a slope: try fewer terms."
        )
    return as_result(other, fit.transform, model.cohort.describe(), [])


def _agreement(comparison: Comparison) -> Finding:
    differs, message = comparison._verdict(comparison.tests.index[0])
    if differs:
        message += (
            " Report both, look at the residual curves by group, and try fitting the groups, or "
            "early and late times, apart."
        )
    found = _tested("agreement of methods", comparison.tests["p_value"].iloc[0], message)
    return Finding(found.name, found.status, message, found.p_value, comparison._table())


def _goodness(name: str, fit: AFTFit) -> Finding:
    p = fit.goodness_of_fit().p_value
    message = f"The residuals' law does not change visibly with the covariates ({p_clause(p)})."
    if np.isnan(p):
        message = "There are too few distinct events to test the fit."
    elif p < _LEVEL:
        message = (
            f"The residuals' law changes with the covariates ({p_clause(p)}), so no one set of "
            "slopes fits every row at all times. Try a spline such as bs(x, df=4) for a numeric "
            "covariate, an interaction, or another transform. If a group's times are more spread "
            "out than the others', describe it by its own curve."
        )
    return _tested(name, p, message)


def _independence(name: str, fit: AFTFit) -> Finding:
    test = fit.independence_test()
    return _tested(name, test.p_value, test._verdict())


def _risk_sets(name: str, fit: AFTFit) -> Finding:
    model = fit._with_risk_sets("This check")
    if model.cohort.entry is None and model.cohort.limit is None:
        return Finding(name, "passed", "Every row is at risk from the start.")
    doubts = [doubt for curve in observed_curves(model) for doubt in curve._doubts.values()]
    if not doubts:
        return Finding(name, "passed", "No group's own curve rests on a tiny or empty risk set.")
    shown = [doubt.finding for doubt in doubts[:_MOST_MESSAGES]]
    if len(doubts) > len(shown):
        shown.append(f"The like holds for {len(doubts) - len(shown)} more.")
    cure = (
        "The slopes pool all risk sets and suffer less, but such a curve must not be reported as "
        f"it is. For the curve: {doubts[0].cure}"
    )
    return Finding(name, "doubt", " ".join([*shown, cure]))


def _influence(name: str, fit: AFTFit) -> Finding:
    cohort = fit._with_rows(name).cohort
    if fit.se.isna().any():
        raise DataError("This check needs a fit that has standard errors.")
    moves = np.abs(fit.influence().to_numpy()) / np.outer(cohort.copies, fit.se)
    row, slope = np.unravel_index(moves.argmax(), moves.shape)
    message = (
        f"The most that one row moves a slope is {moves.max():.2f} standard errors: "
        f"{name_rows(cohort.frame.iloc[[int(row)]])}, for {fit.coef.index[int(slope)]!r}."
    )
    if moves.max() <= _FAR:
        return Finding(name, "passed", message)
    return Finding(name, "doubt", f"{message} Check its values, and fit again without it.")


def _residuals(name: str, fit: AFTFit) -> Finding:
    model = fit._with_rows(name)
    groups = natural_groups(model) or dict([groups_by(model, None)])
    titles = ["group", "events", "25%", "50%", "75%"]
    rows = []
    for by, labels in groups.items():
        if len(labels.categories) > _MOST_GROUPS:
            continue
        found = residuals.curves_by(model, fit.transform, labels)
        for label, curve in found.curves.items():
            ends = [found.sign * float(curve.steps.quantile(q)) for q in (0.25, 0.5, 0.75)]
            quartiles = map(number, ends[:: found.sign])
            rows.append([f"{by}: {label}", f"{curve.cohort.events:,}", *quartiles])
    if not rows:
        raise DataError(f"Every factor has more than {_MOST_GROUPS} levels.")
    message = (
        "If the model fits, the groups of a term share one law of residuals, so these quartiles "
        "should agree but for chance. They allow for censoring and entry; a dash is not reached."
    )
    return Finding(
        name, "note", message, table=dict(zip(titles, zip(*rows, strict=True), strict=True))
    )


def _terms(name: str, fit: AFTFit) -> Finding:
    tests = fit.term_tests()
    table = {
        "term": list(tests.index),
        "slopes": [*map(str, tests["df"])],
        "statistic": [*map(number, tests["statistic"])],
        "p": [*map(p_value, tests["p_value"])],
    }
    message = (
        "Each term's slopes are tested together, so a factor has one p. A small p means that the "
        "term matters, given the others; it is no fault of the model."
    )
    return Finding(name, "note", message, table=table)
