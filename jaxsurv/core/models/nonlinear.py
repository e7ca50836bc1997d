"""The model `y = f(coef, x) + ε`, for any JAX function `f`."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxsurv.core.data.outcomes import per_row
from jaxsurv.core.data.sample import Sample, covariates
from jaxsurv.core.models.base import Model
from jaxsurv.core.shapes import Rows, Vector


class Nonlinear(Model):
    """A predictor with a few coefficients. Give `fit` a `start`, at which each of them moves it.

    The errors' unknown location acts as an intercept, so no coefficient may be one.

    Args:
        f: `f(coef, x)` gives a prediction for each row of `x`, which is `(n, k)`, from that row
            alone. A smooth fit has derivatives in any arrays that `f` holds or closes over. Each
            new function object compiles anew, so define it once.
    """

    _arrays: Any
    _rest: Any = eqx.field(static=True)

    def __init__(self, f: Callable[[Vector, Float[Array, "n k"]], ArrayLike]) -> None:
        if not callable(f):
            raise TypeError(f"Nonlinear takes a function f(coef, x), not {f!r}.")
        self._arrays, self._rest = eqx.partition(f, eqx.is_array)

    def residuals(self, coef: Vector, x: Float[Array, "n k"], y: Rows) -> Rows:
        fitted = jnp.asarray(eqx.combine(self._arrays, self._rest)(coef, x))
        fitted = fitted[:, 0] if fitted.shape == (y.size, 1) else fitted
        return y - per_row("f(coef, x)", fitted, y)

    def with_leaves(self, sample: Sample, start: ArrayLike | None) -> Model:
        if start is None:
            return self
        x = covariates(sample).T
        f = eqx.combine(self._arrays, self._rest)
        coef = jnp.atleast_1d(jnp.asarray(start, x.dtype))
        pure, held = jax.closure_convert(lambda coef, x: jnp.asarray(f(coef, x)), coef, x)
        return Nonlinear(jax.tree_util.Partial(lambda held, *at: pure(*at, *held), held))
