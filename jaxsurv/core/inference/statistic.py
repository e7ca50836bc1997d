"""Calls a user's function on each of a bootstrap's resamples."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jaxsurv.core.data.sample import Sample, values_in
from jaxsurv.core.functions import can_trace, in_python
from jaxsurv.core.inference.resampling import WHOLE, Resamples
from jaxsurv.core.shapes import Count
from jaxsurv.core.sharing import replicated
from jaxsurv.core.tracing import as_leaf, is_traced


def on_resamples(
    function: Callable[..., Any],
    resamples: Resamples,
    replicates: int,
    *leading: Any,
    chunk: int | None,
    devices: tuple[Any, ...] | None,
) -> Any:
    """The results for the whole sample, the bootstrap and then the jackknife, stacked.

    `function` is a pytree. It takes its own row of each of the `leading` arrays, and a `Sample`.
    """
    numbers = np.insert(resamples.numbers(replicates), 0, WHOLE)
    inputs = function, resamples, numbers, leading
    if is_traced(inputs) or can_trace(function, *_arguments.eval_shape(*inputs[1:], 0)):
        return _compiled(*inputs, chunk, devices)

    def one(place: int) -> Any:
        arguments = jax.tree.map(np.array, _arguments(*inputs[1:], place))
        return _as_arrays(function(*arguments))

    return in_python(one, np.arange(len(numbers)))


@jax.jit
def _arguments(
    resamples: Resamples, numbers: NDArray[np.int32], leading: tuple[Any, ...], place: Count
) -> tuple[*tuple[Any, ...], Sample]:
    return *(values[place] for values in leading), resamples.sample_at(numbers[place])


@partial(jax.jit, static_argnames=("chunk", "devices"))
def _compiled(
    function: Callable[..., Any],
    resamples: Resamples,
    numbers: NDArray[np.int32],
    leading: tuple[Any, ...],
    chunk: int | None,
    devices: tuple[Any, ...] | None,
) -> Any:
    def one(place: Count) -> Any:
        return _as_arrays(function(*_arguments(resamples, numbers, leading, place)))

    places, values = jnp.arange(len(numbers)), values_in(resamples.sample)
    return replicated(one, places, values=values, chunk=chunk, devices=devices)


def _as_arrays(result: Any) -> Any:
    return jax.tree.map(as_leaf, result, is_leaf=lambda part: isinstance(part, list))
