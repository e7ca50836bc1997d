"""Chooses an estimator, and refuses data that it does not support."""

from jaxsurv import core
from jaxsurv.analysis.fit.distance import check_axis
from jaxsurv.core.estimators.base import Needs, is_estimator
from jaxsurv.core.estimators.registry import BY_NAME, able_to
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.formula.matrix import DesignMatrix
from jaxsurv.design.roles import Roles
from jaxsurv.design.rounding import check_unit
from jaxsurv.design.transform import Transform
from jaxsurv.errors import DataError, check_choice
from jaxsurv.options import option
from jaxsurv.text import listing, name_rows, quoted


def as_estimator(method: object) -> core.Estimator:
    if is_estimator(method):
        return method
    check_choice("method", method, BY_NAME)
    return BY_NAME[str(method)]()


def check_combination(
    roles: Roles, transform: Transform, *, rounded_to: float | None, scale: str | None
) -> None:
    """Refuses options that no method takes together. `Roles` has checked those that it holds."""
    subject = option("subject")
    if rounded_to is not None:
        check_unit(rounded_to)
    if roles.upper is not None and rounded_to is not None:
        raise DataError(
            f"{option('upper')} already gives each event's interval, so leave "
            f"{option('rounded_to')} out. If the ends were rounded up, take the unit off "
            f"{roles.time!r}."
        )
    if scale is not None and roles.strata is not None:
        raise DataError(
            f"{option('scale')} cannot be combined with strata, each of which already has a scale "
            f"of its own. Keep the strata alone, or put {listing(map(quoted, roles.strata))} in "
            f"both the formula and {option('scale')}."
        )
    if (column := roles.left_censored or roles.upper) and (scale is not None or roles.strata):
        kind, name = "interval" if roles.upper else "left", option("scale") if scale else "strata"
        raise DataError(
            f"No method takes {kind} censoring ({column!r}) together with {name}. Put those "
            "columns in the formula instead, or fit each group on its own."
        )
    if roles.subject is None:
        return
    if scale is not None:
        raise DataError(
            f"{option('scale')} cannot be combined with {subject}. To let groups of subjects "
            f"differ in spread, use {option('strata')}."
        )
    if transform != "log":
        raise DataError(
            f"With {subject}, covariates set the speed of a clock, which is a model of the log of "
            f"time. Use {option('transform', 'log')}, the default."
        )
    if rounded_to is not None:
        raise DataError(
            f"{option('rounded_to')} cannot be combined with {subject}, as it would move apart "
            "rows that join. Leave it out, or first spread each subject's last time yourself."
        )


def takes_intervals(method: core.Estimator, roles: Roles, scale: bool) -> bool:
    """Whether a call's rounded times can be fitted as intervals. If not, they are spread."""
    return method.supports.intervals and not (roles.right_truncation or roles.strata or scale)


def check_support(
    method: core.Estimator, cohort: Cohort, design: DesignMatrix, *, scale: bool
) -> None:
    roles, supports = cohort.roles, method.supports
    # Rows may be dropped or repeated here, so an array of the user's would not line up with them.
    if hint := getattr(method, "holds_rows", None):
        raise DataError(f"aft takes no estimator that holds a value for each row. {hint}")
    check_axis(method, cohort)
    truncated_by, (rows, slopes) = roles.entry or roles.right_truncation, design.matrix.shape
    structure = {"strata": bool(roles.strata), "subjects": bool(roles.subject), "scale": scale}
    structure["intervals"] = cohort.has_intervals
    needs = Needs(bool(truncated_by), cohort.left is not None, False, slopes, rows, **structure)
    if refusal := supports.refusal(needs):
        causes = {"censoring": roles.left_censored or roles.upper, "truncation": truncated_by}
        causes["time-varying"] = roles.subject
        column = "".join(f" ({name!r})" for cause, name in causes.items() if cause in refusal)
        others = [option("method", kind.name) for kind in able_to(needs)]
        fault = f"{method.title} {refusal}{column}. {supports.hint}".rstrip()
        raise DataError(f"{fault} Use {' or '.join(others)}.")
    if supports.negative_covariates:
        return
    if roles.right_truncation:  # reversing time negates the covariates
        raise DataError(f"{method.title} does not take right truncation. {supports.hint}")
    for term, values in zip(design.terms, design.matrix.T, strict=True):
        if (values < 0).any():
            raise DataError(
                f"{method.title} takes no negative covariate, and {term!r} is negative in "
                f"{name_rows(cohort.frame, values < 0)}. Shift it. {supports.hint}"
            )
