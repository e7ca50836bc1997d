"""Fits methods to many samples of a design, and tabulates them with Monte Carlo errors."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray
from numpy.typing import NDArray

from jaxsurv import core
from jaxsurv.core.batches import batch_size, check_count, footprint, in_batches
from jaxsurv.core.data.sample import values_in
from jaxsurv.core.estimators.base import Estimator, is_estimator
from jaxsurv.core.estimators.rival import Rival, as_method
from jaxsurv.core.functions import can_trace, in_python
from jaxsurv.core.shapes import Count
from jaxsurv.core.sharing import replicated
from jaxsurv.core.solver.status import Status
from jaxsurv.runtime.parallel import in_chunks
from jaxsurv.simulate.design import Design, check_filled

if TYPE_CHECKING:
    import pandas as pd

Method = Estimator | Callable[[core.Sample], Any]
Methods = Method | Sequence[Method] | Mapping[str, Method]
Variance = Literal["auto", "bootstrap"] | None

# A chunk on a CPU has to be long enough to hide the cost of a call, and no longer.
_CHUNK = 25
_CHUNK_ROWS = 2**18


class Estimates(eqx.Module):
    """One method's results, with a row for each replicate. Those of a failed fit are NaN.

    Attributes:
        coef: The slopes, `(replicates, p)`.
        se: Their standard errors.
        lower: The lower ends of their intervals.
        upper: The upper ends.
        status: The value of each fit's `core.Status`.
        converged: Whether the fit, and its bootstrap if it has one, gave numbers.
        failed_resamples: The share of its bootstrap's refits that failed, and were left out.
    """

    coef: NDArray[Any]
    se: NDArray[Any]
    lower: NDArray[Any]
    upper: NDArray[Any]
    status: NDArray[Any]
    converged: NDArray[np.bool_]
    failed_resamples: NDArray[Any]


def estimates(
    key: PRNGKeyArray,
    design: Design,
    methods: Methods,
    *,
    n: int,
    replicates: int = 1000,
    variance: Variance = "auto",
    resamples: int = 200,
    alpha: float = 0.05,
    chunk: int | None = None,
    devices: Sequence[Any] | None = None,
) -> dict[str, Estimates]:
    """Fits each method to `design.sample(jax.random.fold_in(key, r), n)`, for each replicate `r`.

    Args:
        key: Seeds the samples, and any splits and resamples.
        design: How the samples are drawn.
        methods: One method, a list, or a dict by name. A method is an estimator, or a function
            from a `core.Sample` to the slopes, the slopes and their errors, or a `core.Fit`. A
            function that JAX cannot trace gets NumPy's arrays. Slopes of NaN count as a failure.
        n: The rows of each sample.
        replicates: The number of samples.
        variance: `"auto"` is the sandwich, or the bootstrap for an estimator with none, or a
            function's own errors. None gives no errors.
        resamples: The size of each bootstrap.
        alpha: Intervals have level `1 - alpha`.
        chunk: How many samples a core holds at once. The results do not depend on it.
        devices: The devices to share the fits among, such as `jax.devices()`.

    Returns:
        The `Estimates` of each method, by its name.
    """
    for name, count in (("n", n), ("replicates", replicates), ("resamples", resamples)):
        check_count(name, count)
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must be between 0 and 1, not {alpha}.")
    if variance is not None and variance not in get_args(get_args(Variance)[0]):
        raise ValueError(f"variance must be 'auto', 'bootstrap' or None, not {variance!r}.")
    named = _named(methods)
    sources = {name: _source(method, variance) for name, method in named.items()}
    shared = None if devices is None else tuple(devices)
    if chunk is None:
        each = max(min(batch_size(footprint(n)), replicates), min(_CHUNK, _CHUNK_ROWS // n))
        chunk = each * len(shared or [None])
    check_count("chunk", chunk)

    plain = {
        name
        for name, method in named.items()
        if isinstance(method, Rival)
        and not can_trace(method, jax.eval_shape(lambda: design.sample(key, n)))
    }

    def one_chunk(numbers: NDArray[np.int32]) -> dict[str, Estimates]:
        # Drawing is a program of its own, so that different designs share a fit's.
        keys, samples = _drawn(key, design, numbers, n)
        check_filled(samples)
        return {
            name: jax.device_get(
                _fitted_in_python(method, keys, samples, alpha, sources[name], resamples)
                if name in plain
                else fitted(method, keys, samples, alpha, sources[name], resamples, shared)
            )
            for name, method in named.items()
        }

    # A plain function may keep state between calls, so it is never called from two threads.
    serial = shared is not None or bool(plain)
    found = in_chunks(one_chunk, replicates, chunk, serial=serial, label="Simulating")
    return {name: found[name] for name in named}


def _named(methods: Methods) -> dict[str, Estimator | Rival]:
    if isinstance(methods, Mapping):
        named = dict(methods)
    else:
        listed: Sequence[Any] = methods if isinstance(methods, list | tuple) else [methods]
        named = {getattr(one, "__name__", type(one).__name__): one for one in listed}
        if len(named) < len(listed):
            raise ValueError("Two methods have one name. Give a dict, with a name for each.")
    if not named:
        raise ValueError("Give at least one method.")
    return {name: as_method(method) for name, method in named.items()}


def _source(method: Estimator | Rival, variance: Variance) -> Variance:
    no_sandwich = is_estimator(method) and not method.supports.sandwich
    return "bootstrap" if variance and no_sandwich else variance


@partial(jax.jit, static_argnames="n")
def _drawn(
    key: PRNGKeyArray, design: Design, numbers: Int[Array, " chunk"], n: int
) -> tuple[PRNGKeyArray, core.Sample]:
    keys = jax.vmap(partial(jax.random.fold_in, key))(numbers)
    return keys, in_batches(lambda own: design.sample(own, n), keys, values=footprint(n))


def _one_fit(
    method: Estimator | Rival,
    key: PRNGKeyArray,
    sample: core.Sample,
    variance: Variance,
    resamples: int,
) -> tuple[core.Fit, Array]:
    """And the share of its bootstrap's refits that failed."""
    split_key, resample_key = (jax.random.fold_in(key, branch) for branch in (1, 2))
    fit = method(sample) if isinstance(method, Rival) else core.fit(method, sample, key=split_key)
    if variance != "bootstrap":
        return fit, jnp.zeros(())
    refits = core.bootstrap(resample_key, method, sample, replicates=resamples)
    # A t interval, because a study can often afford only a few resamples.
    df = jnp.full_like(fit.coef, resamples - refits.failures - 1)
    return replace(fit, cov=refits.cov, df=df), refits.failures / resamples


