"""The smooth forms against their definitions, and where the exact ones jump."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxsurv import core
from jaxsurv.core.data.sample import unpack
from jaxsurv.core.distributions.smooth import binned_masses
from jaxsurv.core.risk.binned import anchored_axis
from tests import designs, slow
from tests.rows import SIZE, as_sample, awkward

pytestmark = pytest.mark.usefixtures("x64")
COEF = np.array([0.5, -1.0])


@jax.jit
def masses_and_axis(sample):
    outcomes = unpack(sample, weightless=True)[1]
    axis = anchored_axis(outcomes)
    return binned_masses(outcomes, axis), axis


def grid_of(axis):
    return {name: float(getattr(axis, name)) for name in ("centre", "scale", "intervals")}


def complete(seed):
    rows = awkward(seed)
    rows.event[:], rows.entry[:] = True, -np.inf
    return rows


@pytest.mark.parametrize("seed", range(10))
def test_the_masses_and_the_m_score_are_their_definitions(seed):
    rows = awkward(seed)
    mass, axis = masses_and_axis(as_sample(rows))
    outcome = rows.y, rows.event, rows.entry, rows.weights
    np.testing.assert_allclose(mass, slow.binned_masses(*outcome, **grid_of(axis)), atol=1e-10)

    score = core.score(core.BuckleyJames(), np.zeros(2), as_sample(rows), smooth=True)
    centred = rows.x - np.average(rows.x, axis=0, weights=rows.weights)
    expected = slow.binned_m_scores(*outcome, **grid_of(axis)) @ centred
    np.testing.assert_allclose(score, expected, atol=1e-8)


def test_the_masses_of_complete_data_are_the_shares_of_the_weight():
    rows = complete(0)
    mass, _ = masses_and_axis(as_sample(rows))
    np.testing.assert_allclose(mass, rows.weights / rows.weights.sum(), atol=1e-10)


def test_the_last_mass_moves_gradually_as_two_censored_rows_pass():
    rows = awkward(0)
    rows.weights[:2], rows.event[:2], rows.entry[:2], rows.y[0] = 1, False, -np.inf, 4
    path = []
    for rows.y[1] in np.linspace(3.9, 4.1, 41):
        path.append(masses_and_axis(as_sample(rows))[0][:2])
    assert np.min(path) > np.max(path) / 2 > 0
    assert np.abs(np.diff(path, axis=0)).max() < 0.02 * np.max(path)


@pytest.mark.parametrize("event", [True, False])
def test_a_row_of_weight_zero_beyond_all_others_has_its_least_squares_derivative(event):
    """The last row counts as an event, whether or not it is one."""
    rows = complete(1)
    rows.y[0], rows.event[0], rows.weights[0] = 40, event, 0
    move = 1.0 * (np.arange(SIZE) == 0)
    _, derivative = least_squares_change(vars(rows), move)

    def least_squares(weights):
        x, residuals = rows.x - weights @ rows.x / weights.sum(), rows.y - rows.x @ COEF
        return -(weights * residuals) @ x

    expected = (least_squares(rows.weights + 1e-7 * move) - least_squares(rows.weights)) / 1e-7
    np.testing.assert_allclose(derivative, expected, rtol=1e-3)


@jax.jit
def least_squares_change(rows, move):
    def score(weights):
        sample = core.Sample(**rows | {"weights": weights})
        return core.score(core.BuckleyJames(), COEF, sample, smooth=True)

    return jax.jvp(score, (rows["weights"],), (move,))


@pytest.mark.parametrize("filler", [0.0, 50.0, -1e5, 1e300, np.inf])
def test_whatever_the_padding_holds_changes_no_value(filler):
    rows = awkward(2)
    expected = core.score(core.BuckleyJames(), COEF, as_sample(rows), smooth=True)
    padding = rows.weights == 0
    rows.x[padding], rows.y[padding], rows.entry[padding] = filler, filler, -np.inf
    value, derivative = least_squares_change(vars(rows), 1.0 * padding)
    np.testing.assert_allclose(value, expected, rtol=1e-10)
    assert np.isfinite(derivative).all()


def test_the_smooth_curves_are_near_the_exact_ones():
    rows, times = designs.base(np.random.default_rng(0), 2000), np.linspace(-1, 2, 13)
    entry = np.where(np.arange(2000) % 9, rows.entry, -np.inf)
    smooth = core.smooth_survival([-np.inf, *times, np.nan], rows.y, rows.event, entry=entry)
    exact = jax.device_get(core.product_limit(rows.y, rows.event, entry=entry)).survival_at(times)
    np.testing.assert_allclose(smooth, [1, *exact, np.nan], atol=0.01)

    fitted, new = rows.x @ rows.slopes, np.array([-0.3, 0.4])
    curve = core.residual_curve(fitted, rows.y, rows.event, entry=entry, smooth=True)
    exact = jax.device_get(core.residual_curve(fitted, rows.y, rows.event, entry=entry))

    @jax.jit
    def predicted(q):
        quantiles = curve.quantile(new, q, given=-0.5)
        back = jnp.diag(curve.survival(new, quantiles, given=-0.5))
        return curve.survival(new, times, given=-0.5), quantiles, back

    survival, quantiles, back = predicted(0.3)
    np.testing.assert_allclose(survival, exact.survival(new, times, given=-0.5), atol=0.01)
    np.testing.assert_allclose(quantiles, exact.quantile(new, 0.3, given=-0.5), atol=0.02)
    np.testing.assert_allclose(back, 0.7, atol=1e-10)
    assert np.isnan([predicted(q)[1] for q in (0.0, 1.0, 1 - 1e-12)]).all()


def test_the_smooth_residual_curve_takes_no_left_censoring():
    with pytest.raises(ValueError, match="no left censoring"):
        core.residual_curve([0, 0], [1, 2], [1, 0], left_censored=[0, 1], smooth=True)
