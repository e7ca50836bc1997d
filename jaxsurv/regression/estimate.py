"""`aft`: from a frame and a formula to a fitted model."""

from dataclasses import replace
from typing import Any, get_args

from jaxsurv.core.estimators.base import Estimator
from jaxsurv.core.inference.resampling import Scheme
from jaxsurv.core.outcomes import WeightType
from jaxsurv.design.cohort import Cohort, read_cohort
from jaxsurv.design.columns import column_names
from jaxsurv.design.formula.matrix import Design, build_design
from jaxsurv.design.formula.parse import parse_formula
from jaxsurv.design.roles import Missing, Roles
from jaxsurv.errors import DataError, check_choice, warn
from jaxsurv.regression import methods, verdicts
from jaxsurv.regression.assemble import as_result, notes_on
from jaxsurv.regression.model import fit_model
from jaxsurv.regression.result import AFTFit
from jaxsurv.regression.scale import Transform, check_positive, spread_times
from jaxsurv.regression.uncertainty import Variance, chosen_uncertainty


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
    left_censored: str | None = None,
    right_truncation: str | None = None,
    closed_entry: bool = False,
    variance: Variance | None = "auto",
    replicates: int | None = None,
    resampling: Scheme = "exponential",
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
        time: The column of exit times, on the same clock as `entry`. It can be arithmetic on
            columns, such as `"age + futime / 365.25"`.
        event: The column that is 1 or True for an event. Leave it out if nothing is censored.
        entry: The column of times after which rows are at risk.
        method: `"gehan"`, `"logrank"`, `"peto"`, `"grho"`, `"buckley-james"`, `"huber"`,
            `"adaptive"`, `"adaptive-rank"`, `"weighted-least-squares"`, `"min-distance"`,
            `"ren-gu"`, or an estimator from `jaxsurv.core`, which carries its settings.
        transform: The model's scale: `"log"`, `"log10"` or `"identity"`.
        weights: The column of row weights.
        weight_type: `"sampling"` weights are relative. A `"frequency"` counts copies of a row.
        cluster: The column that labels groups of dependent rows.
        left_censored: The column that is 1 or True where the event came at or before `time`.
        right_truncation: The column of the longest times that could have been seen.
        closed_entry: Count a row as at risk at its entry time too, as the papers do.
        variance: `"auto"` for the sandwich (for `"ren-gu"`, the bootstrap), `"bootstrap"`, or None.
        replicates: The bootstrap's. By default 1,000, or 200 for `"ren-gu"`.
        resampling: The bootstrap's weights: `"exponential"` or `"multinomial"`.
        rounded_to: The unit that times were rounded up to. Each is spread over it at random.
        seed: Makes all that is random repeatable: spreading, splits, folds and resamples.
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
    errors = chosen_uncertainty(estimator, variance, replicates, resampling, seed)
    roles = Roles(
        time=time,
        event=event,
        entry=entry,
        left_censored=left_censored,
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
    fitted, spread, description = cohort, design, cohort.describe()
    if rounded_to is not None:
        fitted, x = spread_times(cohort, design.matrix, rounded_to, seed=seed, transform=transform)
        spread = replace(design, matrix=x)
        description += f" Each time is spread over its last {rounded_to:g} (seed {seed})."
    methods.check_support(estimator, fitted, spread)
    model = fit_model(estimator, fitted, spread, transform, errors)
    notes = notes_on(model, cohort, design, spread=rounded_to is not None)
    for note in notes:
        warn(note.message, note.category)
    return as_result(model, transform, description, notes)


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