@partial(jax.jit, static_argnames=("variance", "resamples", "devices"))
def fitted(
    method: Estimator | Rival,
    keys: PRNGKeyArray,
    samples: core.Sample,
    alpha: float,
    variance: Variance,
    resamples: int,
    devices: tuple[object, ...] | None,
) -> Estimates:
    def one(place: Count) -> tuple[core.Fit, Array]:
        sample, key = jax.tree.map(lambda leaf: leaf[place], (samples, keys))
        return _one_fit(method, key, sample, variance, resamples)

    values = values_in(samples) // len(keys)
    found = replicated(one, jnp.arange(len(keys)), values=values, devices=devices)
    return _tabulated(*found, alpha, variance)


def _fitted_in_python(
    method: Estimator | Rival,
    keys: PRNGKeyArray,
    samples: core.Sample,
    alpha: float,
    variance: Variance,
    resamples: int,
) -> Estimates:
    def one(place: int, sample: core.Sample) -> tuple[core.Fit, Array]:
        return _one_fit(method, keys[place], sample, variance, resamples)

    return _tabulated(*in_python(one, np.arange(len(keys)), samples), alpha, variance)


def _tabulated(fits: core.Fit, lost: Array, alpha: float, variance: Variance) -> Estimates:
    blank = jnp.full_like(fits.coef, jnp.nan)
    se, ends, valid = blank, jnp.stack([blank, blank], axis=-1), fits.converged
    if variance and fits.se is not None:
        se, ends = fits.se, fits.conf_int(alpha=alpha)
        valid &= jnp.isfinite(se).all(axis=-1)
    columns = (fits.coef, se, ends[..., 0], ends[..., 1])
    kept = (jnp.where(valid[:, None], column, jnp.nan) for column in columns)
    fields: list[Any] = [*kept, fits.status, valid, lost]  # NumPy's, once the caller fetches them
    return Estimates(*fields)


