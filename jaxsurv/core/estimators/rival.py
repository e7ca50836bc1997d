"""A plain function in the place of an estimator, for a bootstrap or a study."""

import inspect
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxsurv.core.data.sample import Sample
from jaxsurv.core.estimators.base import Estimator, is_estimator
from jaxsurv.core.functions import as_pytree
from jaxsurv.core.numerics import nan_unless
from jaxsurv.core.result import Fit
from jaxsurv.core.shapes import Vector
from jaxsurv.core.solver.status import Status
from jaxsurv.core.tracing import as_leaf


class Rival(eqx.Module):
    """Its `function` gives a `Fit`, the slopes, or a pair of the slopes and their errors."""

    function: Callable[[Sample], Any]

    def __call__(self, sample: Sample) -> Fit:
        found, columns = self.function(sample), jnp.size(sample.x) // len(sample.y)
        if isinstance(found, Fit):
            return found
        is_pair = isinstance(found, tuple) and len(found) == 2
        given = found if is_pair and jnp.size(as_leaf(found[0])) == columns else [found]
        parts = [jnp.atleast_1d(jnp.asarray(as_leaf(part), float)) for part in given]
        if any(part.shape != (columns,) for part in parts):
            shapes = " and ".join(str(part.shape) for part in parts)
            raise ValueError(
                f"The method's function gave shape {shapes}, and x has {columns} columns. It must "
                "give a slope for each, a tuple of those and their standard errors, or a core.Fit."
            )
        fit: Fit = _as_fit(*parts)
        return fit


@jax.jit
def _as_fit(coef: Vector, se: Vector | None = None) -> Fit:
    """Its intervals are normal."""
    valid = jnp.isfinite(coef).all()
    fit = Fit(
        coef=coef,
        intercept=None,
        unseen_tail=None,
        early_collapse=None,
        cov=None if se is None else jnp.diag(nan_unless(se >= 0, se**2)),
        df=None if se is None else jnp.full_like(coef, jnp.inf),
        status=jnp.where(valid, Status.ROOT.value, Status.NO_ROOT.value).astype(jnp.int32),
        suspect=~jnp.isfinite(coef),
        steps=jnp.int32(0),
        fallback=jnp.bool(False),
        pilot=coef,
        influence=None,
    )
    return nan_unless(valid, fit)


def as_method(method: object) -> Estimator | Rival:
    if is_estimator(method) or isinstance(method, Rival):
        return method
    if inspect.isclass(method) or not callable(method):
        raise TypeError(
            "method must be an estimator such as core.Gehan(), or a function of a core.Sample, not "
            f"{method!r}."
        )
    return Rival(as_pytree(method))
