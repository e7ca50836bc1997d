"""Models of the user's own, against the linear model's fast path and the definition."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxsurv import core
from tests import designs, stepwise
from tests.frames import doubly_censored

pytestmark = pytest.mark.usefixtures("x64")

KEY, START = jax.random.key(0), np.zeros(2)


class Line(core.Model):
    """The linear model, in a covariate that it must be given with its own sign."""

    def residuals(self, coef, x, y):
        return y - jnp.log(x) @ coef


EMAX = core.Nonlinear(lambda coef, dose: coef[0] * dose / (jnp.exp(coef[1]) + dose))


def linear_samples(kind):
    """One for the default model, and the same rows for `Line`. The padding is rubbish."""
    rng = np.random.default_rng(0)
    rows, weights = designs.base(rng, 200, p=2), np.append(rng.uniform(1, 3, 190), np.zeros(10))
    x = np.where(weights[:, None] > 0, rows.x, np.nan)
    if kind == "right truncated":
        limit = rows.y + rng.exponential(2, 200)
        return [
            core.Sample.right_truncated(v, rows.y, limit, weights=weights) for v in (x, np.exp(x))
        ]
    sample = replace(rows.sample(weights=weights), x=x)
    if kind == "left censored":
        frame = doubly_censored(rng, 100, 2)
        columns = frame[["x0", "x1"]], np.log(frame["exit"]), frame["died"]
        sample = core.Sample(*columns, left_censored=frame["early"])
    return sample, replace(sample, x=np.exp(sample.x))


@pytest.mark.parametrize(
    ("kind", "method"),
    [
        ("entries", core.LogRank()),
        ("right truncated", core.BuckleyJames()),
        ("left censored", core.BuckleyJames()),
    ],
)
def test_the_linear_model_written_out_gives_the_default_fit(kind, method):
    plain, logged = linear_samples(kind)
    default = stepwise.fit(method, plain)
    own = core.fit(method, logged, model=Line(), start=START)
    assert own.status == default.status == core.Status.ROOT
    assert np.abs((own.coef - default.coef) / default.se).max() < 0.02
    assert_allclose([own.se, own.df], [default.se, default.df], rtol=0.02)
    if default.intercept is not None:
        assert own.intercept == pytest.approx(float(default.intercept), abs=0.005)


def emax_sample(seed, n=400):
    rng = np.random.default_rng(seed)
    dose = rng.choice([0, 0.3, 1, 3, 10], 3 * n)
    life, entry = 2 * dose / (1 + dose) + 0.5 * rng.logistic(size=3 * n), rng.normal(-1, 1, 3 * n)
    end = entry + rng.exponential(6, 3 * n)
    return designs.first_seen(n, dose[:, None], life, entry, end, None).sample()


def test_a_curved_model_solves_its_equation_and_its_errors_are_the_bootstraps():
    sample, options = emax_sample(0), {"model": EMAX, "start": [1.0, 0.5]}
    fit = core.fit(core.Gehan(), sample, **options)
    assert fit.status == core.Status.ROOT
    assert np.abs((fit.coef - np.array([2, 0])) / fit.se).max() < 3

    def score(coef):
        """Every pair of an event and a row at risk at it."""
        dose, half = sample.x[:, 0], np.exp(coef[1])
        share = dose / (half + dose)
        gradient = np.column_stack([share, -coef[0] * share * (1 - share)])
        exits, entries = sample.y - coef[0] * share, sample.entry - coef[0] * share
        pairs = sample.event[:, None] & (entries < exits[:, None]) & (exits[:, None] <= exits)
        return (pairs.sum(axis=1) - pairs.sum(axis=0)) @ gradient

    for error in np.diag(fit.se):
        one_error = np.abs(score(np.asarray(fit.coef) + error)).max()
        assert np.abs(score(np.asarray(fit.coef))).max() < 0.05 * one_error
    for far in [0.1, 3.0], [6.0, -3.0]:  # whole Newton steps from these go astray
        again = core.fit(core.Gehan(), sample, model=EMAX, start=far)
        assert (np.abs(again.coef - fit.coef) < 0.05 * fit.se).all()
    refits = core.bootstrap(KEY, core.Gehan(), sample, **options, replicates=400)
    assert_allclose(refits.estimate, fit.coef)
    assert_allclose(refits.se, fit.se, rtol=0.15)
    with pytest.raises(ValueError, match="linear model"):
        core.score_interval(core.Gehan(), fit, sample)


def test_a_smooth_fit_has_the_derivative_of_what_a_predictor_holds_or_closes_over():
    sample = linear_samples("entries")[0]

    def slope(held, closed, smooth=True):
        f = jax.tree_util.Partial(lambda unit, coef, x: x @ coef / (unit * closed), held)
        return core.fit(core.Gehan(), sample, model=core.Nonlinear(f), start=START, smooth=smooth)

    value, found = jax.value_and_grad(lambda *units: slope(*units).coef[0], (0, 1))(2.0, 0.25)
    assert_allclose(found, [value / 2, value / 0.25], rtol=1e-4)
    with pytest.raises(TypeError, match="smooth=True"):
        jax.grad(lambda closed: slope(1.0, closed, smooth=False).coef[0])(1.0)


class Faulty(core.Model):
    """`rise` multiplies the time, and the second coefficient is an intercept if `own` is 0."""

    rise: float = 1.0
    own: float = 1.0

    def residuals(self, coef, x, y):
        return self.rise * y - coef[0] * x[:, 0] - coef[1] * (1 + self.own * x[:, 1])


@pytest.mark.parametrize(
    ("model", "status"),
    [
        (Faulty(), core.Status.ROOT),
        (Faulty(rise=-1.0), core.Status.INVALID_INPUT),
        (Faulty(own=np.nan), core.Status.INVALID_INPUT),
        (Faulty(own=0.0), core.Status.UNIDENTIFIED),
    ],
)
def test_a_faulty_model_fails(model, status):
    fit = core.fit(core.Gehan(), linear_samples("entries")[0], model=model, start=START)
    assert fit.status == status
    assert np.isfinite(fit.coef).all() == (status == core.Status.ROOT)


def test_a_model_is_refused_with_no_start_or_by_a_linear_method():
    sample = emax_sample(0)
    with pytest.raises(ValueError, match="Nonlinear needs a start"):
        core.fit(core.Gehan(), sample, model=EMAX)
    with pytest.raises(ValueError, match=r"f\(coef, x\) has shape \(2,\)"):
        core.fit(core.Gehan(), sample, model=core.Nonlinear(lambda coef, x: coef), start=START)
    with pytest.raises(ValueError, match=r"MinDistance takes only the linear model.*Gehan"):
        core.fit(core.MinDistance(), sample, model=EMAX, start=[1.0, 0.0])
    with pytest.raises(TypeError, match=r"subclass of core\.Model"):
        core.fit(core.Gehan(), sample, model=Line, start=[1.0, 0.0])
