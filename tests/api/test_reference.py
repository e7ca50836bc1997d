"""Agreement with other programs on public data. `tests/data/README.md` has the credit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from tests.reference import VALUES, load


def cases(kind):
    return pytest.mark.parametrize("case", VALUES[kind], ids=lambda case: case["data"])


@cases("curves")
def test_curves_are_rs(case):
    rows, outcome = load(case["data"])
    curve = js.survival_curve(rows, **outcome, start=case["start"])
    assert_allclose(curve.at(case["times"])["survival"], case["survival"], atol=1e-6, rtol=0)
    assert_allclose(curve.at(case["times"])["se"], case["se"], atol=1e-6, rtol=0)
    assert curve.median() == pytest.approx(case["median"], abs=1e-6)


@cases("tests")
def test_group_tests_are_rs(case):
    rows, outcome = load(case["data"])
    test = js.logrank_test(rows, **outcome, by=case["by"])
    assert test.statistic == pytest.approx(case["statistic"], abs=1e-6)


@cases("fits")
@pytest.mark.parametrize(("method", "allowed"), [("gehan", 0.1), ("logrank", 0.25)])
def test_fits_are_the_reference_roots_with_the_bootstraps_errors(case, method, allowed):
    rows, outcome = load(case["data"])
    formula = " + ".join(case["terms"])
    fit = js.aft(rows, formula, **outcome, method=method, transform=case["transform"])
    assert np.abs((fit.coef - case[method]["coef"]) / fit.se).max() < allowed
    assert_allclose(fit.se, case[method]["bootstrap_sd"], rtol=0.2)
