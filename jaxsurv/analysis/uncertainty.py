"""Which standard errors a call asks for, and the bootstrap that may give them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import jax
import numpy as np
from numpy.typing import NDArray

from jaxsurv import core
from jaxsurv.core.inference.limits import acceleration_by_influence
from jaxsurv.core.inference.refits import (
    ExactBootstrap,
    FixedJacobianBootstrap,
    has_fixed_jacobian,
    refits,
)
from jaxsurv.core.inference.resampling import Resamples, Scheme
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Floats
from jaxsurv.errors import DataError, check_choice, whole_number
from jaxsurv.options import option
from jaxsurv.runtime.parallel import in_blocks
from jaxsurv.runtime.programs import Effort, run, run_with, seeded_key
from jaxsurv.text import count

Variance = Literal["auto", "bootstrap"]

MOST_REPLICATES = 1_000_000
_REPLICATES = 1000
_REPLICATES_WITH_NO_SANDWICH = 200  # the bootstrap is then the default, and each is a whole fit
_EVENTS_FOR_FIXED_JACOBIAN = 20  # for each slope, and for two more
_REFIT_COST = 10  # in replicates with a fixed Jacobian
_MANY_FAILURES = 0.02


@dataclass(frozen=True)
class Uncertainty:
    """No errors unless `wanted`; the sandwich's if there are no `replicates`."""

    wanted: bool
    replicates: int
    scheme: Scheme
    seed: int


def chosen_uncertainty(
    method: core.Estimator, variance: object, replicates: object, scheme: Scheme, seed: object
) -> Uncertainty:
    check_choice("variance", variance, (*get_args(Variance), None))
    check_choice("resampling", scheme, get_args(Scheme))
    seed, sandwich = whole_number("seed", seed, 0, 2**63 - 1), method.supports.sandwich
    if variance == "bootstrap" or (variance == "auto" and not sandwich):
        if replicates is None:
            replicates = _REPLICATES if sandwich else _REPLICATES_WITH_NO_SANDWICH
        replicates = whole_number("replicates", replicates, 2, MOST_REPLICATES)
        return Uncertainty(True, replicates, scheme, seed)
    if replicates is not None or scheme != "exponential":
        raise DataError(
            f"{option('replicates')} and {option('resampling')} have no effect without "
            f"{option('variance', 'bootstrap')}."
        )
    return Uncertainty(variance is not None, 0, scheme, seed)


@dataclass(frozen=True)
class Replicates:
    """A bootstrap in NumPy, and what to say of it."""

    refits: core.Bootstrap

    @property
    def scheme(self) -> Scheme:
        return self.refits.scheme

    @property
    def cov(self) -> Floats | None:
        """None if too many replicates failed."""
        total = len(self.refits.coef)
        usable = self.refits.failures <= min(total / 2, total - 2)
        return np.asarray(self.refits.cov) if usable else None

    def bca(self, influence: Floats, sample: core.Sample, alpha: float) -> Floats:
        """Each coefficient's two limits. `influence` is the fit's, by row."""
        return np.asarray(run(_bca, self.refits, influence.T, sample, alpha, rows=len(sample.y)))

    def describe(self) -> str:
        return (
            f"Errors are from {count(len(self.refits.coef), 'bootstrap replicate')} with "
            f"{self.scheme} weights, of which {self.refits.failures or 'none'} failed."
        )

    def warnings(self) -> Iterator[str]:
        failures, total = self.refits.failures, len(self.refits.coef)
        if failures > _MANY_FAILURES * total:
            effect = "cannot be estimated" if self.cov is None else "may be too small without them"
            other = f", or {option('resampling', 'exponential')}"
            yield (
                f"{failures:,} of the {total:,} bootstrap replicates failed, and the errors "
                f"{effect}. The data barely identify a slope: try fewer terms or merged "
                f"levels{other if self.scheme == 'multinomial' else ''}."
            )


def _bca(found: core.Bootstrap, influence: Any, sample: core.Sample, alpha: float) -> Any:
    accelerated = replace(found, acceleration=acceleration_by_influence(influence, sample))
    return accelerated.conf_int(alpha=alpha, kind="bca")


def keeps_jacobian(
    method: core.Estimator, sample: core.Sample, cohort: Cohort, uncertainty: Uncertainty
) -> bool:
    """Whether there is a bootstrap, and it reuses the fit's Jacobian in place of whole refits."""
    # With few events the score is far from linear, and whole refits are cheap.
    enough = cohort.all_events >= _EVENTS_FOR_FIXED_JACOBIAN * (sample.x.shape[1] + 2)
    return bool(uncertainty.replicates) and has_fixed_jacobian(method, sample) and enough


def resample(
    method: core.Estimator,
    full: ExactBootstrap | FixedJacobianBootstrap,
    sample: core.Sample,
    uncertainty: Uncertainty,
) -> Replicates:
    rows, key = len(sample.y), seeded_key(uncertainty.seed)
    free = None if isinstance(full, ExactBootstrap) else full.whitening.free
    real = slice(None) if free is None else np.asarray(free)  # the others are padding
    devices = tuple(jax.local_devices()) if jax.local_device_count() > 1 else None
    # The weights are drawn from the rows alone, so formulas can share the program.
    units = Resamples(key, replace(sample, x=np.zeros(rows)), uncertainty.scheme)  # type: ignore[arg-type]

    def block(numbers: NDArray[np.int32]) -> Any:
        coef, intercept = run_with(Effort.LIGHT, refits, full, units, numbers, devices=devices)
        return coef[:, real], np.isfinite(coef).all(axis=1), intercept

    whole = isinstance(full, ExactBootstrap)
    cost = (rows if method.supports.most_rows else _REFIT_COST) if whole else 1
    found = in_blocks(block, uncertainty.replicates, work=rows * cost, label="Bootstrap")
    return Replicates(core.Bootstrap(full.estimate[real], *found, scheme=uncertainty.scheme))
