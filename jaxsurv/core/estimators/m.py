"""What the M-estimators of Lai & Ying (1994) share: equation (2.26), for any score `ψ = ρ'`."""

import abc
from collections.abc import Callable
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxsurv.core.estimators.base import EquationEstimator
from jaxsurv.core.estimators.m_taper import MTaper
from jaxsurv.core.kernels.sorted import sorted_cells
from jaxsurv.core.kernels.table import Cells, risk_table
from jaxsurv.core.law.location import Location, m_location, mean_location
from jaxsurv.core.law.masses import Law, masses
from jaxsurv.core.numerics import Column, Scalar, Setting, known, ratio
from jaxsurv.core.outcomes import Outcomes
from jaxsurv.core.weighting import Terms, Weighting


class MWeighting(Weighting):
    """`φ` is the mean of `ψ` beyond an event, less `ψ` at it, so that the score rises with `ψ`.

    The last residual counts as an event, whether or not it is censored.
    """

    psi: Callable[[Array], Array]
    taper: MTaper | None

    def terms(self, cells: Cells, residuals: Outcomes) -> list[Terms]:
        table = risk_table(cells, residuals)
        psi = jnp.where(residuals.used, self.psi(residuals.y), 0)
        factor: Array | float = 1.0
        if self.taper is not None:
            psi, factor = self.taper(cells, residuals, psi)
        last = psi[jnp.argmax(jnp.where(residuals.used, residuals.y, -jnp.inf))]

        # A binned cell's own events are half out of its risk set; the recursion needs them in.
        at_risk = table.at_risk + table.events / 2 if cells.binned else table.at_risk
        at_risk = jnp.maximum(at_risk, table.events)
        totals = cells.exit.tally(residuals.event_weights * psi, cells.size)
        hazard, part = (ratio(column, at_risk, table.occupied) for column in (table.events, totals))
        before = _tail_means(hazard, part, last)
        after = jnp.append(before[1:], last)
        tail_mean = cells.exit.read((before + after) / 2 if cells.binned else after)
        return [Terms(cells, residuals, table, tail_mean - psi, after - before, factor)]


def _tail_means(hazard: Column, part: Column, last: Scalar) -> Column:
    """Solves `m[k] = part[k] + (1 - hazard[k]) m[k + 1]`, with `last` beyond the end.

    Unlike a ratio of survivals, this outlives a hazard of 1. Each pass doubles its reach.
    """
    size = hazard.size

    def double(
        state: tuple[Column, Column], reach: Int[Array, ""]
    ) -> tuple[tuple[Column, Column], None]:
        # A running product of `1 - hazard` would lose a tiny hazard in 32 bits.
        spent, total = state

        def ahead(column: Column) -> Column:
            return (1 - spent) * lax.dynamic_slice(jnp.pad(column, (0, size)), (reach,), (size,))

        return (spent + ahead(spent), total + ahead(total)), None

    reaches = 2 ** jnp.arange((size - 1).bit_length(), dtype=jnp.int32)
    (spent, total), _ = lax.scan(double, (hazard, part), reaches)
    return total + (1 - spent) * last


class MEstimator(EquationEstimator):
    """An M-estimator whose intercept is the mean of the residuals' product-limit curve.

    Attributes:
        taper: An `MTaper`, or None. A tapered fit is not least squares even on complete data.
    """

    continuous: ClassVar[bool] = True
    taper: MTaper | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        if not isinstance(self.taper, MTaper | None):
            raise TypeError(f"taper must be an MTaper or None, not {self.taper!r}.")

    def locate(self, residuals: Outcomes) -> Location:
        return self.location_of(masses(sorted_cells(residuals), residuals))

    def location_of(self, law: Law) -> Location:
        return mean_location(law)


class FixedShape(MEstimator):
    """An M-estimator whose `ψ` depends on the data through a centre and a scale at most."""

    @abc.abstractmethod
    def psi_about(self, found: Location) -> Callable[[Array], Array]:
        """`ψ` as a function of the residuals."""

    def prepare(self, residuals: Outcomes, order: Int[Array, " n"]) -> Weighting:
        return self.at(self.locate(residuals))

    def at(self, found: Location) -> Weighting:
        return MWeighting(self.psi_about(found), self.taper)


class ScaledMEstimator(FixedShape):
    """`ψ((u - a) / s)`, with the location `a` and scale `s` solved for together with the slopes.

    Attributes:
        location: A fixed `a`, as in the paper. Slopes then depend on the covariates' origins.
    """

    learns: ClassVar[bool] = True
    location: Setting | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        if known(self.location) and not -jnp.inf < self.location < jnp.inf:
            raise ValueError(f"location must be finite, not {self.location}.")

    @abc.abstractmethod
    def standard_psi(self, z: Array) -> Array:
        """A rising score of standardised residuals."""

    @abc.abstractmethod
    def fixed_scale(self) -> Setting | None:
        """None to use the median absolute deviation."""

    @property
    def anchored(self) -> bool:
        return self.location is not None

    def location_of(self, law: Law) -> Location:
        return m_location(law, self.standard_psi, self.fixed_scale())

    def psi_about(self, found: Location) -> Callable[[Array], Array]:
        return _Rescaled(
            self, found.centre if self.location is None else self.location, found.scale
        )


class _Rescaled(eqx.Module):
    method: ScaledMEstimator
    centre: Setting
    scale: Scalar

    def __call__(self, residuals: Array) -> Array:
        return self.scale * self.method.standard_psi((residuals - self.centre) / self.scale)
