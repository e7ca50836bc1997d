"""The bootstrap of a statistic or of a rival's function, and its BCa intervals."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxsurv import core
from jaxsurv.core.inference.limits import acceleration_by_influence
from tests.core.inference.test_bootstrap import KEY, ONES, ROWS, drawn

pytestmark = pytest.mark.usefixtures("x64")

TIMES = np.random.default_rng(0).lognormal(size=40)
SKEWED = core.Sample(np.zeros(40), TIMES, np.ones(40, bool))


def mean(sample):
    return jnp.average(sample.y, weights=sample.weights)


def summaries(coef, sample):
    rows = {"entry": sample.entry, "weights": sample.weights}
    curve = core.residual_curve(sample.x @ coef, sample.y, sample.event, **rows)
    return {"median": curve.quantile(0.0, 0.5)[0], "slopes": coef}


def test_a_statistic_gets_each_replicates_slopes_and_weights():
    sample = ROWS.sample(weights=ONES)
    plain = core.bootstrap(KEY, core.Gehan(), sample, replicates=100)
    found = core.bootstrap(KEY, core.Gehan(), sample, replicates=100, statistic=summaries)
    assert_allclose(found.statistic["slopes"], plain.coef, atol=1e-12)
    pairs = zip(
        [plain.estimate, *plain.coef], [ONES, *drawn(sample, "exponential", 3)], strict=False
    )
    wanted = [summaries(coef, ROWS.sample(weights=weights))["median"] for coef, weights in pairs]
    assert_allclose([found.statistic_estimate["median"], *found.statistic["median"][:3]], wanted)
    for kind in ("normal", "percentile"):
        assert_allclose(found.statistic_interval(kind=kind)["slopes"], plain.conf_int(kind=kind))
    assert found.statistic_interval(kind="bca")["median"].shape == (2,)
    with pytest.raises(ValueError, match="given a statistic"):
        plain.statistic_interval()


def test_bca_is_scipys_and_exponential_weights_give_the_same_interval():
    many = {"replicates": 40_000}
    found = core.bootstrap(KEY, mean, SKEWED, scheme="multinomial", **many)
    theirs = stats.bootstrap([TIMES], np.mean, n_resamples=9, method="percentile")
    theirs.bootstrap_distribution = np.asarray(found.coef[:, 0])
    theirs = stats.bootstrap([TIMES], np.mean, n_resamples=0, bootstrap_result=theirs)
    bca, percentile = (found.conf_int(kind=kind)[0] for kind in ("bca", "percentile"))
    assert_allclose(bca, theirs.confidence_interval, rtol=1e-9)
    # The two agree to second order, so they differ by much less than the correction does.
    other = core.bootstrap(KEY, mean, SKEWED, **many).conf_int(kind="bca")[0]
    assert np.abs(other - bca).max() < np.abs(percentile - bca).max() / 2


@pytest.mark.parametrize("units", ["cluster", "frequency"])
def test_the_jackknife_and_the_influence_find_the_acceleration_of_the_units(units):
    copies, labels = np.arange(40) % 3 + 1, np.arange(40) // 2
    if units == "cluster":
        sample, influence = replace(SKEWED, cluster=labels), TIMES - TIMES.mean()
        each = np.bincount(labels, influence)
    else:
        sample = replace(SKEWED, weights=copies, weight_type="frequency")
        influence = copies * (TIMES - np.average(TIMES, weights=copies))
        each = np.repeat(influence / copies, copies)
    wanted = (each**3).sum() / (6 * (each**2).sum() ** 1.5)
    assert_allclose(jax.jit(acceleration_by_influence)(influence[None], sample), wanted)
    # Copies leave at random, so one jackknife is right only on average.
    keys = jax.random.split(KEY, 50)
    found = jax.lax.map(lambda key: core.bootstrap(key, mean, sample).acceleration, keys)
    assert abs(found.mean() - wanted) <= 3 * stats.sem(found) + 1e-12 < wanted / 3


def test_functions_that_jax_cannot_trace_give_the_same():
    def in_numpy(sample):
        assert isinstance(sample.y, np.ndarray)
        return np.average(sample.y, weights=sample.weights)

    options = {"replicates": 100, "scheme": "multinomial"}
    plain = core.bootstrap(KEY, in_numpy, SKEWED, statistic=lambda c, s: [in_numpy(s)], **options)
    traced = core.bootstrap(KEY, mean, SKEWED, **options)
    assert_allclose(plain.coef, traced.coef)
    assert_allclose(plain.statistic_interval(kind="bca"), traced.conf_int(kind="bca"))


def test_failures_are_left_out_and_unknown_values_count_against_both_ends():
    def fussy(sample):
        return jnp.where(sample.weights[0] < 2, mean(sample), jnp.nan)

    def capped(coef, sample):
        return jnp.where(coef > 1.1 * TIMES.mean(), jnp.array([jnp.nan, jnp.inf]), coef)

    def both(key):
        return core.bootstrap(key, fussy, SKEWED, statistic=capped, replicates=200)

    batch = jax.vmap(both)(jax.random.split(KEY, 2))
    for own, (unknown, large) in zip(batch.coef, batch.statistic_interval(), strict=True):
        assert 0 < np.isnan(own).sum() < 50
        assert unknown.tolist() == [-np.inf, np.inf]
        assert_allclose(large, [np.nanquantile(own, 0.025), np.inf])
    assert np.isnan(batch.statistic[~batch.converged]).all()


def test_mistakes_with_functions():
    def unweighted(sample):
        return sample.y.mean()

    with pytest.raises(ValueError, match=r"weight each row by sample\.weights"):
        core.bootstrap(KEY, unweighted, SKEWED, replicates=10)
    assert (
        jax.jit(lambda s: core.bootstrap(KEY, unweighted, s, replicates=10).failures)(SKEWED) == 10
    )
    with pytest.raises(ValueError, match="100 replicates"):
        core.bootstrap(KEY, mean, SKEWED, replicates=10).conf_int(kind="bca")
    with pytest.raises(ValueError, match="inside your function"):
        core.bootstrap(KEY, mean, SKEWED, start=[0.0])
    with pytest.raises(ZeroDivisionError):
        core.bootstrap(KEY, lambda sample: 1 / 0, SKEWED, replicates=10)
    with pytest.raises(TypeError, match="must be an estimator"):
        core.bootstrap(KEY, core.Gehan, SKEWED)
