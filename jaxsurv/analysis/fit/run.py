"""From a frame and a formula to a fit's record."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv import core
from jaxsurv.analysis.context import FitContext, fit_rows
from jaxsurv.analysis.fit import distance, failures, warnings
from jaxsurv.analysis.fit.causes import Causes
from jaxsurv.analysis.fit.intercept import intercept_of, on_the_intercept
from jaxsurv.analysis.fit.methods import check_support
from jaxsurv.analysis.fit.profiles import live_profiles
from jaxsurv.analysis.fit.record import FitRecord
from jaxsurv.analysis.fit.weakness import weak_slopes
from jaxsurv.analysis.prediction.baseline import baseline, perturbations
from jaxsurv.analysis.prediction.predictor import Predictor
from jaxsurv.analysis.uncertainty import Uncertainty
from jaxsurv.design.cohort import Cohort, read_cohort
from jaxsurv.design.columns import column_names
from jaxsurv.design.formula.matrix import DesignMatrix, build_design
from jaxsurv.design.formula.parse import ParsedFormula, parse_formula
from jaxsurv.design.roles import Roles
from jaxsurv.design.transform import Transform, check_positive, spread_times
from jaxsurv.errors import ConvergenceWarning, DataError, DataWarning, warn
from jaxsurv.options import option
from jaxsurv.runtime.progress import progress


class Note(NamedTuple):
    """A warning. `anonymous` is the message for a saved fit, if this one names a row or cluster."""

    message: str
    category: type[Warning] = DataWarning
    anonymous: str | None = None


@progress("Fitting")
def fit_regression(
    data: Any,
    formula: str,
    roles: Roles,
    method: core.Estimator,
    transform: Transform,
    uncertainty: Uncertainty,
    rounded_to: float | None,
) -> FitRecord:
    for_curves = distance.curve_formula(method, data)
    cohort, design = _read(data, formula, for_curves, roles, transform)
    fitted, x, description, seed = cohort, design.matrix, cohort.describe(), uncertainty.seed
    if rounded_to is not None:
        fitted, x = spread_times(cohort, x, rounded_to, seed=seed, transform=transform)
        description += f" Each time is spread over its last {rounded_to:g} (seed {seed})."
    check_support(method, fitted, replace(design, matrix=x))
    ready = method
    if for_curves is not None:
        ready = distance.with_matrix(method, for_curves, fitted, len(design.terms))
        description += f" The curves are weighted by {for_curves.text!r}."
    context = fit_rows(ready, fitted, replace(design, matrix=x), transform, uncertainty)
    notes = _notes(context, cohort, design)
    for note in notes:
        warn(note.message, note.category)
    record = fit_record(context, description, [*map(Note, cohort.warnings), *notes])
    return replace(record, method=method)  # which holds no rows, and so can be saved


def fit_record(context: FitContext, description: str, notes: list[Note]) -> FitRecord:
    fit, replicates = context.fit, context.replicates
    terms, coef = pd.Index(context.design.terms, name="term"), np.asarray(fit.coef)
    refits = None if replicates is None else pd.DataFrame(replicates.refits.coef, columns=terms)
    curves = partial(baseline, context), partial(perturbations, context)
    intercept, intercept_se, intercept_df = intercept_of(context)
    record = FitRecord(
        coef=pd.Series(coef, terms, name="coef", copy=True),
        cov=pd.DataFrame(np.nan if context.cov is None else context.cov.copy(), terms, terms),
        df=pd.Series(context.df, terms, name="df"),
        intercept=intercept,
        intercept_se=intercept_se,
        intercept_df=intercept_df,
        converged=bool(fit.converged),
        n=context.cohort.n,
        events=context.cohort.events,
        method=context.method,
        transform=context.transform,
        warnings=tuple(note.message for note in notes),
        replicates=refits,
        context=context,
        predictor=Predictor(context.design.spec, context.transform, coef, *curves),
        profiles=live_profiles(context),
        kind="score" if context.tests_by_score and fit.converged else "normal",
        time=context.cohort.roles.time,
        description=description + ("" if replicates is None else f" {replicates.describe()}"),
        notes=(),
        anonymous_warnings=tuple(note.anonymous or note.message for note in notes),
    )
    return replace(record, notes=tuple(on_the_intercept(record, context)))


def _read(
    data: Any, formula: str, for_curves: ParsedFormula | None, roles: Roles, transform: Transform
) -> tuple[Cohort, DesignMatrix]:
    parsed = parse_formula(formula, column_names(data))
    columns = list(dict.fromkeys([*parsed.columns, *(for_curves.columns if for_curves else ())]))
    for outcome in (roles.time, roles.event):
        if outcome in columns:
            place = "the formula" if outcome in parsed.columns else option("curve_formula")
            raise DataError(f"Column {outcome!r} is part of the outcome. Remove it from {place}.")
    signed = transform == "identity"
    cohort = read_cohort(data, roles, covariates=columns, signed_times=signed)
    check_positive(cohort, transform)
    design = build_design(parsed, cohort.frame)
    failures.check_size(cohort, design)
    return cohort, design


def _notes(context: FitContext, cohort: Cohort, design: DesignMatrix) -> list[Note]:
    """`cohort` is as it was before any spreading. A failure comes last, after its likely causes."""
    fit, status = context.fit, core.Status(int(context.fit.status))
    suspects = [term for term, suspect in zip(design.terms, fit.suspect, strict=True) if suspect]
    failures.check_fittable(status, suspects, cohort, design)

    dominated = warnings.dominated_terms(cohort, design)
    causes = Causes(context.cohort, context.design, context.transform)
    weak = [*weak_slopes(context, causes, explained=dominated)] if fit.converged else []
    messages = [*warnings.outcome_in_formula(cohort, design)]
    if not weak:  # which would name them as a cause
        messages += warnings.few_clusters(cohort)
    if context.cohort.rounded_to is None:
        messages += warnings.rounded_times(cohort, context.method)
    if fit.converged:
        messages += warnings.of_the_method(context.method, fit, cohort)
        messages += weak
    messages += distance.doubtful_settings(context.method, fit)
    if context.replicates is not None:
        messages += context.replicates.warnings()
    vague = "One row or cluster dominates {!r}, so its slope and error may be far off."
    notes = [Note(message, anonymous=vague.format(term)) for term, message in dominated.items()]
    notes += (Note(named, anonymous=other) for named, other in warnings.heavy_weights(cohort))
    notes += map(Note, messages)
    if not fit.converged:
        notes.append(Note(failures.failure(status, suspects, causes), ConvergenceWarning))
    return notes
