"""`train`."""

from dataclasses import replace
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from jaxsurv import core, losses
from tests import designs
from tests.frames import refused

KEY = jax.random.key(0)
ROWS = designs.base(np.random.default_rng(0), 2000, p=2)
SAMPLE = ROWS.sample()


def linear(coef, x):
    return x @ coef


def train(sample=SAMPLE, params=None, **options):
    return js.train(KEY, linear, jnp.zeros(2) if params is None else params, sample, **options)


def test_it_keeps_the_best_epoch_and_the_curve_of_the_held_out_rows():
    trained = train(patience=10)
    # Ignoring the entries would leave slopes of about 0.38.
    assert_allclose(trained.params, ROWS.slopes, atol=0.1)
    held = ROWS.take(trained.held_out)
    assert (len(held.y), len(trained.losses)) == (400, trained.losses.argmin() + 11)
    rows = linear(trained.params, held.x), held.y, held.event
    assert_allclose(losses.gehan(*rows, entry=held.entry), trained.losses.min(), rtol=1e-5)
    wanted = core.residual_curve(*rows, entry=held.entry)
    assert_allclose(trained.curve.quantile(0.0, 0.5), wanted.quantile(0.0, 0.5), rtol=1e-5)


def test_held_out_rows_and_padding_do_not_reach_the_steps():
    held, first = np.arange(2000) < 400, {"epochs": 1}
    other = replace(SAMPLE, y=np.where(held, ROWS.y + 0.1 * ROWS.x[:, 0], ROWS.y))
    padded = core.pad(SAMPLE)
    padded.x[2000:], padded.y[2000:] = np.nan, np.nan
    with pytest.warns(js.ConvergenceWarning, match="had not stopped improving"):
        found = [
            train(sample, held_out=np.arange(len(sample.y)) < 400, **first).params
            for sample in (SAMPLE, other, padded)
        ]
    assert np.all(found[0])
    assert_allclose(found[1:], [found[0]] * 2)


def test_a_module_a_dict_of_inputs_clusters_and_another_loss():
    def predict(params, x):
        return jax.vmap(params["net"])(x["dose"]) + params["slope"] * x["arm"][:, None]

    params = {"net": eqx.nn.MLP(1, 1, 4, 1, jnp.tanh, key=KEY), "slope": 0.0}
    x, cluster = {"arm": ROWS.x[:, 0], "dose": ROWS.x[:, 1:]}, np.arange(2000) // 4
    sample, loss = replace(SAMPLE, x=x, cluster=cluster), partial(losses.stand_in, core.LogRank())
    trained = js.train(KEY, predict, params, sample, loss=loss)
    assert trained.params["slope"] == pytest.approx(0.5, abs=0.15)
    assert np.isin(np.bincount(cluster, trained.held_out), [0, 4]).all()


def test_training_that_goes_wrong_says_so():
    for step, words in ((-1.0, "no better .* than a constant"), (np.inf, "diverged in epoch 1")):
        with pytest.warns(js.ConvergenceWarning, match=f"{words}.* those of epoch 0"):
            assert not train(optimiser=optax.sgd(step), patience=2).params.any()


def test_bad_input_is_named():
    def with_one(name, value):
        column = np.array(getattr(SAMPLE, name), float)
        column[7] = value
        return replace(SAMPLE, **{name: column})

    for name, value, words in (
        ("x", np.nan, "first prediction"),
        ("y", np.inf, "y is missing"),
        ("event", 2, "neither 0 nor 1"),
        ("entry", 99, "before entry"),
    ):
        with refused(words, "row 7,"):
            train(with_one(name, value))
    with refused("no stratum"):
        train(replace(SAMPLE, stratum=np.zeros(2000, int)))
    with refused("2000 rows"):
        train(replace(SAMPLE, x=ROWS.x[1:]))
    with refused("nothing to train"):
        train(params=np.zeros(2, int))
    with refused("held_out must be"):
        train(held_out=20)
    with refused("held-out rows have fewer than 2 events"):
        train(held_out=~ROWS.event)
