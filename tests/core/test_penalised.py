"""Penalised paths against linear programmes and the conditions for a minimum."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxsurv import core, losses
from tests import designs, slow_penalised
from tests.rows import spoilt

pytestmark = pytest.mark.usefixtures("x64")

ROWS, COLUMNS = 44, 50


def cohort(seed, *, entries=False, tied=False, size=1.0, true=3):
    """Of one shape, with weights, padding, and columns in units of their own."""
    rng = np.random.default_rng(seed)
    rows = designs.wide(rng, ROWS, p=COLUMNS, true=true, size=size, entries=entries)
    entry = rows.entry if entries else np.full(ROWS, -np.inf)
    y, entry = (np.ceil(2 * rows.y) / 2, np.floor(2 * entry) / 2) if tied else (rows.y, entry)
    units, weights = rng.lognormal(size=COLUMNS), rng.uniform(0.5, 2, ROWS) * (np.arange(ROWS) > 3)
    return core.Sample(100 + rows.x * units, y, rows.event, entry=entry, weights=weights)


def path(sample, **options):
    return jax.device_get(core.penalised_path(core.Sample(**vars(spoilt(sample))), **options))


def columns(sample):
    return sample.x, sample.y, sample.event, sample.entry, sample.weights


def deviations(sample):
    return slow_penalised.deviations(sample.x, sample.weights)


@pytest.mark.parametrize("options", [{}, {"tied": True}, {"entries": True}], ids=str)
@pytest.mark.parametrize("unpenalised", [(), (0, 7)], ids=str)
def test_the_lasso_is_the_linear_programmes(options, unpenalised):
    sample, free = cohort(0, **options), {"unpenalised": unpenalised}
    whole = path(sample, **free)
    assert np.flatnonzero(whole.coef[0]).tolist() == list(unpenalised)
    assert np.count_nonzero(whole.coef[1]) > len(unpenalised)
    costs = deviations(sample) * ~np.isin(range(COLUMNS), unpenalised)
    last = whole.converged.sum() - 1
    for place in (0, last // 2, last):
        own = whole.coef[place], whole.penalties[place] * costs
        assert 0 <= slow_penalised.excess(*own, *columns(sample)) < 0.002


@pytest.mark.parametrize("l1_ratio", [0, 0.5])
def test_no_slope_can_be_moved_to_lower_an_elastic_nets_objective(l1_ratio):
    sample = cohort(1)
    found, sd = path(sample, l1_ratio=l1_ratio), deviations(sample)
    place = found.converged.sum() // 2
    coef, penalty = found.coef[place], found.penalties[place]
    events = sample.y[sample.event], (sample.weights)[sample.event]
    quartiles = np.quantile(events[0], [0.25, 0.75], weights=events[1], method="inverted_cdf")
    ridge = penalty * (1 - l1_ratio) / (np.ptp(quartiles) / 1.35)

    def objective(at):
        size = penalty * l1_ratio * np.abs(sd * at).sum() + ridge * ((sd * at) ** 2).sum() / 2
        return slow_penalised.loss(at, *columns(sample)) + size

    moves = np.vstack([np.diag(0.05 / sd), np.diag(-0.05 / sd), 0.2 * coef, -0.2 * coef])
    assert min(objective(coef + move) for move in moves) > (1 - 0.002) * objective(coef)
    assert objective(0 * coef) > 1.05 * objective(coef)
    assert (np.count_nonzero(coef) == COLUMNS) == (l1_ratio == 0)


def test_penalties_in_any_order_come_down_from_the_top():
    sample = cohort(2, entries=True)
    whole = path(sample)
    assert 3 < whole.converged.sum() < 42
    assert np.isnan(whole.coef[~whole.converged]).all()
    given = [whole.penalties[3], 1e-6, 9.0, -1.0, whole.penalties[1], np.nan]
    found = path(sample, penalties=given)
    assert found.converged.tolist() == [True, False, True, False, True, False]
    assert_allclose(found.penalties, given)
    wanted = whole.coef[[3, 0, 1]] * deviations(sample)
    assert_allclose(found.coef[found.converged] * deviations(sample), wanted, atol=0.02)


@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_units_origins_and_the_weights_size_change_nothing(l1_ratio):
    sample, units = cohort(3, entries=True), np.logspace(-8, 8, COLUMNS)
    times = {"y": 50 * sample.y + 7, "entry": 50 * sample.entry + 7}
    other = replace(sample, x=sample.x * units, weights=1e-9 * sample.weights, **times)
    one, two = (path(own, l1_ratio=l1_ratio) for own in (sample, other))
    assert_allclose(two.penalties, one.penalties)
    assert_allclose((two.coef * units / 50)[:4], one.coef[:4], atol=1e-6)


def test_small_errors_do_not_end_the_path():
    """One slope shrinks the residuals a hundredfold between one penalty and the next."""
    sample = cohort(4, size=100, true=1)
    found = path(sample)
    errors = (found.coef * deviations(sample))[found.converged, 0] / 100
    assert errors.max() > 0.5
    residuals = sample.y - sample.x @ found.coef[found.converged][-1]
    assert stats.iqr(residuals[sample.event]) < 3


def test_bad_rows_and_unidentified_columns_give_no_fit():
    sample = cohort(5)
    sample.x[:, 7], sample.x[:, 8] = ~sample.event, 3.0
    found = path(sample)
    assert found.converged[:5].all()
    assert not found.coef[found.converged, 8].any()
    spoils = {"event": 0 * sample.event}, {"y": np.append(sample.y[:-1], np.nan)}
    failures = [
        path(replace(sample, **{k: v.astype(getattr(sample, k).dtype) for k, v in one.items()}))
        for one in spoils
    ]
    for failed in [
        *failures,
        path(sample, unpenalised=[0, 7]),
        path(sample, l1_ratio=np.array(2.0)),
    ]:
        assert not failed.converged.any()
        assert np.isnan(failed.coef).all()


@pytest.mark.usefixtures("side_by_side")
def test_a_batch_of_weights_in_32_bits_gives_the_paths_of_those_rows():
    sample = cohort(6, entries=True)
    weights = sample.weights * (np.arange(ROWS) % 5 != np.arange(2)[:, None])
    with jax.enable_x64(False):
        batch = jax.vmap(lambda own: core.penalised_path(replace(sample, weights=own)))(weights)
    assert batch.coef.dtype == np.float32
    for own, coef in zip(weights, np.asarray(batch.coef), strict=True):
        wanted = path(replace(sample, weights=own)).coef
        assert_allclose(
            (coef * deviations(sample))[:4], (wanted * deviations(sample))[:4], atol=0.02
        )


def test_the_slow_loss_is_the_public_one():
    sample, coef = cohort(7, entries=True), np.linspace(-0.1, 0.1, COLUMNS)
    rows = {"entry": sample.entry, "weights": sample.weights}
    found = losses.gehan(sample.x @ coef, sample.y, sample.event, **rows)
    assert_allclose(found, slow_penalised.loss(coef, *columns(sample)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"l1_ratio": 2}, "l1_ratio must be"),
        ({"unpenalised": [COLUMNS]}, "numbered 0 to 49"),
        ({"unpenalised": range(COLUMNS)}, "at least one"),
        ({"unpenalised": [True, False]}, "flatnonzero"),
        ({"penalties": []}, "one or more"),
    ],
)
def test_bad_settings_raise(options, message):
    with pytest.raises(ValueError, match=message):
        core.penalised_path(cohort(0), **options)


def test_rows_that_it_cannot_use_are_refused():
    for name, values in (("stratum", np.arange(ROWS) % 2), ("upper", cohort(0).y + 1)):
        with pytest.raises(ValueError, match=r"no stratum|no risk sets"):
            core.penalised_path(replace(cohort(0), **{name: values}))
