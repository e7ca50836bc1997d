"""The rule for thin early risk sets, and that all who use it agree."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv import core
from jaxsurv.core.data.sample import unpack
from jaxsurv.core.risk.thin import is_thin
from tests import slow
from tests.frames import DELAYED


@pytest.mark.parametrize("as_array", [np.asarray, jnp.asarray])
def test_the_rule_is_its_definition(as_array):
    rng = np.random.default_rng(0)
    for peak in (3, 20, 70, 400):
        rows = np.concatenate([rng.integers(1, 13, 30), [peak], rng.integers(1, 4, 9)])
        dying = np.where(rng.random(40) < 0.2, rows, 0)
        expected = [slow.is_thin(rows[k], dying[k], rows[k:].max()) for k in range(40)]
        assert is_thin(as_array(rows * 1.0), as_array(dying / rows)).tolist() == expected


@jax.jit
def prediction_intercept_and_smooth_curve(sample):
    zero, y, event, entry, weights = sample.x, sample.y, sample.event, sample.entry, sample.weights
    curve = core.residual_curve(zero, y, event, entry=entry, weights=weights)
    mean = core.BuckleyJames().locate(unpack(sample)[1]).centre
    entry = jnp.where(entry > 0, entry, -jnp.inf)
    smooth = core.smooth_survival(2.2, y, event, entry=entry, weights=weights)
    return curve.survival(0.0, 2.2), mean, smooth


@pytest.mark.parametrize(("early", "thin"), [(2, True), (8, True), (11, False)])
def test_warnings_predictions_intercepts_and_smooth_curves_agree(x64, recwarn, early, thin):
    """One of the `early` rows dies at time 1, before 200 more enter.

    The smooth curve fades events in between 9 and 11 rows.
    """
    entry = np.repeat([0.0, 2.9], [early, 200])
    y = np.append(1.0, np.linspace(3, 5, early + 199))
    event, zero = np.ones(len(y), bool), np.zeros(len(y))
    curve = js.survival_curve(pd.DataFrame({"entry": entry, "exit": y, "died": event}), **DELAYED)
    left = 1 if thin else 1 - 1 / early

    assert bool(curve.warnings) == thin
    sample = core.pad(core.Sample(zero, y, event, entry=entry))
    predicted, mean, smooth = jax.device_get(prediction_intercept_and_smooth_curve(sample))
    assert predicted.item() == pytest.approx(left)
    assert mean == pytest.approx(4 * left + 1 - left)
    assert smooth == pytest.approx(left, abs=0.01)
