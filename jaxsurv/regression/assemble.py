"""From a fitted model to its warnings and its result."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsurv import core
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.formula.matrix import Design
from jaxsurv.errors import ConvergenceWarning, DataWarning
from jaxsurv.prediction import law
from jaxsurv.prediction.predictor import Predictor
from jaxsurv.regression import doubts, report, verdicts
from jaxsurv.regression.model import Model
from jaxsurv.regression.result import AFTFit
from jaxsurv.regression.scale import Transform


class Note(NamedTuple):
    """`anonymous` is the message for a saved fit, if the first names a row or a cluster."""

    message: str
    category: type[Warning] = DataWarning
    anonymous: str | None = None


def as_result(model: Model, transform: Transform, description: str, notes: list[Note]) -> AFTFit:
    fit, replicates = model.fit, model.replicates
    terms, coef = pd.Index(model.design.terms, name="term"), np.asarray(fit.coef)
    curves = partial(law.baseline, model), partial(law.perturbations, model)
    return AFTFit(
        coef=pd.Series(coef, terms, name="coef", copy=True),
        cov=pd.DataFrame(np.nan if model.cov is None else model.cov.copy(), terms, terms),
        df=pd.Series(model.df, terms, name="df"),
        intercept=None if fit.intercept is None else float(fit.intercept),
        converged=bool(fit.converged),
        n=model.cohort.n,
        events=model.cohort.events,
        method=model.method,
        transform=transform,
        warnings=tuple(note.message for note in notes),
        replicates=None if replicates is None else pd.DataFrame(replicates.coef, columns=terms),
        _model=model,
        _predictor=Predictor(model.design.recipe, transform, coef, *curves),
        _time=model.cohort.roles.time,
        _description=description + ("" if replicates is None else f" {replicates.describe()}"),
        _notes=tuple(report.intercept_note(model)),
        _anonymous_warnings=tuple(note.anonymous or note.message for note in notes),
    )


def notes_on(model: Model, cohort: Cohort, design: Design, *, spread: bool) -> list[Note]:
    """Every doubt about a fit. Doubts come first, because they may explain a failure."""
    fit = model.fit
    status = core.Status(int(fit.status))
    suspects = [term for term, suspect in zip(design.terms, fit.suspect, strict=True) if suspect]
    verdicts.check_fittable(status, suspects, cohort, design)

    dominated = doubts.dominated_terms(cohort, design)
    messages = [*doubts.outcome_in_formula(cohort, design), *doubts.few_clusters(cohort)]
    if not spread:
        messages += doubts.rounded_times(cohort, model.method)
    if fit.converged:
        messages += doubts.of_the_method(model.method, fit, cohort)
    unexplained = [term for term in suspects if term not in dominated]
    if status == core.Status.WEAK_ROOT and unexplained:
        messages.append(verdicts.weakness(unexplained, cohort, design))
    if model.replicates is not None:
        messages += model.replicates.doubts()
    vague = "One row or cluster dominates {!r}, so its slope and error may be far off."
    notes = [Note(message, anonymous=vague.format(term)) for term, message in dominated.items()]
    notes += map(Note, messages)
    if not fit.converged:
        notes.append(Note(verdicts.failure(status, suspects, cohort, design), ConvergenceWarning))
    return notes
