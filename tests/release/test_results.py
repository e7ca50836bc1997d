"""Each method still gives a release's results."""

import json

import numpy as np
import pytest

from tests.reference import DATA
from tests.release.results import CASES, result

PINNED = json.loads((DATA / "release" / "905df65-results.json").read_text())


@pytest.mark.parametrize(("data", "method"), CASES)
def test_a_fit_is_the_releases(data, method):
    old, new = PINNED[f"{data} {method}"], result(data, method)
    assert np.abs(np.subtract(new["coef"], old["coef"]) / old["se"]).max() <= 0.02
    assert new["se"] == pytest.approx(old["se"], rel=0.02)
    assert new["intercept"] == (old["intercept"] and pytest.approx(old["intercept"], rel=1e-4))
    assert new["warnings"] == old["warnings"]
