"""`aft`: from a frame and a formula to a fitted model."""

from numbers import Integral
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from jaxsurv import core
from jaxsurv.core.estimators.base import Estimator
from jaxsurv.core.outcomes import WeightType
from jaxsurv.data.cohort import Cohort, Missing, Roles, read_cohort
from jaxsurv.data.columns import column_names
from jaxsurv.errors import ConvergenceWarning, DataError, DataWarning, check_choice, warn
from jaxsurv.formula.design import Design, build_design
from jaxsurv.formula.parse import parse_formula
from jaxsurv.regression import doubts, methods, verdicts
from jaxsurv.regression.model import Model, fit_model
from jaxsurv.regression.result import AFTFit
from jaxsurv.regression.scale import Transform, check_positive, padded_sample, spread_times


def aft(
    data: Any,
    formula: str,
    *,
    time: str,
    event: str | None = None,
    entry: str | None = None,
    method: str | Estimator = "gehan",
    transform: Transform = "log",
    weights: str | None = None,
    weight_type: WeightType = "sampling",
    cluster: str | None = None,
    right_truncation: str | None = None,
    closed_entry: bool = False,
    variance: Literal["auto"] | None = "auto",
    rounded_to: float | None = None,
    seed: int = 0,
    event_value: object = None,
    missing: Missing = "raise",
    origin: str | None = None,
    unit: str | None = None,
    date_format: str | None = None,
) -> AFTFit:
    """Fits the accelerated failure time model `log(time) = xᵀβ + ε`, whatever the law of `ε`.

    Args:
        data: A pandas or polars frame.
        formula: The covariates, such as `"sex * bs(age, df=4)"`.
        time: The column of exit times, on the same clock as `entry`.
        event: The column that is 1 or True for an event. Leave it out if nothing is censored.
        entry: The column of times after which rows are at risk.
        method: `"gehan"`, `"logrank"`, `"peto"`, `"grho"`, `"buckley-james"`, `"huber"`,
            `"adaptive"`, `"adaptive-rank"`, `"weighted-least-squares"`, or an estimator from
            `jaxsurv.core`, which carries its settings.
        transform: The model's scale: `"log"`, `"log10"` or `"identity"`.
        weights: The column of row weights.
        weight_type: `"sampling"` weights are relative. A `"frequency"` counts copies of a row.
        cluster: The column that labels groups of dependent rows.
        right_truncation: The column of the longest times that could have been seen.
        closed_entry: Count a row as at risk at its entry time too, as the papers do.
        variance: `"auto"` for sandwich standard errors, or None for none.
        rounded_to: The unit that times were rounded up to. Each is spread over it at random.
        seed: Makes that spreading repeatable, and an adaptive method's split or folds.
        event_value: The code for an event, if it is not 1. Every other code is censored.
        missing: `"drop"` leaves out, and reports, incomplete rows and rows never at risk.
        origin: The column of dates, such as births, from which dates in `time` and `entry` count.
        unit: What such dates, or durations, are counted in, such as `"days"` or `"years"`.
        date_format: How dates are written, such as `"%d/%m/%Y"`, where that is in doubt.

    Raises:
        DataError: The data or the arguments cannot be used as they are.

    Warns:
        DataWarning: Something could make a slope or its error misleading.
        ConvergenceWarning: The fit failed. Its estimates are NaN and `converged` is false.
    """
    estimator = methods.as_estimator(method)
    check_choice("transform", transform, get_args(Transform))
    check_choice("variance", variance, ("auto", None))
    if not (isinstance(seed, Integral) and 0 <= seed < 2**63):
        raise DataError(f"seed must be a whole number, 0 or more, not {seed!r}.")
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
    cohort, design = _read_model(data, formula, roles, transform)
    fitted, x, description = cohort, design.matrix, cohort.describe()
    if rounded_to is not None:
        fitted, x = spread_times(cohort, x, unit=rounded_to, seed=seed, transform=transform)
        description += f" Each time is spread over its last {rounded_to:g} (seed {seed})."

    methods.check_rows(estimator, len(x))
    sample = padded_sample(fitted, x, transform)
    model = fit_model(estimator, sample, fitted.frame.index, seed=seed, variance=bool(variance))
    fit = model.fit
    notes = _notes(model, cohort, design, spread=rounded_to is not None)
    for message, category in notes:
        warn(message, category)

    terms = pd.Index(design.terms, name="term")
    return AFTFit(
        coef=pd.Series(np.asarray(fit.coef), terms, name="coef"),
        cov=pd.DataFrame(np.nan if fit.cov is None else np.asarray(fit.cov), terms, terms),
        df=pd.Series(np.nan if fit.df is None else np.asarray(fit.df), terms, name="df"),
        intercept=None if fit.intercept is None else float(fit.intercept),
        converged=bool(fit.converged),
        n=cohort.n,
        events=cohort.events,
        method=estimator,
        transform=transform,
        warnings=tuple(message for message, _ in notes),
        _model=model,
        _time=time,
        _description=description,
    )


def _read_model(
    data: Any, formula: str, roles: Roles, transform: Transform
) -> tuple[Cohort, Design]:
    parsed = parse_formula(formula, column_names(data))
    for outcome in (roles.time, roles.event):
        if outcome in parsed.columns:
            raise DataError(
                f"Column {outcome!r} is part of the outcome. Remove it from the formula."
            )
    signed = transform == "identity"
    cohort = read_cohort(data, roles, covariates=parsed.columns, signed_times=signed)
    check_positive(cohort, transform)
    design = build_design(parsed, cohort.frame)
    verdicts.check_size(cohort, design)
    return cohort, design


def _notes(
    model: Model, cohort: Cohort, design: Design, *, spread: bool
) -> list[tuple[str, type[Warning]]]:
    """Every doubt about a fit. Doubts come first, because they may explain a failure."""
    fit = model.fit
    status = core.Status(int(fit.status))
    suspects = [term for term, suspect in zip(design.terms, fit.suspect, strict=True) if suspect]
    verdicts.check_fittable(status, suspects, cohort, design)

    dominated = doubts.dominated_terms(cohort, design)
    messages = [*dominated.values(), *doubts.few_clusters(cohort)]
    if not spread:
        messages += doubts.rounded_times(cohort, model.method)
    if fit.converged:
        messages += doubts.of_the_method(model.method, fit, cohort)
    unexplained = [term for term in suspects if term not in dominated]
    if status == core.Status.WEAK_ROOT and unexplained:
        messages.append(verdicts.weakness(unexplained, cohort, design))
    notes: list[tuple[str, type[Warning]]] = [(message, DataWarning) for message in messages]
    if not fit.converged:
        notes.append((verdicts.failure(status, suspects, cohort, design), ConvergenceWarning))
    return notes
