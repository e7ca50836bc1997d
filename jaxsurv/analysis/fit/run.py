"""From a frame and a formula to a fit's record."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv import core
from jaxsurv.analysis.context import FitContext, fit_rows
from jaxsurv.analysis.fit import distance, failures, structure, warnings
from jaxsurv.analysis.fit.causes import Causes
from jaxsurv.analysis.fit.intercept import intercept_of, on_the_intercept
from jaxsurv.analysis.fit.methods import check_combination, check_support, takes_intervals
from jaxsurv.analysis.fit.profiles import live_profiles
from jaxsurv.analysis.fit.record import FitRecord
from jaxsurv.analysis.fit.rounding import coarse_times
from jaxsurv.analysis.fit.scale import ScaleRecord, on_the_scale
from jaxsurv.analysis.fit.weakness import weak_slopes
from jaxsurv.analysis.prediction.predictor import Predictor
from jaxsurv.analysis.uncertainty import Uncertainty
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import column_names
from jaxsurv.design.formula.matrix import DesignMatrix, build_design, of_the_scale
from jaxsurv.design.formula.parse import ParsedFormula, parse_formula
from jaxsurv.design.formula.strata import split_strata
from jaxsurv.design.reading import read_cohort
from jaxsurv.design.roles import Roles
from jaxsurv.design.rounding import as_intervals, spread_times
from jaxsurv.design.subjects import check_subjects
from jaxsurv.design.transform import Transform, check_positive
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
    scale_formula: str | None,
) -> FitRecord:
    formula, strata = split_strata(formula)
    roles = replace(roles, strata=[*(roles.strata or ()), *strata])
    check_combination(roles, transform, rounded_to=rounded_to, scale=scale_formula)
    for_curves = distance.curve_formula(method, data)
    cohort, design, scale = _read(data, formula, scale_formula, for_curves, roles, transform)
    given = cohort, design, scale
    description, seed = cohort.describe(), uncertainty.seed
    rounded = cohort if rounded_to and takes_intervals(method, roles, scale is not None) else None
    if rounded_to is not None and rounded is not None:
        cohort = as_intervals(cohort, rounded_to, transform)
        description += f" Each event lies in the last {rounded_to:g} up to its time."
    elif rounded_to is not None:
        cohort, rows = spread_times(cohort, rounded_to, seed=seed, transform=transform)
        design, scale = design.subset(rows), scale and scale.subset(rows)
        description += f" Each time is spread over its last {rounded_to:g} (seed {seed})."
    check_support(method, cohort, design, scale=scale is not None)
    ready = method
    if for_curves is not None:
        ready = distance.with_matrix(method, for_curves, cohort, len(design.terms))
        description += f" The curves are weighted by {for_curves.text!r}."
    context = fit_rows(ready, cohort, design, transform, uncertainty, scale=scale)
    context = replace(context, rounded=rounded)
    notes = _notes(context, *given)
    for note in notes:
        warn(note.message, note.category)
    record = fit_record(context, description, [*map(Note, cohort.warnings), *notes])
    return replace(record, method=method)  # which holds no rows, and so can be saved


def fit_record(context: FitContext, description: str, notes: list[Note]) -> FitRecord:
    fit, replicates = context.fit, context.replicates
    terms, size = pd.Index(context.design.terms, name="term"), len(fit.coef)
    own, coef, df = len(terms), np.asarray(fit.coef), np.full(size, context.df)
    cov = np.full((size, size), np.nan) if context.cov is None else context.cov
    refits = scale = None
    if replicates is not None:
        refits = pd.DataFrame(replicates.refits.coef[:, :own], columns=terms)
    if context.scale is not None:
        names = pd.Index(context.scale.terms, name="term")
        by_term = pd.Series(coef[own:], names, name="coef"), pd.Series(df[own:], names, name="df")
        scale = ScaleRecord(*by_term, cov)
    intercept, intercept_se, intercept_df = intercept_of(context)
    record = FitRecord(
        coef=pd.Series(coef[:own], terms, name="coef", copy=True),
        cov=pd.DataFrame(cov[:own, :own], terms, terms, copy=True),
        df=pd.Series(df[:own], terms, name="df"),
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
        predictor=Predictor.of(context),
        profiles=live_profiles(context),
        kind="score" if context.tests_by_score and fit.converged else "normal",
        time=context.cohort.roles.time_name,
        description=description + ("" if replicates is None else f" {replicates.describe()}"),
        notes=(),
        anonymous_warnings=tuple(note.anonymous or note.message for note in notes),
        scale=scale,
    )
    below = *on_the_intercept(record, context), *on_the_scale(context)
    return replace(record, notes=(*structure.on_the_clock(context.cohort), *below))


def _read(
    data: Any,
    formula: str,
    scale_formula: str | None,
    for_curves: ParsedFormula | None,
    roles: Roles,
    transform: Transform,
) -> tuple[Cohort, DesignMatrix, DesignMatrix | None]:
    known = column_names(data)
    parsed = parse_formula(formula, known)
    of_scale = None if scale_formula is None else _parse_scale(scale_formula, known)
    places = {option("curve_formula"): for_curves, option("scale"): of_scale, "the formula": parsed}
    used = {name: place for place, one in places.items() if one for name in one.columns}
    columns = list(dict.fromkeys([*parsed.columns, *used]))
    used |= {name: option("strata") for name in roles.strata or ()}
    used |= {} if roles.offset is None else {roles.offset: option("offset")}
    for outcome in (roles.time, roles.event, roles.upper):
        if place := used.get(str(outcome)):
            raise DataError(f"Column {outcome!r} is part of the outcome. Remove it from {place}.")
    signed = transform == "identity"
    cohort = read_cohort(data, roles, covariates=columns, signed_times=signed)
    check_positive(cohort, transform)
    check_subjects(cohort)
    design = build_design(parsed, cohort.frame)
    scale = None if of_scale is None else build_design(of_scale, cohort.frame)
    failures.check_size(cohort, design.with_scale(scale))
    failures.check_strata(cohort, design)
    return cohort, design, scale


def _parse_scale(formula: str, columns: list[Any]) -> ParsedFormula:
    if isinstance(formula, str) and formula.strip(" ~") in ("", "1"):
        raise DataError(f"{option('scale')} has no covariate. For a constant scale, leave it out.")
    try:
        return parse_formula(formula, columns)
    except DataError as error:
        raise DataError(f"In {option('scale')}: {error}") from None


def _notes(
    context: FitContext, cohort: Cohort, design: DesignMatrix, scale: DesignMatrix | None
) -> list[Note]:
    """`cohort` is as it was before any rounding was allowed for. A failure comes last."""
    fit, status = context.fit, core.Status(int(context.fit.status))
    columns = design.with_scale(scale)
    suspects = [term for term, suspect in zip(columns.terms, fit.suspect, strict=True) if suspect]
    failures.check_fittable(status, suspects, cohort, columns)

    dominated = warnings.dominated_terms(cohort, design)
    if scale is not None:
        also = warnings.dominated_terms(cohort, scale).items()
        dominated |= {of_the_scale(term): text for term, text in also if term not in dominated}
    causes = Causes(context.cohort, context.columns, context.transform)
    weak = [*weak_slopes(context, causes, explained=dominated)] if fit.converged else []
    messages = [*warnings.outcome_in_formula(cohort, context.designs)]
    messages += structure.assumed_history(cohort, design.matrix, design.terms)
    if not weak:  # which would name them as a cause
        messages += warnings.few_clusters(cohort)
        messages += structure.few_pairs(cohort, design.matrix) if fit.converged else ()
    messages += coarse_times(context, cohort, weak=bool(weak))
    if fit.converged:
        messages += warnings.of_the_method(context.method, fit, cohort)
        messages += weak
    messages += distance.doubtful_settings(context.method, fit)
    if context.replicates is not None:
        messages += context.replicates.warnings()
    vague = "One row or cluster dominates {!r}, so its slope and error may be far off."
    notes = [Note(message, anonymous=vague.format(term)) for term, message in dominated.items()]
    of_rows = *structure.split_rows(cohort, columns.matrix), *warnings.heavy_weights(cohort)
    notes += (Note(named, anonymous=other) for named, other in of_rows)
    notes += map(Note, messages)
    if not fit.converged:
        notes.append(Note(failures.failure(status, suspects, causes), ConvergenceWarning))
    return notes
