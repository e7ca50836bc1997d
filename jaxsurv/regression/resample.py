"""The bootstrap of a fitted model, and what to say of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxsurv import core
from jaxsurv.compute import in_64_bits
from jaxsurv.core.estimators.base import Estimator
from jaxsurv.core.inference.bootstrap import prepared, refits
from jaxsurv.core.inference.resampling import Scheme
from jaxsurv.core.inference.shortcut import Shortcut
from jaxsurv.design.columns import Floats
from jaxsurv.progress import in_blocks, joined
from jaxsurv.regression.uncertainty import Uncertainty
from jaxsurv.text import count

_EVENTS_FOR_SHORTCUT = 20  # for each slope, and for two more
_REFIT_COST = 10  # in replicates by the shortcut
_MANY_FAILURES = 0.02


@dataclass(frozen=True)
class Replicates:
    """Each replicate's slopes and intercept. A failed one holds NaN."""

    coef: Floats
    intercept: Floats | None
    scheme: Scheme

    @property
    def converged(self) -> Any:
        return np.isfinite(self.coef).all(axis=1)

    @property
    def failures(self) -> int:
        return int((~self.converged).sum())

    @property
    def usable(self) -> bool:
        return self.failures <= min(len(self.coef) / 2, len(self.coef) - 2)

    @property
    def cov(self) -> Floats | None:
        return np.atleast_2d(np.cov(self.coef[self.converged].T)) if self.usable else None

    def describe(self) -> str:
        return (
            f"Errors are from {count(len(self.coef), 'bootstrap replicate')} with {self.scheme} "
            f"weights, of which {self.failures or 'none'} failed."
        )

    def doubts(self) -> Iterator[str]:
        if self.failures > _MANY_FAILURES * len(self.coef):
            effect = "may be too small without them" if self.usable else "cannot be estimated"
            cure = ', or resampling="exponential"' if self.scheme == "multinomial" else ""
            yield (
                f"{self.failures:,} of the {len(self.coef):,} bootstrap replicates failed, and the "
                f"errors {effect}. The data barely identify a slope: try fewer terms or merged "
                f"levels{cure}."
            )


def resample(
    method: Estimator, sample: core.Sample, *, events: int, errors: Uncertainty
) -> Replicates:
    rows, slopes = sample.x.shape
    seed, wanted, scheme = errors.seed, errors.replicates, errors.scheme
    # With few events the score is far from straight, and whole refits are cheap.
    exact = events < _EVENTS_FOR_SHORTCUT * (slopes + 2)
    start = in_64_bits(lambda: prepared(method, sample, jax.random.key(seed), exact=exact))
    devices = tuple(jax.local_devices()) if jax.local_device_count() > 1 else None
    cost = 1 if isinstance(start.solve, Shortcut) else _REFIT_COST
    blocks = in_blocks(
        lambda numbers: refits(
            jax.random.key(seed), start, numbers, scheme=scheme, devices=devices
        ),
        wanted,
        work=rows * (rows if isinstance(method, core.RenGu) else cost),
        label="Bootstrap",
    )
    intercepts = [block.intercept for block in blocks]
    return Replicates(
        coef=joined([block.coef for block in blocks], wanted),
        intercept=None if intercepts[0] is None else joined(intercepts, wanted),
        scheme=scheme,
    )
