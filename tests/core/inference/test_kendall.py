from dataclasses import replace

import jax
import numpy as np
import pytest

from jaxsurv import core
from tests import designs, stepwise

pytestmark = pytest.mark.usefixtures("x64")


def pairwise(y, event, entry, weights, closed=False):
    """Over pairs whose first exit is an event at which the other is at risk, and not an event."""
    entered = entry <= y[:, None] if closed else entry < y[:, None]
    outlives = (y > y[:, None]) | ((y == y[:, None]) & ~event)
    pairs = (event[:, None] & entered & outlives) * np.outer(weights, weights)
    signs = 1 * (entry > entry[:, None]) - (entry < entry[:, None])
    return (pairs * signs).sum() / pairs.sum()


def pairwise_influence(y, event, entry, weights, closed=False):
    """Each row's weight times the derivative in it, by a complex step."""
    nudged = weights * (1 + 1e-20j * np.eye(len(y)))
    return np.array([pairwise(y, event, entry, w, closed).imag * 1e20 for w in nudged])


def tied_rows(seed, n=64):
    rng = np.random.default_rng(seed)
    entry = rng.integers(6, size=n).astype(float)
    y = entry + rng.integers(1, 6, n)
    entry[:5] = -np.inf
    return y, rng.random(n) < 0.7, entry, rng.integers(1, 4, n).astype(float)


def tau_of(y, event, entry, weights, **options):
    return core.conditional_tau(core.Sample(y, y, event, entry=entry, weights=weights, **options))


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_ties_weights_and_padding_against_every_pair(seed, closed):
    y, event, entry, weights = tied_rows(seed)
    used = np.arange(64) % 7 != 3
    rows = y[used], event[used], entry[used], weights[used]
    found = tau_of(np.where(used, y, np.nan), event, entry, weights * used, closed_entry=closed)
    assert found.tau == pytest.approx(pairwise(*rows, closed), abs=1e-12)
    assert found.se == pytest.approx(np.linalg.norm(pairwise_influence(*rows, closed)), rel=1e-9)


def test_clusters_add_their_rows_and_frequencies_are_copies():
    rows = y, event, entry, weights = tied_rows(3)
    by_row, cluster = pairwise_influence(*rows), np.arange(64) // 4
    totals = np.bincount(cluster, by_row)
    assert tau_of(*rows, cluster=cluster).se ** 2 == pytest.approx(totals @ totals * 16 / 15)
    copies = [np.repeat(column, weights.astype(int)) for column in (y, event, entry)]
    copied = pairwise_influence(*copies, np.ones(len(copies[0])))
    assert tau_of(*rows, weight_type="frequency").se == pytest.approx(np.linalg.norm(copied))


def test_no_pairs_or_an_invalid_row_give_nan():
    y, event, entry, weights = tied_rows(4)
    apart = np.arange(64.0)
    assert np.isnan(tau_of(apart + 0.5, event, apart, weights).tau)
    assert np.isnan(tau_of(y, event, np.where(apart == 9, 99, entry), weights).se)
    with pytest.raises(ValueError, match="with entries"):
        core.conditional_tau(core.Sample(y, y, event))


@pytest.mark.usefixtures("side_by_side")
def test_a_batch_in_32_bits():
    batch = [np.stack(columns) for columns in zip(tied_rows(5), tied_rows(6), strict=True)]
    with jax.enable_x64(False):
        found = jax.vmap(tau_of)(*batch)
    assert found.tau.dtype == np.float32
    np.testing.assert_allclose(found.tau, [pairwise(*tied_rows(s)) for s in (5, 6)], atol=1e-6)


def test_after_a_fit_the_slopes_influence_is_added():
    frame = designs.frame(np.random.default_rng(0), 80, **designs.FOLLOWS)
    x, times = frame[["x0", "x1"]].to_numpy(), np.log(frame[["exit", "entry"]])
    sample = core.Sample(x, times["exit"], frame["died"], entry=times["entry"])
    fit = stepwise.fit(core.Gehan(), sample)
    influence = fit.influence

    def rows(coef):
        shift = x @ coef
        return sample.y - shift, sample.event, sample.entry - shift, np.ones(80)

    steps = 2 * np.linalg.cholesky(influence.T @ influence).T
    changes = [pairwise(*rows(fit.coef + s)) - pairwise(*rows(fit.coef - s)) for s in steps]
    by_row = pairwise_influence(*rows(fit.coef)) + influence @ np.linalg.solve(2 * steps, changes)
    found = core.conditional_tau(sample, fit=fit)
    assert found.tau == pytest.approx(pairwise(*rows(fit.coef)))
    assert found.se == pytest.approx(np.linalg.norm(by_row))
    with pytest.raises(ValueError, match="influence=True"):
        core.conditional_tau(sample, fit=replace(fit, influence=None))
