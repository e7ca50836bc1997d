"""The bootstrap: many refits in one compiled program, each started from the full fit."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxsurv.core.batches import check_count, replicated
from jaxsurv.core.estimators.base import EquationEstimator, Estimator
from jaxsurv.core.fitting import check_method, fit
from jaxsurv.core.inference.resampling import Scheme, check_scheme, multipliers
from jaxsurv.core.inference.shortcut import Shortcut
from jaxsurv.core.numerics import Matrix, Scalar, Vector, nan_unless, product, refuse_derivative
from jaxsurv.core.outcomes import cluster_numbers
from jaxsurv.core.result import Fit
from jaxsurv.core.sample import Sample, unpack

_iterated = refuse_derivative("core.bootstrap cannot be differentiated.")


class Bootstrap(eqx.Module):
    """What `bootstrap` returns. The summaries use the replicates that converged.

    Attributes:
        estimate: The full fit's slopes.
        coef: Each replicate's slopes, NaN if it failed. All fail if the full fit does.
        converged: Which replicates converged.
        intercept: Each replicate's intercept, if the method has one and the refits are exact.
    """

    estimate: Vector
    coef: Float[Array, "replicates p"]
    converged: Bool[Array, " replicates"]
    intercept: Float[Array, " replicates"] | None

    @property
    def failures(self) -> Int[Array, ""]:
        return (~self.converged).sum(axis=-1)

    @property
    def cov(self) -> Matrix:
        kept = self.converged.sum(axis=-1)[..., None, None]
        centred = self.coef - jnp.nanmean(self.coef, axis=-2, keepdims=True)
        centred = jnp.where(self.converged[..., None], centred, 0)
        return product(centred.mT, centred) / jnp.where(kept > 1, kept - 1, jnp.nan)

    @property
    def se(self) -> Vector:
        return jnp.sqrt(self.cov.diagonal(axis1=-2, axis2=-1))

    def conf_int(
        self, *, alpha: float = 0.05, kind: Literal["normal", "percentile"] = "normal"
    ) -> Float[Array, "p 2"]:
        """The lower and upper end of each slope's interval, at level `1 - alpha`."""
        levels = jnp.array([alpha / 2, 1 - alpha / 2], self.coef.dtype)
        if kind == "normal":
            ends = self.estimate[..., None] + ndtri(levels) * self.se[..., None]
        elif kind == "percentile":
            ends = jnp.moveaxis(jnp.nanquantile(self.coef, levels, axis=-2), 0, -1)
        else:
            raise ValueError(f"kind must be 'normal' or 'percentile', not {kind!r}.")
        return jnp.where((alpha > 0) & (alpha < 1), ends, jnp.nan)


def bootstrap(
    key: PRNGKeyArray,
    method: Estimator,
    sample: Sample,
    *,
    replicates: int = 1000,
    scheme: Scheme = "exponential",
    exact: bool = False,
    chunk: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Bootstrap:
    """Refits with random weights on the rows, or on the clusters if the sample has them.

    Args:
        key: Replicate `r` draws from `fold_in(key, r)`, whatever the `chunk` and `devices`.
        method: An estimator, such as `Gehan()`.
        sample: The rows.
        replicates: How many refits.
        scheme: `"exponential"` weights keep every row. `"multinomial"` draws with replacement.
        exact: Run the whole of `fit` for each. By default a rank or M-estimator solves its binned
            equation with the full fit's slope matrix, scale and score function.
        chunk: How many replicates a device holds at once. By default, what suits the platform.
        devices: The devices to share the replicates among, such as `jax.devices()`.
    """
    check_method(method)
    check_count("replicates", replicates)
    check_scheme(scheme)
    if chunk is not None:
        check_count("chunk", chunk)
    shared = None if devices is None else tuple(devices)
    result: Bootstrap = _bootstrap(key, method, sample, replicates, scheme, exact, chunk, shared)
    return result


@partial(jax.jit, static_argnames=("replicates", "scheme", "exact", "chunk", "devices"))
def _bootstrap(
    key: PRNGKeyArray,
    method: Estimator,
    sample: Sample,
    replicates: int,
    scheme: Scheme,
    exact: bool,
    chunk: int | None,
    devices: tuple[object, ...] | None,
) -> Bootstrap:
    start = prepared(*_iterated((method, sample)), None, exact=exact)
    numbers = jnp.arange(replicates)
    result: Bootstrap = refits(key, start, numbers, scheme=scheme, chunk=chunk, devices=devices)
    return result


class Refit(eqx.Module):
    """The whole fit, run again."""

    method: Estimator
    sample: Sample
    key: PRNGKeyArray | None
    full: Fit

    def __call__(self, multiplier: Float[Array, " n"]) -> tuple[Vector, Scalar | None]:
        weights = unpack(self.sample)[1].weights * multiplier
        sample = replace(self.sample, weights=weights)
        again = fit(self.method, sample, start=self.full.coef, variance=False, key=self.key)
        return again.coef, again.intercept


class Start(eqx.Module):
    """All that the replicates need of the full fit."""

    sample: Sample
    estimate: Vector
    solve: Refit | Shortcut


@partial(jax.jit, static_argnames="exact")
def prepared(method: Estimator, sample: Sample, key: PRNGKeyArray | None, *, exact: bool) -> Start:
    if isinstance(method, EquationEstimator) and sample.left_censored is None and not exact:
        shortcut = Shortcut.of(method, sample, key)
        return Start(sample, shortcut.estimate, shortcut)
    full = fit(method, sample, variance=False, key=key)
    return Start(sample, full.coef, Refit(method, sample, key, full))


@partial(jax.jit, static_argnames=("scheme", "chunk", "devices"))
def refits(
    key: PRNGKeyArray,
    start: Start,
    numbers: Int[Array, " replicates"],
    *,
    scheme: Scheme,
    chunk: int | None = None,
    devices: tuple[object, ...] | None = None,
) -> Bootstrap:
    _, outcomes = unpack(start.sample)
    cluster = cluster_numbers(start.sample.cluster, outcomes)
    sound = jnp.isfinite(start.estimate).all()
    if cluster is not None:
        # With so few clusters the replicates cannot vary in every direction.
        sound &= jnp.where(outcomes.used, cluster, 0).max() >= start.estimate.size
    solve = start.solve
    if isinstance(solve, Shortcut):
        solve = replace(solve, drops_rows=scheme == "multinomial")

    def one(number: Int[Array, ""]) -> tuple[Vector, Scalar | None]:
        return solve(multipliers(key, number, outcomes, cluster, scheme))

    found = replicated(one, numbers, rows=outcomes.y.size, chunk=chunk, devices=devices)
    coef, intercept = nan_unless(sound, found)
    return Bootstrap(start.estimate, coef, jnp.isfinite(coef).all(axis=1), intercept)
