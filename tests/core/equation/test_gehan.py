"""Gehan's fast paths against the plain way."""

import chex
import jax
import numpy as np
import pytest

from jaxsurv import core
from jaxsurv.core import blocks
from jaxsurv.core.data.sample import unpack
from jaxsurv.core.equation.cell_sums import CellSums
from jaxsurv.core.equation.score import Equation
from jaxsurv.core.models.linear import BoundLinear
from jaxsurv.core.risk.binned import fitted_axis
from tests import designs
from tests.rows import as_sample, awkward


@pytest.mark.parametrize("entries", [True, False])
def test_sums_by_cell_give_the_general_equation(x64, monkeypatch, entries):
    monkeypatch.setattr(blocks, "_VALUES_IN_CACHE", 1)  # several blocks, and the last overlaps

    @jax.jit
    def both(sample):
        columns, outcomes = unpack(sample)
        coef, matrix = np.array([0.37, -0.81]), np.array([[1.0, 2.0], [-0.5, 3.0]])
        for_each = []
        for kind in (Equation, CellSums):
            equation = kind(core.Gehan(), BoundLinear(columns, columns, None), outcomes)
            axis = fitted_axis(equation.residuals(coef))
            here = equation.linearise(coef, axis)
            fine, influence = (
                equation.score(coef, axis.finer(4)),
                equation.influence(coef, axis, matrix),
            )
            for_each.append((here.score, here.pairs, here.jacobian(matrix), fine, influence))
        return for_each

    for seed in range(0, 30, 3):
        parts = [as_sample(awkward(seed + more)) for more in range(3)]
        sample = jax.tree.map(lambda *columns: np.concatenate(columns)[:-1], *parts)
        if not entries:
            sample = core.Sample(sample.x, sample.y, sample.event, weights=sample.weights)
        chex.assert_trees_all_close(*both(sample), rtol=1e-8, atol=1e-8)


def large_sample(seed, unit):
    rows = designs.base(np.random.default_rng(seed), 6000, p=1)  # one coin, so ties persist
    y, entry = rows.y, rows.entry
    if unit:
        y, entry = np.ceil(y / unit) * unit, np.floor(entry / unit) * unit
    return core.Sample(rows.x, y, rows.event, entry=entry)


@pytest.mark.parametrize("unit", [None, 0.002, 0.02])
@pytest.mark.parametrize("seed", range(3))
def test_a_large_fit_is_where_the_sorted_score_changes_sign(x64, seed, unit):
    sample = large_sample(seed, unit)
    fit = core.fit(core.Gehan(), sample)
    below, above = (core.score(core.Gehan(), fit.coef + s * fit.se, sample) for s in (-0.05, 0.05))
    assert fit.converged
    assert below < 0 < above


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
