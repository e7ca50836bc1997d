"""The test that the errors' scale is constant, after a fit that assumes so."""

from functools import partial
from typing import NamedTuple

import numpy as np

from jaxsurv.analysis.context import FitContext
from jaxsurv.analysis.solving import scale_test
from jaxsurv.analysis.wald import JointTest, wald_test
from jaxsurv.errors import DataError
from jaxsurv.options import option, option_with
from jaxsurv.text import count

_EVENTS_FOR_EACH_SLOPE = 10


class SpreadTest(NamedTuple):
    joint: JointTest
    terms: dict[str, JointTest]  # each given the others


def spread_test(context: FitContext) -> SpreadTest:
    """Whether the scale changes with the formula's own terms."""
    cohort, slopes = context.cohort, len(context.design.terms)
    if cohort.stratum is not None:
        raise DataError("Each stratum has a scale of its own, and there is no test within strata.")
    if cohort.subject is not None:
        raise DataError(f"There is no model of a changing scale with {option('subject')}.")
    if cohort.events < _EVENTS_FOR_EACH_SLOPE * slopes:
        raise DataError(
            f"This test needs {_EVENTS_FOR_EACH_SLOPE} events for each slope, and the data have "
            f"{cohort.events} for {count(slopes, 'slope')}."
        )
    return context.memo.get("spread", partial(_spread_test, context))


def _spread_test(context: FitContext) -> SpreadTest:
    design = context.design
    z = np.pad(design.matrix, ((0, context.rows - len(design.matrix)), (0, 0)))
    gamma, sandwich = scale_test(np.asarray(context.fit.coef), context.sample, z)

    def test(slopes: list[str]) -> JointTest:
        own = np.array([design.terms.index(slope) for slope in slopes])
        cov, df = sandwich.cov[np.ix_(own, own)], sandwich.df[own]
        return wald_test(gamma[own], cov, df, float(sandwich.units))

    terms = {term: test(slopes) for term, slopes in design.spec.groups.items()}
    return SpreadTest(test(design.terms), terms)


def options_to_try(context: FitContext, test: SpreadTest, level: float) -> str:
    """A scale with the terms that show a change, or failing any, with all of them."""
    terms = [term for term, own in test.terms.items() if own.p_value < level] or list(test.terms)
    formula = " + ".join(map(context.design.spec.formula.written, terms))
    method = "" if context.method.supports.scale else f" and {option('method', 'gehan')}"
    return option_with("scale", formula) + method
