"""The test that the scale is constant, from a plain fit and with no search."""

from dataclasses import replace

from jaxsurv.core.conclusion import sandwich_of
from jaxsurv.core.data.sample import Sample
from jaxsurv.core.equation.sandwich import Sandwich
from jaxsurv.core.estimators.base import Estimate
from jaxsurv.core.estimators.estimating_equation import gehan_equation
from jaxsurv.core.models.centring import Centring
from jaxsurv.core.models.problem import standard_problem
from jaxsurv.core.models.scale import LocationScale
from jaxsurv.core.numerics import matmul, nan_unless
from jaxsurv.core.risk.binned import fitted_axis
from jaxsurv.core.shapes import Vector


def one_step_scale(model: LocationScale, slopes: Vector, sample: Sample) -> tuple[Vector, Sandwich]:
    """`γ` after one Newton step of Gehan's equation from `γ = 0`, and its sandwich there.

    Wald's statistic of the two is the score test. Both are NaN if the data cannot identify `γ`.
    """
    model, start = model.after_first_stage(slopes, sample)
    problem = standard_problem(sample, Centring.EVENTS, model=model, start=start)
    equation, coef, whitening = gehan_equation(problem), problem.origin, problem.whitening
    axis = fitted_axis(equation.residuals(coef))
    here = equation.linearise(coef, axis)
    jacobian = whitening.completed(whitening.along(here.jacobian(whitening.directions)))
    inverse = whitening.inverse(jacobian)
    influence, by_rows = equation.influence(coef, axis, inverse)
    whole = sandwich_of(Estimate(coef, influence=influence, sandwich=by_rows), problem)
    own = slice(-model.scales, None)
    step = (-matmul(inverse, here.score) / whitening.scale)[own]
    valid = problem.outcomes.valid & ~whitening.unidentified.any()
    return nan_unless(valid, (step, replace(whole, cov=whole.cov[own, own], df=whole.df[own])))
