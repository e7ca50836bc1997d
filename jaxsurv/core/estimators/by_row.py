"""Arrays that an estimator holds, with a value for each row of the sample."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.data.padding import padded_size


def aligned(name: str, values: ArrayLike, outcomes: Outcomes) -> Array:
    """As floats, with the rows on the last axis. Padding holds zeros, and need not be given.

    A row that has weight and was not given is NaN.
    """
    array, rows = jnp.asarray(values, outcomes.y.dtype), outcomes.y.size
    if (
        array.ndim not in (1, 2)
        or not array.size
        or rows not in (len(array), padded_size(len(array)))
    ):
        raise ValueError(
            f"{name} has shape {array.shape}, but the sample has {rows} rows: give a row for each."
        )
    widths = [(0, 0)] * (array.ndim - 1) + [(0, rows - len(array))]
    return jnp.where(outcomes.used, jnp.pad(array.T, widths, constant_values=jnp.nan), 0)
