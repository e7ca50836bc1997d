"""The bootstrap of a method's slopes, and of any statistic that depends on them."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, replace
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from jaxsurv.core.batches import batchable, check_count
from jaxsurv.core.data.sample import Sample, values_in
from jaxsurv.core.estimators.base import Estimator
from jaxsurv.core.estimators.rival import Rival, as_method
from jaxsurv.core.fitting import checked_model
from jaxsurv.core.functions import as_pytree
from jaxsurv.core.inference.limits import (
    Kind,
    acceleration_by_influence,
    acceleration_by_jackknife,
    limits,
)
from jaxsurv.core.inference.refits import (
    FixedJacobianBootstrap,
    can_vary,
    full_fit,
    has_fixed_jacobian,
    refits,
)
from jaxsurv.core.inference.resampling import Resamples, Scheme, check_scheme
from jaxsurv.core.inference.statistic import on_resamples
from jaxsurv.core.models.base import Model
from jaxsurv.core.numerics import namespace, nan_unless
from jaxsurv.core.shapes import Count, Matrix, Vector
from jaxsurv.core.sharing import on_every_core
from jaxsurv.core.tracing import compiled, is_traced, refuse_derivative

_not_differentiable = refuse_derivative(
    "The bootstrap has no derivative. Differentiate the coef of core.fit(..., smooth=True) instead."
)
# A jackknife with a group for each ten replicates adds less error to a limit than they have.
_REPLICATES_FOR_A_GROUP = 10
_FEWEST_GROUPS, _MOST_GROUPS = 10, 100

Stacked = Float[Array, "resamples p"]
"""The slopes of the whole sample, of the bootstrap and then of the jackknife."""


class Bootstrap(eqx.Module):
    """What `bootstrap` returns. The summaries use the replicates that converged.

    Attributes:
        estimate: The full fit's slopes.
        coef: Each replicate's slopes, NaN if it failed. All fail if the full fit does.
        converged: Which replicates converged.
        intercept: Each replicate's intercept, if the method has one and the refits are exact.
        statistic: Each replicate's value of any statistic, along a first axis. NaN if it failed.
        statistic_estimate: Its value at the full fit.
        acceleration: Each slope's, for BCa intervals. None if there are too few replicates for it.
        statistic_acceleration: The statistic's, likewise.
        scheme: How the weights were drawn.
    """

    estimate: Vector
    coef: Float[Array, "replicates p"]
    converged: Bool[Array, " replicates"]
    intercept: Float[Array, " replicates"] | None
    _: KW_ONLY
    statistic: Any = None
    statistic_estimate: Any = None
    acceleration: Vector | None = None
    statistic_acceleration: Any = None
    scheme: Scheme = eqx.field(static=True, default="exponential")

    @property
    def failures(self) -> Count:
        return (~self.converged).sum(axis=-1)

    @property
    def cov(self) -> Matrix:
        xp, converged = namespace(self.coef), self.converged[..., None]
        kept, coef = converged.sum(axis=-2, keepdims=True), xp.where(converged, self.coef, 0)
        centred = (coef - coef.sum(axis=-2, keepdims=True) / xp.maximum(kept, 1)) * converged
        with jax.default_matmul_precision("highest"):
            cov: Matrix = centred.mT @ centred / xp.where(kept > 1, kept - 1, xp.nan)
        return cov

    @property
    def se(self) -> Vector:
        return jnp.sqrt(self.cov.diagonal(axis1=-2, axis2=-1))

    def conf_int(self, *, alpha: float = 0.05, kind: Kind = "normal") -> Float[Array, "p 2"]:
        """The lower and upper end of each slope's interval, at level `1 - alpha`.

        `kind` is `"normal"`, `"percentile"` or `"bca"`, which corrects for bias and skewness.
        """
        return self._limits(alpha, kind, self.estimate, self.coef, self.acceleration)

    def statistic_interval(self, *, alpha: float = 0.05, kind: Kind = "percentile") -> Any:
        """As `conf_int`, for the statistic. Its two ends lie along a last axis.

        A statistic that is NaN in a replicate that converged counts against both ends, which can
        make them infinite. For a median that is never reached, give `inf` instead.
        """
        if self.statistic is None:
            raise ValueError("This needs a bootstrap that was given a statistic.")
        parts = self.statistic_estimate, self.statistic, self.statistic_acceleration
        given = (part for part in parts if part is not None)
        return jax.tree.map(partial(self._limits, alpha, kind), *given)

    def _limits(
        self,
        alpha: float,
        kind: Kind,
        estimate: Array,
        draws: Array,
        acceleration: Array | None = None,
    ) -> Array:
        batches = self.converged.ndim - 1  # the axes that a `vmap` has added
        kept = jnp.expand_dims(self.converged, range(batches, estimate.ndim))
        draws = jnp.moveaxis(draws, batches, -1)
        return limits(
            estimate, draws, kept, acceleration, alpha=alpha, kind=kind, scheme=self.scheme
        )


def bootstrap(
    key: PRNGKeyArray,
    method: Estimator | Callable[[Sample], Any],
    sample: Sample,
    *,
    model: Model | None = None,
    start: ArrayLike | None = None,
    statistic: Callable[[Vector, Sample], Any] | None = None,
    replicates: int = 1000,
    scheme: Scheme = "exponential",
    exact: bool = False,
    chunk: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Bootstrap:
    """Refits with random weights on the rows, or on the clusters if the sample has them.

    A function of your own must heed `sample.weights`. If JAX cannot trace it, it is called from
    Python with NumPy's arrays, and the bootstrap then cannot run under `jit`.

    Args:
        key: Replicate `r` draws from `fold_in(key, r)`, whatever the `chunk` and `devices`.
        method: An estimator, such as `Gehan()`; or a function from a `Sample` to its slopes, or to
            a `Fit`. Slopes that are NaN count as a failure.
        sample: The rows.
        model: A `Model` of your own, as for `fit`.
        start: Where the full fit starts, likewise.
        statistic: A function `f(coef, sample)`, which gets each replicate's slopes and weights. It
            gives a number, an array or a dict of them.
        replicates: How many refits.
        scheme: `"exponential"` weights keep every row. `"multinomial"` draws with replacement.
        exact: Run the whole of `fit` for each. By default a rank or M-estimator solves its binned
            equation with the full fit's Jacobian, scale and score function.
        chunk: How many replicates a device holds at once. By default, what suits the platform.
        devices: The devices to share the replicates among, such as `jax.devices()`.

    Returns:
        A `Bootstrap`, with each replicate's coefficients and their summaries.

    Examples:
        >>> from jaxsurv import core, simulate
        >>> sample = simulate.Design(1.0).sample(jax.random.key(0), 400)
        >>> refits = core.bootstrap(jax.random.key(1), core.Gehan(), sample, replicates=200)
        >>> refits.coef.shape, int(refits.failures)
        ((200, 1), 0)
    """
    check_count("replicates", replicates)
    check_scheme(scheme)
    if chunk is not None:
        check_count("chunk", chunk)
    if not (statistic is None or callable(statistic)):
        raise TypeError(f"statistic must be a function of coef and a sample, not {statistic!r}.")
    method, sample = _not_differentiable((as_method(method), sample))
    batching: dict[str, Any] = {"chunk": chunk, "devices": devices and tuple(devices)}
    exact = exact or isinstance(method, Rival) or not has_fixed_jacobian(method, sample)
    groups = min(replicates // _REPLICATES_FOR_A_GROUP, _MOST_GROUPS)
    # A fixed Jacobian comes with the rows' influence, which gives the slopes' acceleration.
    jackknife = groups >= _FEWEST_GROUPS and (statistic is not None or exact)
    resamples = Resamples(key, sample, scheme, groups * jackknife)
    if not isinstance(method, Rival):
        found, coef = _of_estimator(method, resamples, model, start, replicates, exact, batching)
    elif model is None and start is None:
        found, coef = _of_rival(method, resamples, replicates, batching)
    else:
        raise ValueError("model and start are for an estimator. Put them inside your function.")
    if statistic is None:
        return found
    # A failed refit's value is thrown away, so the function need not cope with NaN.
    slopes = jnp.where(jnp.isnan(coef), found.estimate, coef)
    values = on_resamples(as_pytree(statistic), resamples, replicates, slopes, **batching)
    with_statistic: Bootstrap = _with_statistic(found, coef, values)
    return with_statistic


class _Refits(NamedTuple):
    """The full fit's slopes and any acceleration, and the results of some replicates."""

    estimate: Vector
    acceleration: Vector | None
    coef: Float[Array, "share p"]
    intercept: Float[Array, " share"] | None


