from unittest import mock

import jax
import numpy as np
import pytest

from jaxsurv.core.ranks import dense_ranks, ordered_within

ranks = jax.jit(dense_ranks)


@jax.jit
def ranks_as_on_an_accelerator(values):
    with mock.patch.object(jax.lax, "platform_dependent", lambda keys, cpu, default: default(keys)):
        return dense_ranks(values)


def assert_exact(values):
    for found in ranks(values), ranks_as_on_an_accelerator(values):
        np.testing.assert_array_equal(found, np.unique(values, return_inverse=True)[1])


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_neighbouring_floats_are_not_tied(dtype):
    steps = np.random.default_rng(0).integers(0, 300, 1000)
    values = (1 + steps * np.finfo(dtype).eps) * np.where(steps % 7, 1, -1)
    assert_exact(values.astype(dtype))


@pytest.mark.parametrize(
    "values",
    [[0.0, -0.0, -np.inf, np.inf, -1e30, 1e-30, -np.inf], [1.0], [2.0, 2.0], [3, -(2**31), 0, 3]],
)
def test_special_values(values):
    assert_exact(np.array(values))


@pytest.mark.slow
@pytest.mark.usefixtures("x64")
def test_near_ties_among_millions_need_a_third_pass():
    steps = np.random.default_rng(1).integers(0, 2**23, 2**21 + 5)
    assert_exact(1 + steps * np.finfo(float).eps)


def test_a_batch_in_32_bits():
    batch = np.random.default_rng(2).integers(0, 9, (4, 20)).astype(np.float32)
    expected = [np.unique(row, return_inverse=True)[1] for row in batch]
    np.testing.assert_array_equal(jax.vmap(ranks)(batch), expected)


@pytest.mark.parametrize("arranged", ["shuffled", "by group", "in order"])
def test_rows_are_ordered_within_groups_as_by_lexsort(arranged):
    rng = np.random.default_rng(0)
    group, values = rng.integers(-5, 20, 100), rng.integers(-3, 4, 100) / 4
    keys = {"shuffled": [np.arange(100)], "by group": [group], "in order": [values, group]}
    group, values = (column[np.lexsort(keys[arranged])] for column in (group, values))
    found = jax.jit(ordered_within)(group, values)
    np.testing.assert_array_equal(found, np.lexsort([values, group]))
