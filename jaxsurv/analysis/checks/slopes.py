"""Joint tests of a fit's slopes, by the score, by Yang's distance or by Wald's statistic."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from jaxsurv import core
from jaxsurv.analysis.context import FitContext
from jaxsurv.analysis.fit.record import FitRecord
from jaxsurv.analysis.uncertainty import MOST_REPLICATES
from jaxsurv.analysis.wald import JointTest
from jaxsurv.design.columns import Floats, finite_numbers
from jaxsurv.design.formula.terms import Term
from jaxsurv.errors import DataError, warn, whole_number
from jaxsurv.runtime.programs import in_stages, run
from jaxsurv.runtime.progress import progress
from jaxsurv.text import listing

_UNTESTED = JointTest(np.nan, 0, np.nan, "")


@progress("Testing the slopes")
def score_test(fit: FitRecord, slopes: Any) -> JointTest:
    context = fit.with_score("score_test")
    values = _all_slopes(fit, slopes, "For one slope alone, use score_interval.")
    return _or_warning(_by_score(context, context.solved.tester, range(len(values)), values))


@progress("Testing the slopes")
def distance_test(fit: FitRecord, slopes: Any, replicates: int) -> JointTest:
    on = fit.with_distance("The distance test")
    values = _all_slopes(fit, slopes, "The distance tests all slopes at once.")
    replicates = whole_number("replicates", replicates, 19, MOST_REPLICATES)
    arguments = on.key, on.method, values, on.sample
    test = run(core.distance_test, *arguments, rows=on.rows, replicates=replicates)
    reference = f"{replicates:,} resamples"
    return _or_warning(
        JointTest(float(test.statistic), len(values), float(test.p_value), reference)
    )


def _all_slopes(fit: FitRecord, slopes: Any, hint: str) -> Floats:
    terms, given = list(fit.coef.index), dict(slopes) if hasattr(slopes, "keys") else {}
    if given.keys() != set(terms):
        raise DataError(f"Give a value for each of {listing(map(repr, terms))}, by name. {hint}")
    return finite_numbers("slopes", [given[term] for term in terms])


def _or_warning(test: JointTest) -> JointTest:
    if np.isnan(test.p_value):
        warn("At these slopes too few rows are at risk together to test them, so p is NaN.")
    return test


@progress("Testing the terms")
def term_tests(fit: FitRecord) -> pd.DataFrame:
    context = fit.with_rows("term_tests")
    if context.cov is None:
        raise DataError("term_tests needs a fit that has standard errors.")
    terms = context.design.spec.structure
    whole, bent = zip(*(tests_of(fit, term) for term in terms), strict=True)
    for term, test in zip(terms, whole, strict=True):
        if np.isnan(test.p_value):
            warn(
                f"Too few events, clusters or replicates to test the {test.df} slopes of "
                f"{term.name!r} together, so p is NaN. Merge levels, or use more replicates."
            )
    names = pd.Index([term.name for term in terms], name="term")
    return pd.DataFrame(whole, names).join(pd.DataFrame(bent, names).add_prefix("nonlinear_"))


def tests_of(fit: FitRecord, term: Term) -> tuple[JointTest, JointTest]:
    """That the term's slopes are zero, and that its splines and polynomials are straight."""
    context = fit.with_rows("term_tests")
    own = [context.design.terms.index(slope) for slope in term.slopes]
    picks = np.eye(len(context.fit.coef))[own]
    bends = np.linalg.svd(lines := term.lines())[0].T[np.linalg.matrix_rank(lines) :] @ picks

    def tests() -> tuple[JointTest, JointTest]:
        if fit.kind != "score":
            return context.wald_test(picks), context.wald_test(bends) if len(bends) else _UNTESTED
        if len(own) == 1:
            return _referred(context, fit.with_profiles()[own[0]].statistic, 1), _UNTESTED
        whole = _by_score(context, context.solved.tester, own)
        if not len(bends):
            return whole, _UNTESTED
        return whole, _by_score(context, context.tester_of(bends), range(len(bends)))

    return context.memo.get(("term tests", term.name), tests)


def _by_score(context: FitContext, tester: Any, own: Sequence[int], values: Any = 0) -> JointTest:
    tested, wanted = np.zeros(tester.scale.size, bool), np.zeros(tester.scale.size)
    tested[own], wanted[own] = True, values
    with in_stages(rows=context.rows):
        statistic = tester.joint_statistic(tested, wanted, single=len(own) == 1)
    return _referred(context, float(statistic), len(own))


def _referred(context: FitContext, statistic: float, size: int) -> JointTest:
    if context.cohort.cluster is None or size == 1:
        p = float(special.chdtrc(size, statistic))
        return JointTest(statistic, size, p, f"chi-squared({size})")
    # The statistic cannot exceed the number of clusters, so chi-squared would hardly ever reject.
    clusters = context.cohort.units
    a, b = size / 2, (clusters - size) / 2
    p = float(special.betaincc(a, b, np.minimum(statistic / clusters, 1)))
    return JointTest(statistic, size, p, f"{clusters} x Beta({a:g}, {b:g})")
