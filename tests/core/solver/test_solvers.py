"""The solvers' three functions, under Python's loop and JAX's."""

from functools import partial

import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxsurv import core
from jaxsurv.core.estimators.estimating_equation import gehan_equation
from jaxsurv.core.models.problem import standard_problem
from jaxsurv.core.solver.chord import Chord, ChordSystem
from jaxsurv.core.solver.newton import Newton
from tests import designs, trials

pytestmark = pytest.mark.usefixtures("x64")

ZERO = np.zeros(3)


@pytest.fixture
def newton_system():
    problem = jax.jit(standard_problem)(designs.base(np.random.default_rng(0)).sample())
    return gehan_equation(problem), problem.whitening


def staircase(root, coef):
    """It jumps over zero at `root`."""
    return jnp.floor(50 * (coef - root)) / 50 + 0.01


@pytest.fixture
def chord_system():
    score = eqx.Partial(staircase, jnp.array([0.3, -0.2, 0.1]))
    return ChordSystem(score, 0.5 * jnp.eye(3), 100 * jnp.eye(3), jnp.bool(True))


@eqx.filter_jit
def called(function, *arguments):
    return function(*arguments)


@pytest.mark.parametrize(("solver", "name"), [(Newton(), "newton"), (Chord(), "chord")])
def test_a_python_loop_of_compiled_steps_ends_where_solve_does(request, solver, name):
    system = request.getfixturevalue(f"{name}_system")
    state = called(solver.init, system, ZERO)
    while not called(solver.terminate, system, state):
        state = called(solver.step, system, state)
    assert state.converged
    assert state.steps > 2
    chex.assert_trees_all_close(state, called(solver.solve, system, ZERO), atol=1e-9)


def test_newton_heeds_its_tolerance_and_its_limit(newton_system):
    rough, fine, cut = (
        called(solver.solve, newton_system, ZERO)
        for solver in (Newton(tolerance=0.5), Newton(tolerance=1e-6), Newton(max_steps=2))
    )
    assert fine.last.distance < 1e-5 < rough.last.distance
    assert (rough.converged, fine.converged, rough.steps < fine.steps) == (True, True, True)
    assert (cut.steps, cut.converged) == (2, False)


def test_the_chord_method_finds_a_jump_within_its_tolerance_or_stops(chord_system):
    found = Chord(tolerance=1e-4).solve(chord_system, ZERO)
    np.testing.assert_allclose(found.coef, [0.3, -0.2, 0.1], atol=1e-3)
    cut = Chord(max_steps=2, more_steps=0).solve(chord_system, ZERO)
    assert (cut.steps, cut.converged) == (2, False)


def test_a_heavy_weight_does_not_stop_the_search_short_of_its_root():
    rng = np.random.default_rng(0)
    drawn = (trials.with_entries(rng, 1, heavy=600) for _ in range(300))
    samples = designs.stacked(one.sample(**how) for one, how in drawn)
    status = jax.vmap(partial(core.fit, core.LogRank()))(samples).status
    assert np.mean(status == core.Status.NO_ROOT) < 0.04