def _of_estimator(
    method: Estimator,
    resamples: Resamples,
    model: Model | None,
    start: ArrayLike | None,
    replicates: int,
    exact: bool,
    batching: dict[str, Any],
) -> tuple[Bootstrap, Stacked]:
    numbers = resamples.numbers(replicates)

    def call(share: Any) -> _Refits:
        # Every share makes the full fit. They do so at once, and there is one program to compile.
        return _refitted(method, resamples, model, start, share, exact=exact, **batching)

    if batching["devices"]:
        shares = [call(numbers)]
    else:
        shares = on_every_core(call, numbers, values=values_in(resamples.sample))
    joined: tuple[Bootstrap, Stacked] = _joined(shares, replicates, len(numbers), resamples.scheme)
    return joined


@compiled("exact", "chunk", "devices", model=checked_model, devices=lambda same: same)
def _refitted(
    method: Estimator,
    resamples: Resamples,
    model: Model | None,
    start: ArrayLike | None,
    numbers: Any,
    *,
    exact: bool,
    chunk: int | None,
    devices: tuple[Any, ...] | None,
) -> _Refits:
    sample = resamples.sample
    model, start = _not_differentiable((model and model.with_leaves(sample, start), start))

    def call() -> _Refits:
        full, acceleration = full_fit(method, sample, model, start, exact=exact), None
        if isinstance(full, FixedJacobianBootstrap):
            acceleration = acceleration_by_influence(full.root.influence, sample)
        found = refits(full, resamples, numbers, chunk=chunk, devices=devices)
        return _Refits(full.estimate, acceleration, *found)

    return batchable(call, values=values_in(sample) * (chunk or 1))


