"""Implicit gradients against finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxsurv import core
from tests import designs

RNG = np.random.default_rng(3)
ROWS = designs.base(RNG, 200, p=2)
DATA = {
    "x": ROWS.x,
    "y": ROWS.y,
    "entry": np.where(np.arange(200) % 9, ROWS.entry, -np.inf),
    "weights": RNG.uniform(0.5, 2, 200) * (np.arange(200) % 20 > 0),
}


def as_sample(data, event=ROWS.event):
    return core.Sample(data["x"], data["y"], event, entry=data["entry"], weights=data["weights"])


def check_derivatives(function, *, rtol=1e-3):
    """Along a random direction in each input. Returns the reverse-mode Jacobian."""
    both = jax.jit(jax.jacrev(lambda data: (function(data),) * 2, has_aux=True))
    jacobian, _ = both(DATA)
    for name, values in DATA.items():
        move = np.random.default_rng(0).normal(size=values.shape) * (values != 0)
        up, down = (both({**DATA, name: values + h * move})[1] for h in (1e-7, -1e-7))
        derivative = np.tensordot(jacobian[name], move, move.ndim)
        assert np.abs(derivative).max() > 1e-4
        np.testing.assert_allclose(derivative, (up - down) / 2e-7, rtol=rtol, atol=1e-5)
    return jacobian


def estimates(method):
    def function(data):
        fit = core.fit(method, as_sample(data), smooth=True)
        return fit.coef if fit.intercept is None else jnp.append(fit.coef, fit.intercept)

    return function


@pytest.mark.parametrize(
    "method", [core.Gehan(), core.Peto(), core.BuckleyJames(), core.Huber()], ids=repr
)
def test_a_smooth_fit_has_the_derivatives_of_finite_differences(x64, method):
    jacobian = check_derivatives(estimates(method))
    # Moving all the times alike moves the intercept alone.
    shift = (jacobian["y"] + jacobian["entry"]).sum(axis=1)
    np.testing.assert_allclose(shift, [0, 0, 1][: len(shift)], atol=1e-6)


def test_forward_and_reverse_agree_and_a_batch_leaves_no_nan(x64):
    forward = jax.jit(jax.jacfwd(estimates(core.Gehan())))(DATA)
    batch = jax.tree.map(lambda column: np.stack([column, column]), DATA)

    def total(batch):
        fits = jax.lax.map(lambda data: core.fit(core.Gehan(), as_sample(data), smooth=True), batch)
        return fits.coef[:, 0].sum()

    for name, gradient in jax.jit(jax.grad(total))(batch).items():
        np.testing.assert_allclose(gradient[1], forward[name][0], atol=1e-9)


def test_what_has_no_derivative_is_nan_and_never_zero():
    def fitted(y, event):
        fit = core.fit(core.Gehan(), as_sample({**DATA, "y": y}, event), smooth=True)
        return fit.coef, fit.se

    change = jax.jit(lambda event: jax.jvp(lambda y: fitted(y, event), (ROWS.y,), (ROWS.y,))[1])
    coef, se = change(ROWS.event)
    assert np.isfinite(coef).all()
    assert np.isnan(se).all()
    assert np.isnan(change(np.zeros(200, bool))[0]).all()


def test_an_adaptive_fit_holds_its_score_fixed(x64):
    def slopes(weights):
        sample = as_sample({**DATA, "weights": weights})
        fit = core.fit(core.AdaptiveM(), sample, smooth=True, influence=True)
        return fit.coef, fit.influence

    jacobian, influence = jax.jit(jax.jacrev(slopes, has_aux=True))(DATA["weights"])
    derivative = np.asarray(jacobian * DATA["weights"]).T
    assert np.linalg.norm(derivative - influence) < 0.2 * np.linalg.norm(influence)


def test_the_smooth_score_and_curve_have_them_too(x64):
    def curve(data):
        residuals = {name: data[name] - data["x"][:, 0] for name in ("y", "entry")}
        times = jnp.array([-0.5, 0.3, 1.0])
        return core.smooth_survival(times, event=ROWS.event, weights=data["weights"], **residuals)

    check_derivatives(curve)
    check_derivatives(lambda d: core.score(core.LogRank(), np.ones(2), as_sample(d), smooth=True))


def test_the_smooth_curve_is_near_the_exact_one():
    rows, times = designs.base(np.random.default_rng(0), 2000), np.linspace(-1, 2, 13)
    entry = np.where(np.arange(2000) % 9, rows.entry, -np.inf)
    smooth = core.smooth_survival([-np.inf, *times, np.nan], rows.y, rows.event, entry=entry)
    exact = jax.device_get(core.product_limit(rows.y, rows.event, entry=entry)).survival_at(times)
    np.testing.assert_allclose(smooth, [1, *exact, np.nan], atol=0.01)


@pytest.mark.parametrize(
    "function",
    [
        lambda s: core.fit(core.Gehan(), s).coef,
        lambda s: core.bootstrap(jax.random.key(0), core.Gehan(), s).se,
        lambda s: core.product_limit(s.y, s.event).survival,
        lambda s: core.residual_curve(s.x[:, 0], s.y, s.event).levels,
        lambda s: core.residual_curve(ROWS.y * 0, ROWS.y, ROWS.event).survival(s.y, 0.0),
    ],
)
def test_a_step_function_refuses_its_derivative(function):
    with pytest.raises(TypeError, match="ifferentiate"):
        jax.grad(lambda y: function(as_sample({**DATA, "y": y})).sum())(ROWS.y)
