"""A study's table: each figure over the replicates, with its Monte Carlo error."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import PRNGKeyArray
from numpy.typing import NDArray

from jaxsurv.core.solver.status import Status
from jaxsurv.simulate.design import Design
from jaxsurv.simulate.replicates import Estimates, Methods, Variance, estimates

if TYPE_CHECKING:
    import pandas as pd


def study(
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
) -> "pd.DataFrame":
    """Fits each method to the same samples. The frame has a row for each method and slope.

    Its columns are `truth`, then `bias`, `spread`, `mse`, `mean_se`, `coverage`, `failed`, `weak`
    and `failed_resamples`, each followed by its Monte Carlo error, as in `bias_error`. `failed` and
    `weak` are shares of all replicates, and the others leave out those that failed. The arguments
    are as for `estimates`.
    """
    import pandas as pd

    found = estimates(
        key,
        design,
        methods,
        n=n,
        replicates=replicates,
        variance=variance,
        resamples=resamples,
        alpha=alpha,
        chunk=chunk,
        devices=devices,
    )
    rows = {
        (name, slope): _figures(fits, slope, truth)
        for name, fits in found.items()
        for slope, truth in enumerate(np.asarray(design.slopes).tolist())
    }
    index = pd.MultiIndex.from_tuples(list(rows), names=["method", "slope"])
    return pd.DataFrame(list(rows.values()), index=index)


def _figures(fits: Estimates, slope: int, truth: float) -> dict[str, float]:
    kept = fits.converged
    coef, se, lower, upper = (
        np.asarray(values[kept, slope], float)
        for values in (fits.coef, fits.se, fits.lower, fits.upper)
    )
    covered = np.where(np.isnan(se), np.nan, (lower <= truth) & (truth <= upper))
    figures = {
        "bias": _mean(coef - truth),
        "spread": _spread(coef),
        "mse": _mean((coef - truth) ** 2),
        "mean_se": _mean(se),
        "coverage": _mean(covered),
        "failed": _mean(~kept),
        "weak": _mean(kept & (fits.status == Status.WEAK_ROOT)),
        "failed_resamples": _mean(fits.failed_resamples[kept]),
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
