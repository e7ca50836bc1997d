"""The losses against their definitions by pairs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxsurv import core, losses
from tests import designs, slow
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


def slow_brier(chances, time, given, y, event, entry, weights):
    """Each event stands for its share of the curve's fall, and the survivors for what is left."""
    total, survival = 0.0, 1.0
    for at, _, dying, _, hazard in slow.hazards(y, event, entry, weights):
        if given < at <= time:
            total += survival * hazard * np.average(chances[dying] ** 2, weights=weights[dying])
            survival *= 1 - hazard
    alive = (entry <= time) & (time < y)
    return total + survival * np.average((1 - chances[alive]) ** 2, weights=weights[alive])


@pytest.mark.parametrize("seed", range(10))
def test_the_brier_score_is_its_definition(x64, seed):
    rows, times = awkward(seed), np.array([-1, -0.3, 0.5])
    chances = np.random.default_rng(seed).random((SIZE, 3))
    columns = rows.y, rows.event, rows.entry, rows.weights
    wanted = [slow_brier(own, t, -1.5, *columns) for own, t in zip(chances.T, times, strict=True)]
    chances[rows.weights == 0], rows = np.nan, spoilt(rows)
    options = {"times": times, "given": -1.5, "entry": rows.entry, "weights": rows.weights}
    found = losses.brier(chances, rows.y, rows.event, **options)
    np.testing.assert_allclose(found, wanted, rtol=1e-12)
    mean = losses.integrated_brier(chances, rows.y, rows.event, **options)
    np.testing.assert_allclose(mean, np.trapezoid(wanted, times) / 1.5, rtol=1e-12)


def test_without_entries_the_brier_score_is_scikit_survivals(x64):
    """Where a row is censored at an event's time, theirs needs that row moved just after it."""
    metrics, rng = pytest.importorskip("sksurv.metrics"), np.random.default_rng(0)
    time, event = np.ceil(20 * rng.exponential(size=200)), rng.random(200) < 0.7
    times, chances = np.array([5.5, 10.5, 30.5]), rng.random((200, 3))
    y = np.rec.fromarrays([event, time + 0.1 * ~event])
    ours = losses.brier(chances, time, event, times=times)
    np.testing.assert_allclose(ours, metrics.brier_score(y, y, chances, times)[1], rtol=1e-12)
    ours = losses.integrated_brier(chances, time, event, times=times)
    assert ours == pytest.approx(metrics.integrated_brier_score(y, y, chances, times), rel=1e-12)
    # Constant predictions of a half must score a quarter, however the times tie.
    np.testing.assert_allclose(losses.brier(0 * chances + 0.5, time, event, times=times), 0.25)


def test_with_entries_the_brier_score_is_the_untruncated_populations():
    rng, window = np.random.default_rng(0), {"times": np.array([-0.5, 0.5, 1.5]), "given": -1.0}
    everyone, chances = designs.scored(rng, 400_000, **window, seen=False)
    truth = (((everyone.y[:, None] > window["times"]) - chances[1]) ** 2).mean(axis=0)
    scores = []
    for _ in range(100):
        rows, chances = designs.scored(rng, 300, **window)
        entries = rows.entry, np.full(300, -np.inf)
        scores.append(
            [losses.brier(chances[1], rows.y, rows.event, entry=e, **window) for e in entries]
        )
    right, ignored = np.abs(np.mean(scores, axis=0) - truth) / stats.sem(scores)
    assert right.max() < 3.5 < ignored.max()


@pytest.mark.parametrize(
    ("event", "entry", "chance", "time", "given", "wanted"),
    [
        ([0, 1, 0], [0, 0, 0], 0.2, 6, 0, 0.5 * 0.04 + 0.5 * 0.64),  # follow-up ends at that time
        ([0, 1, 1], [0, 0, 0], 0.2, 9, 0, 0.04),  # all have died
        ([0, 1, 0], [0, 0, 0], 0.2, 9, 0, np.nan),  # beyond follow-up
        ([0, 1, 0], [0, 3, 3], 0.2, 5, 0, np.nan),  # a gap
        ([0, 1, 0], [0, 3, 3], 0.2, 5, 3, 0.5 * 0.04 + 0.5 * 0.64),
        ([1, 1, 0], [0, 2, 2], 0.2, 5, 0, np.nan),  # the curve collapses before others enter
        ([0, 1, 0], [1, 1, 1], 0.2, 5, 0, np.nan),  # nobody has entered by the time given
        ([0, 1, 0], [0, 0, 0], 0.2, 3, 5, np.nan),
        ([0, 1, 0], [0, 0, 0], 20, 5, 0, np.nan),
        ([0, 1, 0], [0, 0, 0], 0.2, np.nan, 0, np.nan),
        ([0, 1, 0], [0, 0, 0], 0.2, 5, np.nan, np.nan),
        ([0, 2, 0], [0, 0, 0], 0.2, 5, 0, np.nan),
    ],
)
def test_a_brier_score_that_is_not_known_is_nan(event, entry, chance, time, given, wanted):
    window = {"times": float(time), "given": float(given), "entry": entry}
    found = losses.brier([float(chance)] * 3, [2, 4, 6], event, **window)
    np.testing.assert_allclose(found, wanted, rtol=1e-6)


def test_the_brier_scores_mistakes():
    rows = [2, 4, 6], [0, 1, 0]
    with pytest.raises(ValueError, match="needs given"):
        losses.brier(np.ones(3), *rows, times=3, entry=[0, 1, 1])
    with pytest.raises(ValueError, match=r"\(2, 3\).*\(2,\)"):
        losses.brier(np.ones((2, 3)), *rows, times=[3, 5])
    with pytest.raises(ValueError, match="two times or more"):
        losses.integrated_brier(np.ones(3), *rows, times=3)
    assert np.isnan(losses.integrated_brier(np.ones((3, 3)), *rows, times=[1, 5, 3]))