def study(
    key: PRNGKeyArray,
    design: Design | Sequence[Design] | Mapping[Any, Design],
    methods: Methods,
    *,
    n: int,
    replicates: int = 1000,
    variance: Variance = "auto",
    resamples: int = 200,
    alpha: float = 0.05,
    chunk: int | None = None,
    devices: Sequence[Any] | None = None,
) -> "pd.DataFrame":
    """Fits each method to the same samples. The arguments are as for `estimates`.

    `design` may also be a list or a dict of designs. They share the `key`, so that a curve through
    their results is smooth.

    Returns:
        A row for each method and slope, under each design's place or name if there are several:
        `truth`, then `bias`, `spread`, `mse`, `mean_se`, `coverage`, `failed`, `weak`,
        `failed_resamples` and `rejected`, each followed by its Monte Carlo error, as in
        `bias_error`. `rejected` is the share of intervals that exclude 0: a test's size or power.
        `failed` and `weak` are shares of all replicates. The others leave out those that failed.

    Examples:
        >>> table = study(jax.random.key(0), Design(1.0), core.Gehan(), n=200, replicates=50)
        >>> bool(abs(table["bias"].item()) < 3 * table["bias_error"].item())
        True
    """
    import pandas as pd

    settings: Any = {"n": n, "replicates": replicates, "variance": variance, "alpha": alpha}
    settings |= {"resamples": resamples, "chunk": chunk, "devices": devices}

    def table(design: Design) -> pd.DataFrame:
        rows = {
            (name, slope): _figures(fits, slope, truth)
            for name, fits in estimates(key, design, methods, **settings).items()
            for slope, truth in enumerate(np.asarray(design.slopes).tolist())
        }
        index = pd.MultiIndex.from_tuples(list(rows), names=["method", "slope"])
        return pd.DataFrame(list(rows.values()), index=index)

    if not isinstance(design, Iterable):
        return table(design)
    designs = dict(design if isinstance(design, Mapping) else enumerate(design))
    if not designs or not all(isinstance(one, Design) for one in designs.values()):
        raise TypeError("design must be a Design, or a list or dict of one or more.")
    labels = pd.Index([*designs], name="design", tupleize_cols=False)
    return pd.concat(map(table, designs.values()), keys=labels)


def _figures(fits: Estimates, slope: int, truth: float) -> dict[str, float]:
    kept = fits.converged
    coef, se, lower, upper = (
        np.asarray(values[kept, slope], float)
        for values in (fits.coef, fits.se, fits.lower, fits.upper)
    )
    covered = np.where(np.isnan(se), np.nan, (lower <= truth) & (truth <= upper))
    rejected = np.where(np.isnan(se), np.nan, (lower > 0) | (upper < 0))
    figures = {
        "bias": _mean(coef - truth),
        "spread": _spread(coef),
        "mse": _mean((coef - truth) ** 2),
        "mean_se": _mean(se),
        "coverage": _mean(covered),
        "failed": _mean(~kept),
        "weak": _mean(kept & (fits.status == Status.WEAK_ROOT)),
        "failed_resamples": _mean(fits.failed_resamples[kept]),
        "rejected": _mean(rejected),
    }
    row = {"truth": truth}
    for name, (value, error) in figures.items():
        row[name], row[f"{name}_error"] = value, error
    return row


def _mean(draws: NDArray[Any]) -> tuple[float, float]:
    if draws.size < 2:
        return (float(draws[0]) if draws.size else np.nan), np.nan
    return float(draws.mean()), float(draws.std(ddof=1) / np.sqrt(draws.size))


def _spread(draws: NDArray[Any]) -> tuple[float, float]:
    """The error is the delta method's, which does not assume normal estimates."""
    if draws.size < 2:
        return np.nan, np.nan
    spread = float(draws.std(ddof=1))
    return spread, _mean((draws - draws.mean()) ** 2)[1] / (2 * spread) if spread else 0.0
