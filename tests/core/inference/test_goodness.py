"""The replicates of the test of fit, and the subsample that large samples take derivatives on."""

from functools import partial

import jax
import numpy as np
import pytest

from jaxsurv import core
from jaxsurv.core.data.sample import unpack
from jaxsurv.core.estimators.min_distance.measure import Integrator
from jaxsurv.core.estimators.min_distance.process import Curves
from jaxsurv.core.inference import distance_null, goodness, thinning
from jaxsurv.core.models.problem import standard_problem
from tests import designs, stepwise
from tests.rows import SIZE, as_sample, awkward

pytestmark = pytest.mark.usefixtures("x64")


@partial(jax.jit, static_argnames="paper")
def by_row(sample, d, paper):
    problem = standard_problem(sample)
    curves = Curves(problem, d[None], paper=paper)
    process = curves.at(problem.origin)
    bins, weights = process.bins(Integrator("estimated")), problem.outcomes.weights
    parts = distance_null._by_part(process, bins, curves, d, np.arange(SIZE), weights)
    return parts, bins, process, weights


@pytest.mark.parametrize("paper", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_each_rows_part_is_its_integral_and_the_parts_sum_to_the_process(seed, paper):
    rows = awkward(seed)
    d = rows.x[:, 0] + paper
    parts, bins, process, w = jax.device_get(by_row(as_sample(rows), d, paper))
    times = np.unique(rows.y[rows.event & (w > 0)])
    cells = np.flatnonzero(process.has_event)
    total, expected = np.zeros(SIZE), []
    for time, cell in zip(times, cells, strict=True):
        at_risk = w * (rows.entry < time) * (time <= rows.y)
        events = w * rows.event * (rows.y == time)
        surprise = events - at_risk * events.sum() / at_risk.sum()
        mean = at_risk @ d / at_risk.sum()
        excess = d - mean
        if paper:  # s / τ, times the difference between the integrands of (2)
            excess = (w @ d) / np.sqrt(w.sum() * (w @ d**2)) * (d / mean - 1 if mean else 0)
        total = total + process.per_survivor[cell] * excess * surprise
        expected.append(np.sqrt((w > 0).sum()) * process.survival[cell] * total)
    gaps = len(times) - 1
    assert np.abs(expected).max() > 0.01
    np.testing.assert_allclose(parts[:gaps], expected[:gaps], atol=1e-10)
    assert not bins.weights[gaps:].any()
    if not paper:
        np.testing.assert_allclose(parts[:gaps].sum(1), process.values[0, cells[:-1]], atol=1e-10)


def test_rows_that_share_a_part_keep_its_variance():
    """Were their signs alike, a trend along the rows would add up, and hide itself."""
    n = 8 * distance_null._MOST_PARTS
    sample = core.Sample(np.arange(n), np.arange(n), np.ones(n), cluster=np.arange(n) // 2)
    part, weights = jax.jit(lambda s: distance_null._dealt(jax.random.key(0), standard_problem(s)))(
        sample
    )
    np.testing.assert_array_equal([part[::2], weights[::2]], [part[1::2], weights[1::2]])
    assert (np.bincount(part, weights) ** 2).sum() == pytest.approx(2 * n, rel=0.15)


def test_a_subsample_stands_for_all_rows_and_keeps_a_rare_level():
    n = 4 * thinning.MOST_ROWS
    rows = designs.base(np.random.default_rng(0), n, p=2, exposed=0.0005)
    sample = rows.sample(weights=(weights := np.arange(n) % 3 * 1.0))
    x, outcomes = jax.jit(unpack)(sample)
    few, x = jax.device_get(jax.jit(thinning.thinned)(outcomes, x, x))
    assert few.used.sum() < 1.02 * thinning.MOST_ROWS
    assert few.weights @ x[0] == weights @ rows.x[:, 0]
    totals = [weights.sum(), weights @ rows.event, weights @ rows.x[:, 1] ** 2]
    np.testing.assert_allclose(
        [few.weights.sum(), few.event_weights.sum(), few.weights @ x[1] ** 2], totals, rtol=0.03
    )


def test_both_tests_change_little_when_their_derivatives_come_from_a_subsample(monkeypatch):
    sample = designs.base(np.random.default_rng(0), 4000, p=2).sample()
    fit = stepwise.fit(core.Gehan(), sample)

    def tests():
        """Unwrapped, so that it is traced anew."""
        test = goodness.with_squares(jax.random.key(0), fit.coef, sample, replicates=999)
        return test, core.conditional_tau.__wrapped__(sample, fit=fit)

    whole_test, whole_tau = jax.device_get(jax.jit(lambda: tests())())
    monkeypatch.setattr(thinning, "MOST_ROWS", 2000)
    monkeypatch.setattr(thinning, "_ROOM", 2200)
    test, tau = jax.device_get(jax.jit(lambda: tests())())
    assert (tau.tau, tau.se != whole_tau.se) == (pytest.approx(whole_tau.tau), True)
    assert tau.se == pytest.approx(whole_tau.se, rel=0.02)
    assert test.statistic == pytest.approx(whole_test.statistic, rel=0.1)
