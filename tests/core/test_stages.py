"""A fit that runs stepwise, on padded rows and columns, against the same fit as one program."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxsurv import core
from jaxsurv.core.fitting import staged_fit
from jaxsurv.core.models.linear import Linear
from jaxsurv.runtime.programs import run_stepwise, seeded_key
from tests import designs, stepwise
from tests.rows import as_sample, awkward

pytestmark = pytest.mark.usefixtures("x64")

ROWS = designs.base(np.random.default_rng(0))


def samples():
    """Of one shape: plain, weighted with rubbish for padding, tied, few rows, and unidentified."""
    rng = np.random.default_rng(0)
    weights = rng.uniform(0.2, 3, 400) * (rng.random(400) < 0.9)
    yield ROWS.sample(weights=np.ones(400))
    yield replace(ROWS, y=np.where(weights > 0, ROWS.y, np.nan)).sample(weights=weights)
    yield replace(ROWS, y=np.ceil(20 * ROWS.y) / 20).sample(weights=weights)
    yield ROWS.sample(weights=1.0 * (np.arange(400) < 60))
    yield replace(ROWS, x=ROWS.x[:, [0, 1, 1]]).sample(weights=weights)


@pytest.mark.parametrize(
    "method",
    [core.Gehan(), core.LogRank(), core.BuckleyJames(), core.Huber(), core.AdaptiveM()],
    ids=lambda method: method.name,
)
def test_it_takes_the_same_steps_to_the_same_fit(method):
    for sample in samples():
        whole, ours = core.fit(method, sample), stepwise.fit(method, sample)
        assert (ours.status, ours.suspect.tolist()) == (whole.status, whole.suspect.tolist())
        for name in ("coef", "cov", "df", "pilot"):
            assert_allclose(getattr(ours, name), getattr(whole, name), rtol=1e-5, atol=1e-8)
        if whole.converged and method.name != "huber":  # its last round is at rounding level
            assert ours.steps == whole.steps


class Shared(core.RankEstimator):
    form: object = None

    def rank_weight(self, at_risk, survival):
        raise NotImplementedError

    def event_weight(self, table):
        return self.form.event_weight(table)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "method",
    [core.Gehan(), core.Gehan(taper=core.Taper()), core.LogRank(), core.Peto(), core.GRho(2)],
    ids=lambda method: method.name,
)
def test_the_shared_weight_is_each_methods_own(method, seed):
    scores = (
        core.score(one, [0.5, -1.0], as_sample(awkward(seed)))
        for one in (method, Shared(form=method.shared(None)))
    )
    assert_allclose(*scores, rtol=1e-12)


def test_a_fixed_slope_is_as_good_as_left_out_wherever_it_stands():
    free = np.array([False, True, False, True, False, False, False, True])
    x = np.random.default_rng(1).normal(size=(400, 8))
    x[:, free] = ROWS.x
    wide = core.pad(replace(ROWS, x=x).sample(weights=np.ones(400)))
    fit, *_ = run_stepwise(
        staged_fit, core.Peto(), wide, seeded_key(0), Linear(free), variance=True
    )
    plain = stepwise.fit(core.Peto(), ROWS.sample())
    assert (fit.status, fit.coef[~free].any()) == (core.Status.ROOT, False)
    assert_allclose([fit.coef[free], fit.se[free], fit.df[free]], [plain.coef, plain.se, plain.df])


def test_an_algorithm_of_ones_own_gets_the_real_columns_under_jit():
    class Own(core.Gehan):
        def estimate(self, problem):
            assert isinstance(problem.columns, jax.core.Tracer)
            return core.Estimate(problem.whitening.scale, influence=problem.columns)

    assert_allclose(stepwise.fit(Own(), ROWS.sample()).coef, [1, 1, 1])