@partial(jax.jit, static_argnums=(1, 2, 3))
def _joined(
    shares: list[_Refits], replicates: int, count: int, scheme: Scheme
) -> tuple[Bootstrap, Stacked]:
    """`count` includes the jackknife's."""
    coef, intercept = jax.tree.map(lambda *own: jnp.concatenate(own), *(one[2:] for one in shares))
    coef = jnp.vstack([shares[0].estimate, coef[:count]])
    found = _summarised(coef, replicates, scheme)
    if intercept is not None:
        found = replace(found, intercept=intercept[:replicates])
    if shares[0].acceleration is not None:
        found = replace(found, acceleration=shares[0].acceleration)
    return found, coef


def _of_rival(
    method: Rival, resamples: Resamples, replicates: int, batching: dict[str, Any]
) -> tuple[Bootstrap, Stacked]:
    coef = on_resamples(_Slopes(method), resamples, replicates, **batching)
    ignored = (coef == coef[0]).all()
    if not is_traced(ignored) and ignored:
        raise ValueError(
            "The method's function gave the same slopes in every replicate. It must weight each "
            "row by sample.weights, which is how the rows are resampled."
        )
    valid = ~ignored & jnp.isfinite(coef[0]).all() & can_vary(resamples.sample, coef.shape[1])
    coef = jnp.vstack([coef[0], nan_unless(valid, coef[1:])])
    return _summarised(coef, replicates, resamples.scheme), coef


class _Slopes(eqx.Module):
    method: Rival

    def __call__(self, sample: Sample) -> Vector:
        return self.method(sample).coef


def _parts(stacked: Array, replicates: int) -> tuple[Array, Array, Array | None]:
    """The estimate, the bootstrap's values, and the acceleration that the jackknife's give."""
    jackknife = jnp.moveaxis(stacked[1 + replicates :], 0, -1)
    return stacked[0], stacked[1 : 1 + replicates], acceleration_by_jackknife(jackknife)


def _summarised(coef: Stacked, replicates: int, scheme: Scheme) -> Bootstrap:
    estimate, draws, acceleration = _parts(coef, replicates)
    converged = jnp.isfinite(draws).all(axis=1)
    return Bootstrap(estimate, draws, converged, None, acceleration=acceleration, scheme=scheme)


@jax.jit
def _with_statistic(found: Bootstrap, coef: Stacked, values: Any) -> Bootstrap:
    converged = jnp.isfinite(coef).all(axis=1)

    def parts(leaf: Array) -> tuple[Array, Array, Array | None]:
        leaf = leaf.astype(jnp.result_type(leaf, coef))
        return _parts(nan_unless(converged, leaf.T).T, len(found.coef))

    leaves, structure = jax.tree.flatten(values)
    if not leaves:
        raise ValueError("statistic gave nothing. It must return a number or an array.")
    by_part = zip(*map(parts, leaves), strict=True)
    estimate, draws, acceleration = (jax.tree.unflatten(structure, one) for one in by_part)
    has_jackknife = len(coef) > 1 + len(found.coef)
    return replace(
        found,
        statistic=draws,
        statistic_estimate=estimate,
        statistic_acceleration=acceleration if has_jackknife else None,
    )
