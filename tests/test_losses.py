"""The losses against their definitions by pairs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxsurv import core, losses
from tests.rows import SIZE, as_sample, awkward, spoilt

COEF = np.array([0.5, -1.0])
METHODS = [core.Gehan(), core.Peto(), core.BuckleyJames(), core.Huber(), core.AdaptiveRank()]


@jax.jit
def by_pairs(prediction, y, event, entry, weights):
    e, t = y - prediction, entry - prediction
    pairs = jnp.maximum(e - e[:, None], 0) - jnp.maximum(t - e[:, None], 0)
    return (weights * event) @ pairs @ weights / weights.sum() ** 2


def call(loss, prediction, rows):
    return loss(prediction, rows.y, rows.event, entry=rows.entry, weights=rows.weights)


@pytest.mark.parametrize("seed", range(10))
def test_gehan_is_the_sum_over_pairs(x64, seed):
    rows = awkward(seed)
    padded = np.where(rows.weights > 0, rows.x @ COEF, np.nan)
    slow = by_pairs(rows.x @ COEF, rows.y, rows.event, rows.entry, rows.weights)
    np.testing.assert_allclose(call(losses.gehan, padded, spoilt(rows)), slow, rtol=1e-12)

    def fast(prediction, y, event, entry, weights):
        return losses.gehan(prediction, y, event, entry=entry, weights=weights)

    untied = np.random.default_rng(seed).normal(size=SIZE)
    inputs = untied, rows.y, rows.event, rows.entry, rows.weights + 0.1
    gradients = (jax.grad(loss, argnums=(0, 1, 3, 4))(*inputs) for loss in (fast, by_pairs))
    np.testing.assert_allclose(*gradients, atol=1e-12)


def test_gehan_keeps_its_digits_far_from_zero_in_32_bits():
    rows = awkward(0)
    value, gradient = jax.value_and_grad(lambda f: call(losses.gehan, f, rows))(np.full(SIZE, 1e5))
    near = jax.value_and_grad(lambda f: call(losses.gehan, f, rows))(np.zeros(SIZE))
    np.testing.assert_allclose([value, *gradient], [near[0], *near[1]], rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_a_stand_in_has_the_score_as_its_gradient(x64, method):
    rows = awkward(1)
    rows.weights /= rows.weights.sum()

    @jax.jit
    @jax.value_and_grad
    def loss(coef, x, y, event, **rest):
        return losses.stand_in(method, x @ coef, y, event, **rest)

    coef = COEF + np.array([0.013, 0.007])
    score = core.score(method, coef, as_sample(rows))
    np.testing.assert_allclose(loss(coef, **vars(rows))[1], score, atol=1e-12)
    for nothing in ("event", "weights"):
        getattr(rows, nothing)[:] = 0
        value, gradient = loss(coef, **vars(rows))
        np.testing.assert_array_equal([value, *gradient], 0)


@pytest.mark.parametrize("seed", range(10))
def test_concordance_counts_pairs_at_risk(x64, seed):
    rows = awkward(seed)
    f, y = rows.x @ COEF, rows.y[:, None]
    outlived = (rows.y > y) | ((rows.y == y) & ~rows.event)
    pairs = np.outer(rows.weights * rows.event, rows.weights) * outlived * (rows.entry < y)
    slow = (pairs * (np.sign(f - f[:, None]) + 1) / 2).sum() / pairs.sum()
    np.testing.assert_allclose(call(losses.concordance, f, spoilt(rows)), slow, rtol=1e-12)


def test_concordance_in_32_bits_and_with_no_pairs():
    assert losses.concordance([1, 2, 3], [1, 2, 3], [1, 1, 0]) == 1
    assert np.isnan(losses.concordance([1, 2], [1, 3], [1, 1], entry=[0, 2]))


def test_a_batch_with_no_deaths():
    loss = jax.value_and_grad(lambda f: losses.gehan(f, [1, 2, 3], [0, 0, 0]))
    for function in (loss, jax.jit(loss)):
        value, gradient = function(jnp.array([0.1, -0.2, 0.3]))
        np.testing.assert_array_equal([value, *gradient], 0)


def test_a_column_of_predictions():
    y, event, f = [1, 2, 3, 4], [1, 0, 1, 1], np.array([0.3, 0.1, 2.0, 0.5])
    assert losses.gehan(f[:, None], y, event) == losses.gehan(f, y, event)
    with pytest.raises(ValueError, match=r"\(4, 2\).*\(4,\)"):
        losses.gehan(np.zeros((4, 2)), y, event)


def test_half_precision_predictions():
    y = jnp.log(jnp.float32([80, 80.2, 80.4, 80.6]))
    loss = jax.value_and_grad(lambda f: losses.gehan(f, y, [1, 1, 1, 1]))
    (half, half_gradient), (full, gradient) = (loss(jnp.zeros(4, t)) for t in ("bfloat16", "f4"))
    assert half == full > 0
    np.testing.assert_allclose(half_gradient.astype("f4"), gradient, rtol=0.01)
    np.testing.assert_allclose(gradient, np.array([3, 1, -1, -3]) / 16)


@pytest.mark.parametrize("loss", [losses.gehan, lambda *a: losses.stand_in(core.Peto(), *a)])
@pytest.mark.parametrize(("f", "event"), [([0, np.nan, 1], [1, 1, 1]), ([0.0, 2, 1], [1, 2, 1])])
def test_an_invalid_row_spoils_the_value_and_the_gradient(loss, f, event):
    value, gradient = jax.value_and_grad(loss)(jnp.array(f), [1.0, 2.0, 3.0], event)
    assert np.isnan([value, *gradient]).all()


def test_the_smooth_stand_in_has_the_smooth_score_and_its_jacobian():
    """Reverse over reverse, in 32 bits."""
    rows = awkward(1)
    rows.weights /= rows.weights.sum()

    @jax.jit
    def derivatives(x, **rest):
        def loss(coef):
            return losses.stand_in(core.Peto(), x @ coef, **rest, smooth=True)

        def score(coef):
            return core.score(core.Peto(), coef, core.Sample(x, **rest), smooth=True)

        gradient = jax.grad(loss)
        return gradient(COEF), score(COEF), jax.jacrev(gradient)(COEF), jax.jacfwd(score)(COEF)

    gradient, score, hessian, jacobian = derivatives(**vars(rows))
    assert np.abs(hessian).max() > 0.01
    np.testing.assert_allclose(gradient, score, atol=1e-6)
    np.testing.assert_allclose(hessian, jacobian, atol=1e-5)
    for nothing in ("event", "weights"):
        getattr(rows, nothing)[:] = 0
        gradient, _, hessian, _ = derivatives(**vars(rows))
        np.testing.assert_array_equal([gradient, *hessian], 0)
