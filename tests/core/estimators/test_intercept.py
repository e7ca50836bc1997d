"""The intercept's window and covariance: (4.33) and (4.37) of Lai & Ying (1994)."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from jaxsurv import core
from tests import designs, slow, stepwise

pytestmark = pytest.mark.usefixtures("x64")

N = 250


def cohort(seed):
    """Half have no entry. x is far from zero, so the slope's error is much of the intercept's."""
    rng, drawn = np.random.default_rng(seed), 2 * N
    x, error, entry = rng.normal([1, 0, -1], [1, 1, 1.5], (drawn, 3)).T
    end = entry + rng.exponential(8, drawn)
    entry = np.where(np.arange(drawn) % 2, entry, -np.inf)
    return designs.first_seen(N, x[:, None], x + error, entry, end, np.ones(1))


def test_the_window_gives_the_papers_root_and_leaves_the_slopes_alone():
    rows, weights = cohort(0), np.random.default_rng(0).uniform(0.5, 2, N) * (np.arange(N) % 7 > 0)
    rows = replace(rows, y=np.ceil(rows.y * 8) / 8, x=rows.x.round())
    sample = rows.sample(weights=weights)
    fit = stepwise.fit(core.Huber(c=0.5, window=(-0.7, 1.5)), sample)
    residuals = rows.y - rows.x @ fit.coef, rows.event, rows.entry - rows.x @ fit.coef
    steps = [(u, hazard) for u, *_, hazard in slow.hazards(*residuals, weights) if u > -0.7]
    u, hazard = np.transpose(steps)
    mass = hazard * np.cumprod(np.append(1, 1 - hazard[:-1]))
    root = optimize.brentq(lambda a: mass @ (np.clip(u - a, -0.5, 0.5) * (u <= 1.5)), -1, 1)
    assert fit.intercept == pytest.approx(root, abs=1e-8)
    assert fit.unseen_tail == 0

    empty = stepwise.fit(core.Huber(c=0.5, window=(40.0, 50.0)), sample)
    assert empty.coef == fit.coef
    assert np.isnan([empty.intercept, empty.intercept_se]).all()
    assert np.isfinite(empty.se)


def test_under_right_truncation_the_window_and_the_covariance_are_in_forward_time():
    rows, method = cohort(0), core.BuckleyJames(window=(-0.5, 2.0))
    forwards = core.Sample(rows.x, rows.y, np.ones(N), entry=np.full(N, -np.inf))
    backwards = core.Sample.right_truncated(rows.x, rows.y, np.full(N, np.inf))
    expected, actual = (stepwise.fit(method, sample) for sample in (forwards, backwards))
    errors = rows.y - rows.x @ actual.coef
    assert actual.intercept == pytest.approx(errors[(errors > -0.5) & (errors < 2)].mean())
    assert_allclose(actual.joint_cov, expected.joint_cov, rtol=0.02)


@pytest.mark.parametrize(("method", "clip"), [(core.BuckleyJames(), np.inf), (core.Huber(), 1.345)])
def test_the_joint_covariance_is_the_papers_on_average(method, clip):
    """(4.37) with the true normal errors, and each sample's risk sets and slope's variance."""
    u, step = np.linspace(-5, 3.5, 851, retstep=True)
    survival, hazard = stats.norm.sf(u), stats.norm.pdf(u) / stats.norm.sf(u)
    beyond = np.cumsum((survival * (np.abs(u) < clip))[::-1])[::-1] * step
    rise, ours, papers = 1 - 2 * stats.norm.sf(clip), [], []
    for rows in map(cohort, range(20)):
        fit, x = stepwise.fit(method, rows.sample()), rows.x[:, 0]
        risk = (rows.entry - x < u[:, None]) & (u[:, None] <= rows.y - x)
        at_risk = np.maximum(risk.sum(axis=1), 1)
        g = -beyond @ (risk @ x / at_risk * (hazard - u) * hazard) * step / rise
        own = beyond**2 @ (hazard / at_risk) * step / rise**2
        papers.append([own + g**2 * fit.cov[0, 0], g * fit.cov[0, 0]])
        ours.append(fit.joint_cov[0, :2])
    assert_allclose(np.mean(ours, axis=0), np.mean(papers, axis=0), rtol=0.05)


@pytest.mark.parametrize("window", [(1, 0), (0, np.nan), (0, 1, 2), "0,1", 3.0, ("0", 1)])
def test_a_window_needs_two_ends_in_order(window):
    with pytest.raises(ValueError, match=r"window must be \(lower, upper\)"):
        core.Huber(window=window)
