"""Batches: a loop on a CPU, and side by side within one budget on an accelerator."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxsurv import core, simulate
from jaxsurv.core import batches, blocks, sharing
from jaxsurv.core.stages import when
from jaxsurv.simulate import studies

KEY = jax.random.key(0)
DESIGN = simulate.Design([1.0] * 5, entry=simulate.Normal(mean=-3))


def grid(shifts, scales, rows):
    def one(shift, scale):
        def call():
            return batches.in_batches(lambda row: jnp.sin(scale * row + shift), rows, values=4)

        return batches.batchable(call, values=4)

    return jax.vmap(jax.vmap(one, (None, 1)), (0, None))(shifts, scales)


@pytest.mark.parametrize("budget", [1, 8, 12, 60, 1000])
def test_nested_batches_and_their_derivatives_are_the_same_under_any_budget(monkeypatch, budget):
    monkeypatch.setattr(batches, "budget", lambda platform: budget)
    rng = np.random.default_rng(0)
    shifts, scales, rows = rng.normal(size=3), rng.normal(size=(4, 5)), rng.normal(size=(7, 4))
    angles = scales.T[:, None] * rows + shifts[:, None, None, None]
    assert_allclose(jax.jit(partial(grid))(shifts, scales, rows), np.sin(angles), atol=1e-5)
    gradient = jax.jit(jax.grad(lambda shifts: grid(shifts, scales, rows).sum()))(shifts)
    assert_allclose(gradient, np.cos(angles).sum(axis=(1, 2, 3)), atol=1e-3)


def test_a_batch_of_fits_is_a_loop_on_a_cpu_and_stays_a_batch_for_cuda():
    samples = jax.eval_shape(
        jax.vmap(lambda key: DESIGN.sample(key, 301)), jax.random.split(KEY, 77)
    )
    traced = jax.jit(jax.vmap(partial(core.fit, core.Gehan()))).trace(samples)
    cpu, cuda = (traced.lower(lowering_platforms=(one,)).as_text() for one in ("cpu", "cuda"))
    standardised_columns = "tensor<77x5x301x"
    assert (standardised_columns in cpu, standardised_columns in cuda) == (False, True)


def test_a_nested_study_stays_within_the_accelerators_budget(x64, side_by_side):
    """A million refits of 1,000 rows, which would take 8 GB for each column."""
    keys = jax.random.split(KEY, 1000)
    samples = jax.eval_shape(jax.vmap(lambda key: DESIGN.sample(key, 1000)), keys)
    study = partial(studies.fitted, variance="bootstrap", resamples=1000, devices=None)
    program = jax.jit(study).lower(core.Gehan(), keys, samples, 0.05).compile()
    budgets = program.memory_analysis().temp_size_in_bytes / (8 * batches.VALUES_AT_ONCE)
    assert 1 < budgets < 16


@pytest.mark.parametrize("flags", [[[0, 0], [0, 0]], [[0, 0], [1, 0]]])
def test_a_batch_skips_a_costly_branch_that_no_member_needs(flags):
    calls, flags = [], np.array(flags, bool)

    def costly():
        jax.debug.callback(lambda: calls.append(None))
        return jnp.ones(())

    found = jax.jit(jax.vmap(jax.vmap(lambda flag: when(flag, costly, jnp.zeros(())))))(flags)
    assert_array_equal(found, flags)
    jax.effects_barrier()
    assert len(calls) == flags.any()


@pytest.mark.parametrize("rows", [10, 128, 200])
def test_blocks_visit_each_row_once(monkeypatch, rows):
    monkeypatch.setattr(blocks, "_VALUES_IN_CACHE", 1)
    values = jnp.arange(1, rows + 1)

    def visit(total, block, own):
        return total + (own * block).sum(), own * block

    total, kept = blocks.over_blocks(visit, 0, values, columns=1, outputs=0 * values)
    assert total == values.sum()
    assert_array_equal(kept, values)


def test_the_cores_share_replicates_except_under_a_transformation(monkeypatch):
    monkeypatch.setattr(sharing, "thread_count", lambda: 3)

    def shares(factor):
        return sharing.on_every_core(jax.jit(lambda own: factor * own), np.arange(7), values=1)

    assert_array_equal(shares(2), [[0, 2, 4], [6, 8, 10], [12, 12, 12]])
    assert_array_equal(jax.vmap(shares)(np.array([2])), [[2 * np.arange(7)]])
    assert_array_equal(jax.jit(lambda: shares(2))(), [2 * np.arange(7)])
