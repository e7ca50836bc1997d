"""The split of the adaptive estimators, and their scores, against the papers' formulas."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from jaxsurv import core
from tests import distributions, slow, slow_m, stepwise

pytestmark = pytest.mark.usefixtures("x64")

N = 120
PILOTS = np.array([[0.9], [1.15]])
COEF = np.array([1.3])


def halves(size):
    """Those of `N` rows that are padded to `size`."""
    order = np.argsort(np.argsort(jax.random.bits(jax.random.key(0), (size,), "uint32")[:N]))
    return order % 2 == 0, order % 2 == 1


def cohort(seed, errors="two-humped"):
    rows = distributions.cohort(np.random.default_rng(seed), distributions.ERRORS[errors], N)
    return replace(rows, x=rows.x - rows.x.mean())


def at_pilots(rows):
    """Each half's residuals at its own pilot, as the slow functions take them."""
    return [
        (rows.y - rows.x @ pilot, rows.event, rows.entry - rows.x @ pilot, 1.0 * half)
        for pilot, half in zip(PILOTS, halves(N), strict=True)
    ]


def m_score(psi, rows, half):
    return -slow_m.m_score(psi, COEF, rows.x, rows.y, rows.event, rows.entry, half)


def test_each_half_has_its_own_risk_table_and_the_spline_that_suits_it_best():
    """(3.1) and section 3.1 of Kim & Lai."""
    method, chosen = core.AdaptiveM(knots="other-half", most_knots=4, split=True), set()
    for rows in (cohort(0), cohort(1, "normal"), cohort(2, "contaminated")):
        first, second = at_pilots(rows)
        expected = 0.0
        for scored, learnt_from in ((first, second), (second, first)):
            fits = [slow_m.spline(*slow_m.masses(*learnt_from), k) for k in range(5)]
            knots, heights = min(fits, key=lambda fit: slow_m.risk(*fit, *slow_m.masses(*scored)))
            chosen.add(len(knots))

            def psi(u, knots=knots, heights=heights):
                return (slow_m.hats(np.array([u]), knots)[0] @ heights)[0]

            expected += m_score(psi, rows, scored[3])
        actual = core.score(method, COEF, rows.sample(), pilot=PILOTS)
        np.testing.assert_allclose(actual, expected, rtol=1e-8)
    assert len(chosen) > 1


POINTS = np.linspace(-5, 5, 801)


def test_the_kernel_m_score_is_the_papers():
    """(5.6) to (5.8) of Lai & Ying (1994)."""
    rows, method = cohort(0, "normal"), core.AdaptiveKernelM(bandwidth=1.0)
    (first, second), expected = at_pilots(rows), 0.0
    for scored, learnt_from in ((first, second), (second, first)):
        hazard, weight = slow_m.kernel_weight(POINTS, *learnt_from, 1.0)
        psi = cumulative_trapezoid(weight * hazard, POINTS, initial=0) - weight
        expected += m_score(lambda u, psi=psi: np.interp(u, POINTS, psi), rows, scored[3])
    actual = core.score(method, COEF, rows.sample(), pilot=PILOTS)
    np.testing.assert_allclose(actual, expected, rtol=0.005)


def test_the_adaptive_rank_score_is_the_papers():
    """(3.3) to (3.5) and (3.13) of Lai & Ying (1991). The taper's n is that of both halves."""
    rows, taper = cohort(0, "normal"), slow.paper_taper(1.0, 0.5)
    method = core.AdaptiveRank(
        bandwidth=1.0, smooth_twice=True, taper=core.PaperTaper(c=1.0, lam=0.5)
    )
    (first, second), expected = at_pilots(rows), 0.0
    residuals = rows.y - rows.x @ COEF, rows.event, rows.entry - rows.x @ COEF
    for scored, learnt_from in ((first, second), (second, first)):
        _, weight = slow_m.kernel_weight(POINTS, *learnt_from, 1.0, twice=True)
        for u, risk, dying, _, _ in slow.hazards(*residuals, scored[3]):
            centred = (rows.x[dying] - rows.x[risk].mean()).sum()
            expected += taper(risk.sum(), N) * np.interp(u, POINTS, weight) * centred
    actual = core.score(method, COEF, rows.sample(), pilot=PILOTS)
    np.testing.assert_allclose(actual, [expected], rtol=0.005)


def test_each_half_has_a_pilot_that_the_other_cannot_move():
    rows, method = cohort(0, "normal"), core.AdaptiveRank(split=True)
    fit, (first, second) = stepwise.fit(method, rows.sample()), halves(256)
    for pilot, half in zip(fit.pilot, (first, second), strict=True):
        alone = stepwise.fit(core.Gehan(), rows.sample(weights=half))
        assert abs(pilot - alone.coef) < 0.2 * alone.se
    later = replace(rows, y=rows.y + second * (rows.x[:, 0] > 0))
    moved = stepwise.fit(method, later.sample()).pilot - fit.pilot
    assert moved[0] == 0
    assert moved[1] > 0.2
