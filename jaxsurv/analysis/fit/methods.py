"""Chooses an estimator, and refuses data that it does not support."""

from jaxsurv import core
from jaxsurv.analysis.fit.distance import check_axis
from jaxsurv.core.estimators.base import Needs, is_estimator
from jaxsurv.core.estimators.registry import BY_NAME, able_to
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.formula.matrix import DesignMatrix
from jaxsurv.errors import DataError, check_choice
from jaxsurv.options import option
from jaxsurv.text import name_rows


def as_estimator(method: object) -> core.Estimator:
    if is_estimator(method):
        return method
    check_choice("method", method, BY_NAME)
    return BY_NAME[str(method)]()


def check_support(method: core.Estimator, cohort: Cohort, design: DesignMatrix) -> None:
    roles, supports = cohort.roles, method.supports
    # Rows may be dropped or repeated here, so an array of the user's would not line up with them.
    if hint := getattr(method, "holds_rows", None):
        raise DataError(f"aft takes no estimator that holds a value for each row. {hint}")
    check_axis(method, cohort)
    truncated_by, (rows, slopes) = roles.entry or roles.right_truncation, design.matrix.shape
    needs = Needs(bool(truncated_by), bool(roles.left_censored), False, slopes, rows)
    if refusal := supports.refusal(needs):
        causes = {"left censoring": roles.left_censored, "truncation": truncated_by}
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
