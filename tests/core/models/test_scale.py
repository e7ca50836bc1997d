"""The location-scale model, against its definition and its invariances."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxsurv import core
from jaxsurv.analysis.solving import scale_test
from jaxsurv.core.equation.score import Equation
from jaxsurv.core.models.base import Pivot
from jaxsurv.core.models.problem import standard_problem
from jaxsurv.core.numerics import is_stable
from tests import designs, model_designs, slow_models, stepwise
from tests.core.equation.test_score import METHODS, coef_for
from tests.rows import as_sample, awkward

pytestmark = pytest.mark.usefixtures("x64")

SAMPLE = model_designs.stretched(np.random.default_rng(0), 250)


def fit(sample, method=None):
    return stepwise.fit(method or core.Gehan(), sample, scales=1)


def test_the_score_is_its_definition():
    method, weight, taper = METHODS["peto"]
    pivot = Pivot(np.array(0.25), np.array(1.5), np.array([0.5, -0.25, 0.0]))

    @jax.jit
    def score(coef, sample):
        problem = standard_problem(sample, model=core.LocationScale(1, pivot=pivot), start=coef)
        equation = Equation(method, problem.model, problem.outcomes)
        return (
            equation.score(problem.origin, None) * problem.whitening.scale / np.array([1, 1, 1.5])
        )

    for seed in range(20):
        rows, coef = awkward(seed), np.append(coef_for(seed) + np.pi / 10, np.e / 10)
        rows.x, rows.weights = rows.x[:, [0, 1, 0]], rows.weights / rows.weights.max()
        expected = slow_models.scale_score(weight, coef, pivot, **vars(rows), taper=taper)
        assert_allclose(score(coef, as_sample(rows)), expected, atol=1e-9)


@pytest.mark.parametrize("name", ["gehan", "logrank"])
def test_a_fit_is_a_root_of_the_definition_about_the_events_median(name):
    (method, weight, taper), rows = METHODS[name], SAMPLE
    found = fit(SAMPLE, method)
    assert (found.status, found.linear) == (core.Status.ROOT, False)
    assert (abs(found.coef - model_designs.at_the_pivot(found.pivot)) < 3 * found.se).all()

    def score(coef):
        columns = rows.x, rows.y, rows.event, rows.entry, np.ones(250)
        return slow_models.scale_score(weight, coef, found.pivot, *columns, taper=taper)

    for place, step in enumerate(np.diag(found.se) / 4):
        assert score(found.coef - step)[place] < 0 < score(found.coef + step)[place]
    plain = stepwise.fit(core.Gehan(), replace(rows, x=rows.x[:, :2]))
    x, y = rows.x[rows.event], rows.y[rows.event]
    low, median, high = np.quantile(y - (x - x.mean(axis=0))[:, :2] @ plain.coef, [0.25, 0.5, 0.75])
    pivot = found.pivot.centre, found.pivot.spread
    assert_allclose(pivot, [median, (high - low) / 1.35], atol=0.05 * (high - low))


def test_units_and_origins_change_nothing():
    units, before = np.array([10, 0.1, 1000]), fit(SAMPLE)
    moved = replace(SAMPLE, x=units * SAMPLE.x + 50, y=3 * SAMPLE.y + 7, entry=3 * SAMPLE.entry + 7)
    after = fit(moved)
    assert_allclose(after.coef * units / [3, 3, 1], before.coef, atol=1e-6)
    assert_allclose(after.se * units / [3, 3, 1], before.se, rtol=1e-5)
    assert after.pivot.centre == pytest.approx(3 * before.pivot.centre + 7)


@pytest.mark.usefixtures("side_by_side")
def test_right_truncation_keeps_the_signs_in_a_batch_in_32_bits():
    rng, samples = np.random.default_rng(0), []
    for gamma in 0.5, -0.5:
        x = rng.integers(0, 2, 600)
        y, limit = x + np.exp(gamma * x) * rng.normal(size=600), rng.normal(3, 1, 600)
        seen = np.flatnonzero(y <= limit)[:500]
        samples.append(core.Sample.right_truncated(np.c_[x, x][seen], y[seen], limit[seen]))
    batch = designs.stacked(samples)
    with jax.enable_x64(False):
        fits = jax.vmap(lambda s: core.fit(core.Gehan(), s, model=core.LocationScale(1)))(batch)
    gamma = np.array([0.5, -0.5])
    slope = (1 + np.expm1(gamma) * fits.pivot.centre) / (
        1 + np.expm1(gamma) * fits.pivot.mean[:, 0]
    )
    assert (abs(fits.coef - np.c_[slope, gamma]) < 3 * fits.se).all()
    assert_allclose(fits.pivot.centre, 0.45, atol=0.2)
    assert_allclose(fits.pivot.mean, 0.5, atol=0.1)


def test_one_step_from_the_plain_fit_is_near_a_small_gamma():
    sample = core.pad(model_designs.stretched(np.random.default_rng(0), 250, gamma=0.1))
    sample = replace(sample, weights=1.0 * sample.weights)
    whole, plain = fit(sample), replace(sample, x=sample.x[:, :2])
    coef = stepwise.fit(core.Gehan(), plain).coef
    gamma, sandwich = scale_test(coef, plain, sample.x[:, 2:])
    assert gamma[0] == pytest.approx(whole.coef[2], abs=0.3 * whole.se[2])
    assert sandwich.cov[0, 0] ** 0.5 == pytest.approx(whole.se[2], rel=0.1)
    assert np.isnan(scale_test(coef, plain, np.ones((256, 1)))[0]).all()


def test_a_matrix_is_stable_just_if_its_eigenvalues_have_positive_real_parts():
    matrices = np.random.default_rng(0).normal(size=(500, 4, 4)) + 1.5 * np.eye(4)
    least = np.linalg.eigvals(matrices).real.min(axis=1)
    assert 0.2 < np.mean(least > 0) < 0.8
    assert (jax.jit(jax.vmap(is_stable))(matrices) == (least > 0)).all()


def test_with_a_fixed_pivot_a_smooth_fit_has_the_derivative_of_finite_differences():
    def coef(sample, pivot):
        model = core.LocationScale(1, pivot=pivot)
        options = {"model": model, "start": found.coef, "smooth": True, "variance": False}
        return core.fit(core.Gehan(), replace(sample, event=SAMPLE.event), **options).coef

    rng, found = np.random.default_rng(0), fit(SAMPLE)
    at = replace(SAMPLE, event=np.ones(250), weights=rng.uniform(1, 2, 250)), found.pivot
    move = jax.tree.map(lambda leaf: rng.normal(size=leaf.shape), at)
    both = jax.jit(lambda at: jax.jvp(coef, at, move))
    up, down = (both(jax.tree.map(lambda a, m, s=s: a + s * m, at, move)) for s in (1e-6, -1e-6))
    assert np.isfinite(up[1]).all()
    assert_allclose(up[1], (up[0] - down[0]) / 2e-6, rtol=1e-3)


def test_what_the_model_cannot_do_is_refused():
    model = core.LocationScale(1)
    with pytest.raises(ValueError, match=r"Huber does not take a changing scale.*Gehan"):
        core.fit(core.Huber(), SAMPLE, model=model)
    with pytest.raises(ValueError, match="covariates of the location before them"):
        core.fit(core.Gehan(), SAMPLE, model=core.LocationScale(3))
    with pytest.raises(ValueError, match="a number of columns"):
        core.LocationScale(0)

    def smooth(y):
        return core.fit(core.Gehan(), replace(SAMPLE, y=y), model=model, smooth=True).coef.sum()

    with pytest.raises(TypeError, match=r"pivot=earlier_fit\.pivot"):
        jax.eval_shape(jax.grad(smooth), SAMPLE.y)
