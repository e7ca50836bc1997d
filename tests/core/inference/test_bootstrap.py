"""The bootstrap against refits written out by hand."""

from functools import partial

import jax
import numpy as np
import pytest

from jaxsurv import core
from jaxsurv.core.data.sample import unpack
from jaxsurv.core.inference.resampling import multipliers
from tests import designs

KEY = jax.random.key(5)
ROWS = designs.base(np.random.default_rng(0))
ONES = np.ones(400)


@partial(jax.jit, static_argnames="scheme")
def one_draw(sample, scheme, number, cluster):
    return multipliers(KEY, number, unpack(sample)[1], cluster, scheme)


def drawn(sample, scheme, replicates, cluster=None):
    return np.array([one_draw(sample, scheme, number, cluster) for number in range(replicates)])


def bootstrap(method, sample, **options):
    return jax.device_get(core.bootstrap(KEY, method, sample, **options))


@pytest.mark.parametrize("method", [core.Gehan(), core.LogRank(), core.Huber()], ids=repr)
def test_replicates_are_the_fits_of_their_weights(x64, method):
    sample = ROWS.sample(weights=ONES)
    fast = bootstrap(method, sample, replicates=100)
    slow = [
        core.fit(method, ROWS.sample(weights=w)).coef for w in drawn(sample, "exponential", 100)
    ]
    spread = np.std(slow, axis=0, ddof=1)
    assert fast.failures == 0
    np.testing.assert_allclose(fast.estimate, core.fit(method, sample).coef, atol=1e-12)
    np.testing.assert_allclose(fast.se, spread, rtol=0.05)
    assert np.sqrt(np.mean(((fast.coef - np.array(slow)) / spread) ** 2)) < 0.15


def test_exact_replicates_are_whole_refits(x64):
    sample, method = ROWS.sample(weights=ONES), core.BuckleyJames()
    exact = bootstrap(method, sample, replicates=5, exact=True, scheme="multinomial")
    for weights, coef, intercept in zip(
        drawn(sample, "multinomial", 5), exact.coef, exact.intercept, strict=True
    ):
        slow = core.fit(method, ROWS.sample(weights=weights))
        np.testing.assert_allclose([*coef, intercept], [*slow.coef, slow.intercept], atol=0.002)


def test_chunks_padding_and_the_count_change_no_replicate(x64):
    whole = bootstrap(core.Gehan(), ROWS.sample(weights=ONES), replicates=100)
    padded = ROWS.take(np.r_[0:5, 0:400]).sample(weights=np.r_[np.zeros(5), ONES])
    chunked = bootstrap(core.Gehan(), padded, replicates=10, chunk=4)
    np.testing.assert_allclose(chunked.coef, whole.coef[:10], atol=1e-9)


@pytest.mark.parametrize("scheme", ["exponential", "multinomial"])
def test_weights_have_unit_mean_and_variance_by_row_cluster_or_copy(scheme):
    weights = np.where(np.arange(400) % 10, 3.0, 0.0)
    by_row = drawn(ROWS.sample(weights=weights), scheme, 500)
    np.testing.assert_array_equal(by_row[:, weights == 0], 0)
    np.testing.assert_allclose([by_row[:, weights > 0].mean(), by_row[:, 1].var()], 1, atol=0.3)
    np.testing.assert_allclose(by_row[:, weights > 0].var(), 1, atol=0.03)
    by_cluster = drawn(ROWS.sample(), scheme, 500, cluster=np.arange(400) // 4)
    np.testing.assert_array_equal(by_cluster[:, ::4], by_cluster[:, 3::4])
    by_copy = drawn(ROWS.sample(weights=weights, weight_type="frequency"), scheme, 500)
    np.testing.assert_allclose(by_copy[:, weights > 0].var(), 1 / 3, atol=0.01)
    if scheme == "multinomial":
        for totals, wanted in ((by_row, 360), (by_cluster, 400), (by_copy, 360)):
            np.testing.assert_allclose(totals.sum(axis=1), wanted, rtol=1e-5)


def test_clusters_of_copies_are_as_uncertain_as_single_rows(x64):
    copies = ROWS.take(np.repeat(np.arange(400), 3)).sample(cluster=np.repeat(np.arange(400), 3))
    single = bootstrap(core.Gehan(), ROWS.sample(weights=ONES), replicates=100)
    np.testing.assert_allclose(
        bootstrap(core.Gehan(), copies, replicates=100).se, single.se, rtol=0.05
    )


def test_replicates_that_lose_a_level_are_counted_as_failed():
    rows = designs.level_with_events(np.random.default_rng(0), kept=2)
    found = bootstrap(core.Gehan(), rows.sample(), replicates=200, scheme="multinomial")
    lost = drawn(rows.sample(), "multinomial", 200)[:, rows.event & (rows.x[:, 0] == 1)].sum(1) == 0
    assert np.isfinite(found.estimate).all()
    assert 0 < lost.sum() <= found.failures < 100
    assert np.isnan(found.coef[lost]).all()
    np.testing.assert_allclose(found.se, np.nanstd(found.coef, axis=0, ddof=1), rtol=1e-4)
    rows.event[:] = False
    found = bootstrap(core.Gehan(), rows.sample(), replicates=200, scheme="multinomial")
    assert found.failures == 200
    assert np.isnan(found.se).all()


def test_intervals(x64):
    found = core.bootstrap(KEY, core.Gehan(), ROWS.sample(weights=ONES), replicates=100)
    normal = found.estimate[:, None] + np.outer(found.se, [-1.644854, 1.644854])
    np.testing.assert_allclose(found.conf_int(alpha=0.1), normal, atol=1e-6)
    np.testing.assert_allclose(
        found.conf_int(kind="percentile"), np.quantile(found.coef, [0.025, 0.975], axis=0).T
    )


def test_memory_does_not_grow_with_the_replicates():
    def largest(replicates):
        run = jax.jit(
            lambda s: core.bootstrap(KEY, core.Gehan(), s, replicates=replicates, chunk=2)
        )
        return run.lower(ROWS.sample()).compile().memory_analysis().temp_size_in_bytes

    assert largest(20_000) < 20_000 * 400 * 4 / 20  # a twentieth of all the weights


@pytest.mark.parametrize("bad", [{"replicates": 0}, {"chunk": 1.5}, {"scheme": "poisson"}])
def test_bad_settings_raise(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        core.bootstrap(KEY, core.Gehan(), ROWS.sample(), **bad)
