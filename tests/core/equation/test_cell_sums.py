"""The fast paths for many rows, against the plain way."""

from dataclasses import replace

import chex
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxsurv import core
from jaxsurv.core import blocks
from jaxsurv.core.data.sample import outcomes_of
from jaxsurv.core.distributions.masses import m_location, masses
from jaxsurv.core.equation.cell_sums import CellSums
from jaxsurv.core.equation.score import Equation
from jaxsurv.core.models.problem import standard_problem
from jaxsurv.core.risk.binned import fitted_axis
from jaxsurv.core.risk.sorted import rounded_cells, sorted_cells
from tests import designs
from tests.rows import as_sample, awkward

CASES = {
    "gehan": (core.Gehan(), {}),
    "no-entries": (core.BuckleyJames(), {"entry": None}),
    "tapered": (core.NormalScores(), {"weight_type": "frequency"}),
    "strata": (core.NormalScores(), {"stratum": np.arange(143) % 2}),
    "fixed-centre": (core.Huber(location=0.3), {}),
    "halves": (core.AdaptiveRank(), {}),
}


@pytest.mark.parametrize("case", CASES)
def test_sums_by_cell_give_the_general_equation(x64, monkeypatch, case):
    monkeypatch.setattr(blocks, "_VALUES_IN_CACHE", 1)  # several blocks, and the last overlaps
    method, changes = CASES[case]

    @jax.jit
    def both(sample):
        problem = standard_problem(sample, method.centring, structured=True)
        coef, matrix = np.array([0.37, -0.81]), np.array([[1.0, 2.0], [-0.5, 3.0]])
        own, axis = method.equation_at(problem, coef), fitted_axis(problem.residuals(coef))
        found = []
        for kind in (Equation, CellSums):
            equation = kind(own.weighting, own.model, own.outcomes, own.sign)
            here = equation.linearise(coef, axis)
            influence = equation.influence(coef, axis, matrix)
            found.append((*here[:3], here.jacobian(matrix), influence))
        return found

    for seed in range(0, 30, 3):
        parts = [as_sample(awkward(seed + more)) for more in range(3)]
        sample = jax.tree.map(lambda *columns: np.concatenate(columns)[:-1], *parts)
        found = both(replace(sample, **changes))
        chex.assert_tree_all_finite(found)
        chex.assert_trees_all_close(*found, rtol=1e-8, atol=1e-8)


@jax.jit
def centres(y, event, entry, weights):
    """By each kernel: the mean, Huber's centre, and his scale."""
    rows, found = outcomes_of(y, event, entry=entry, weights=weights), []
    for cells in rounded_cells(rows), sorted_cells(rows):
        errors = masses(cells, rows)
        robust = m_location(errors, core.Huber().standard_psi, None)
        found.append((errors.average(), robust.centre, robust.scale))
    return found


@pytest.mark.parametrize("form", [np.asarray, np.exp, np.sinh, lambda y: np.floor(4 * y)])
def test_rounded_residuals_have_the_centre_of_sorted_ones(x64, form):
    rng = np.random.default_rng(0)
    rows = designs.base(rng, n := 40_000, errors="extreme-value")
    y, entry = form(rows.y), np.where(rng.random(n) < 0.2, -np.inf, form(rows.entry))
    weights = rng.uniform(0.5, 2, n) * (rng.random(n) < 0.9)
    rounded, exact = centres(np.where(weights > 0, y, np.nan), rows.event, entry, weights)
    error = exact[2] / np.sqrt(n)  # less than the standard error of any of them
    assert_allclose(rounded[:2], exact[:2], atol=0.1 * error, rtol=0)
    assert_allclose(rounded[2], exact[2], atol=error, rtol=0)


def large_sample(seed, unit):
    rows = designs.base(np.random.default_rng(seed), 6000, p=1)  # one coin, so ties persist
    y, entry = rows.y, rows.entry
    if unit:
        y, entry = np.ceil(y / unit) * unit, np.floor(entry / unit) * unit
    return core.Sample(rows.x, y, rows.event, entry=entry)


@pytest.mark.parametrize("unit", [None, 0.002, 0.02])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", [core.Gehan(), core.BuckleyJames()], ids=lambda one: one.name)
def test_a_large_fit_is_where_the_sorted_score_changes_sign(x64, method, seed, unit):
    sample = large_sample(seed, unit)
    fit = core.fit(method, sample)
    below, above = (core.score(method, fit.coef + s * fit.se, sample) for s in (-0.05, 0.05))
    assert fit.converged
    assert below * above < 0


@pytest.mark.parametrize("seed", range(3))
def test_on_a_staircase_a_fit_is_a_weak_root_at_the_jump_unless_a_whole_step_is_near_zero(
    x64, seed
):
    """Rounding to 0.1, or seven standard errors, makes the score level between multiples of it."""
    sample, middles = large_sample(seed, 0.1), np.arange(0.25, 0.8, 0.1)
    steps = np.array([core.score(core.Gehan(), middle, sample)[0] for middle in middles])
    fit = core.fit(core.Gehan(), sample)
    if np.abs(steps).min() < 0.05 * np.diff(steps).min():
        assert fit.status == core.Status.NO_ROOT
    else:
        assert fit.status == core.Status.WEAK_ROOT
        assert fit.coef[0] == pytest.approx(middles[np.argmax(steps > 0)] - 0.05, abs=5e-4)
