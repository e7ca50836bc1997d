import jax
import numpy as np
import pytest

from jaxsurv import core
from tests import slow
from tests.rows import SIZE, awkward, spoilt

pytestmark = pytest.mark.usefixtures("x64")


def curve_of(rows, **options):
    rows = spoilt(rows)
    curve = core.product_limit(
        rows.y, rows.event, entry=rows.entry, weights=rows.weights, **options
    )
    return jax.device_get(curve)


def columns(rows):
    return rows.y, rows.event, rows.entry, rows.weights


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("start", [-np.inf, -1.0])
@pytest.mark.parametrize(
    ("taper", "slow_taper"),
    [
        (None, slow.no_taper),
        (core.Taper(), slow.default_taper),
        (core.PaperTaper(c=0.1, lam=0.05), slow.paper_taper(0.1, 0.05)),
    ],
)
def test_curve_is_the_papers(closed, start, taper, slow_taper):
    for seed in range(8):
        rows = awkward(seed, whole_weights=True)
        curve = curve_of(
            rows, weight_type="frequency", closed_entry=closed, start=start, taper=taper
        )
        times = np.unique(rows.y[rows.weights > 0])
        options = {"closed": closed, "start": start, "taper": slow_taper, "frequency": True}
        expected = np.transpose([slow.curve(t, *columns(rows), **options) for t in times])
        actual = np.stack([curve.survival, curve.cumulative_hazard, curve.se])
        np.testing.assert_array_equal(curve.time, np.append(times, [np.inf] * (SIZE - len(times))))
        np.testing.assert_allclose(actual[:, : len(times)], expected, atol=1e-12)
        risk = [slow.risk_set(t, rows.y, rows.entry, rows.weights, closed) for t in times]
        np.testing.assert_allclose(curve.at_risk[: len(times)], risk @ rows.weights)


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_sampling_weights_and_clusters_get_the_jackknife(clustered, seed):
    rows = awkward(seed)
    cluster = np.random.default_rng(seed).integers(0, 9, SIZE) * 1000 if clustered else None
    curve = curve_of(rows, cluster=cluster, taper=core.Taper())
    units = cluster if clustered else np.arange(SIZE)
    for place in (1, 6, 12, 16):
        t = curve.time[place]
        expected = slow.jackknife_se(t, *columns(rows), units, taper=slow.default_taper)
        assert curve.se[place] == pytest.approx(expected, abs=1e-7)


def test_equal_sampling_weights_are_no_weights():
    rows = awkward(0)
    used = rows.weights > 0
    rows.weights = 0.3 * used
    plain = core.product_limit(rows.y[used], rows.event[used], entry=rows.entry[used])
    np.testing.assert_allclose(curve_of(rows).se[: used.sum()], plain.se, atol=1e-12)


def test_a_curve_reaches_exactly_zero_however_the_weights_round():
    for seed in range(20):
        rows = awkward(seed)
        rows.event[:] = True
        curve = curve_of(rows)
        assert curve.survival[-1] == 0
        assert curve.se[-1] == 0


def test_an_event_tied_with_its_own_entry_is_in_its_own_risk_set():
    curve = core.product_limit([3, 5, 6, 8], [1, 1, 1, 0], entry=[0, 5, 1, 2])
    np.testing.assert_allclose(curve.at_risk, [3, 3, 2, 1])


def test_reading_a_curve_under_jit():
    @jax.jit
    def read(event):
        curve = core.product_limit(np.array([2.0, 4, 10, 12]), event)
        return curve.survival_at(np.array([1, 4, 20])), curve.quantile(np.array([0.25, 0.5, 0.6]))

    np.testing.assert_allclose(read(np.ones(4)), [[1, 0.5, 0], [3, 7, 10]])
    np.testing.assert_allclose(read(np.eye(4)[0]), [[1, 0.75, np.nan], [7, np.nan, np.nan]])


def test_invalid_rows_make_the_curve_nan():
    curve = core.product_limit([3.0, 5.0], [1, 1], entry=[4.0, 0.0])
    assert np.isnan(curve.survival).all()
    assert np.isnan(curve.survival_at([0.0, 4.0])).all()
    assert np.isnan(curve.quantile(0.5))


def test_one_cluster_gives_no_standard_error():
    assert np.isnan(curve_of(awkward(0), cluster=np.zeros(SIZE, int)).se).all()
