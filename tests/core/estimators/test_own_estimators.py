"""Estimators of the user's own, with no edit to the package."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from jaxsurv import core
from tests import designs
from tests.frames import CENSORED, DELAYED, as_frame, refused

pytestmark = pytest.mark.usefixtures("x64")

ROWS = designs.base(np.random.default_rng(0), 200, p=2)
COMPLETE = core.Sample(ROWS.x * [1, 50] + 7, ROWS.y, np.ones(200, bool))


class Flat(core.Gehan):
    def rank_weight(self, at_risk, survival):
        return jnp.ones_like(at_risk)


def test_a_subclass_of_gehan_is_fitted_by_its_own_weight_and_under_its_own_name():
    own, same, gehan = (
        js.aft(as_frame(ROWS), "x0 + x1", **DELAYED, method=method)
        for method in (Flat(taper=core.Taper()), "logrank", "gehan")
    )
    assert_allclose([own.coef, own.se], [same.coef, same.se])
    assert not np.allclose(own.coef, gehan.coef, atol=0.01)
    assert str(own).startswith("Flat regression")
    assert list(js.compare([gehan, own]).tests.index) == ["Flat"]


def test_nor_does_it_take_gehans_sums_by_cell_with_no_taper():
    own, same = (core.fit(method, ROWS.sample()) for method in (Flat(), core.LogRank(taper=None)))
    assert_allclose([own.coef, own.se], [same.coef, same.se])


class Clipped(core.MEstimator):
    def standard_psi(self, z):
        return jnp.clip(z, -1.345, 1.345)


def test_an_m_estimator_needs_only_its_score():
    own, huber = (
        js.aft(as_frame(ROWS), "x0 + x1", **DELAYED, method=m) for m in (Clipped(), "huber")
    )
    assert_allclose([*own.coef, *own.se, own.intercept], [*huber.coef, *huber.se, huber.intercept])


class LeastSquares(core.Estimator):
    """It takes every row as an event. A negative `sign` makes it fail."""

    sign: float = 1.0

    def estimate(self, problem):
        x, rows = problem.columns, problem.outcomes
        coef = jnp.linalg.solve(x * rows.weights @ x.T, x * rows.weights @ rows.y)
        return core.Estimate(coef * jnp.sqrt(self.sign), converged=self.sign != 0)


class WithErrors(LeastSquares):
    supports = core.Capabilities(sandwich=True)

    def estimate(self, problem):
        coef, x, weights = super().estimate(problem).coef, problem.columns, problem.outcomes.weights
        residuals = problem.residuals(coef).y
        residuals -= jnp.average(residuals, weights=weights)
        influence = jnp.linalg.solve(x * weights @ x.T, x * weights * residuals)
        return core.Estimate(coef, influence=influence)


def test_an_algorithm_gets_its_units_back_and_errors_from_its_influence_or_the_bootstrap():
    x = np.column_stack([np.ones(200), COMPLETE.x])
    coef = np.linalg.lstsq(x, ROWS.y)[0]
    influence = np.linalg.pinv(x)[1:] * (ROWS.y - x @ coef)
    plain, with_errors = core.fit(LeastSquares(), COMPLETE), core.fit(WithErrors(), COMPLETE)
    assert_allclose([plain.coef, with_errors.coef], [coef[1:], coef[1:]])
    assert plain.cov is None
    assert_allclose(with_errors.cov, influence @ influence.T)
    refits = core.bootstrap(jax.random.key(0), LeastSquares(), COMPLETE)
    assert_allclose(refits.se, with_errors.se, rtol=0.1)


@pytest.mark.parametrize("sign", [0.0, -1.0])
def test_an_algorithm_that_gives_up_or_gives_nan_has_failed(sign):
    fit = core.fit(LeastSquares(sign), COMPLETE)
    assert fit.status == core.Status.NO_ROOT
    assert np.isnan(fit.coef).all()


def test_what_an_estimator_does_not_declare_is_refused():
    with pytest.raises(ValueError, match=r"LeastSquares does not take truncation.*Gehan"):
        core.fit(LeastSquares(), ROWS.sample())
    with refused("LeastSquares regression does not take truncation ('entry')", 'method="gehan"'):
        js.aft(as_frame(ROWS), "x0", **DELAYED, method=LeastSquares())
    with pytest.raises(TypeError, match="rank or M-estimator"):
        core.score(LeastSquares(), [0.0, 0.0], COMPLETE)

    fit = js.aft(as_frame(ROWS), "x0 + x1", **CENSORED, method=LeastSquares())
    assert len(fit.replicates) == 200
    assert fit.predict_quantile(as_frame(ROWS)[:1], intervals=True).notna().all(axis=None)
    with refused("LeastSquares regression has no score test"):
        fit.score_interval()


def test_an_unfinished_estimator_says_what_it_lacks():
    class Empty(core.Estimator):
        pass

    class Boastful(LeastSquares):
        supports = core.Capabilities(sandwich=True)

    with pytest.raises(TypeError, match=r"abstract.*estimate"):
        Empty()
    with pytest.raises(ValueError, match="gives an influence just when"):
        core.fit(Boastful(), COMPLETE)
    with pytest.raises(TypeError, match="must be an estimator"):
        core.fit(LeastSquares, COMPLETE)
