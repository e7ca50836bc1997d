"""The weights `p_n` of Lai & Ying (1991), which fade out events in small risk sets."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsurv.core.risk.table import RiskTable
from jaxsurv.core.shapes import Column, Scalar, Setting
from jaxsurv.core.tracing import is_concrete


def ramp(v: Array) -> Array:
    """The `p` of (2.17): 0 up to 0, 1 from 1 on, and twice continuously differentiable."""
    v = jnp.clip(v, 0, 1)
    return v**3 * (10 + v * (6 * v - 15))


class Taper(eqx.Module):
    """A smooth ramp in the number of rows at risk, whatever their sampling weights.

    Attributes:
        lower: An event with this many rows at risk, or fewer, is left out.
        upper: An event with this many or more counts in full.
    """

    lower: Setting = eqx.field(default=1.0, kw_only=True)
    upper: Setting = eqx.field(default=4.0, kw_only=True)

    def __check_init__(self) -> None:
        if (
            is_concrete(self.lower)
            and is_concrete(self.upper)
            and not 0 <= self.lower < self.upper < jnp.inf
        ):
            raise ValueError(f"Taper needs 0 <= lower < upper, not {self.lower} and {self.upper}.")

    def __call__(self, rows: Column, total: Scalar) -> Column:
        return ramp((rows - self.lower) / (self.upper - self.lower))


class PaperTaper(eqx.Module):
    """Equation (2.18): a ramp in the share of rows at risk, from `c n^-λ` to `(c + 1) n^-λ`.

    The theory takes `c > 0` and `0 < λ < 1/18`, which discards most of any real sample:
    `n^(-1/18)` is 0.68 at n = 1,000.

    Attributes:
        c: Where the ramp starts, in units of its width.
        lam: The exponent λ.
    """

    c: Setting = eqx.field(kw_only=True)
    lam: Setting = eqx.field(kw_only=True)

    def __check_init__(self) -> None:
        if (
            is_concrete(self.c)
            and is_concrete(self.lam)
            and not (0 <= self.c < jnp.inf and 0 < self.lam <= 1)
        ):
            raise ValueError(
                f"PaperTaper needs c >= 0 and 0 < lam <= 1, not {self.c} and {self.lam}."
            )

    def __call__(self, rows: Column, total: Scalar) -> Column:
        return ramp(rows * total ** (self.lam - 1) - self.c)


AnyTaper = Taper | PaperTaper
# Its ramp ends below zero rows, which the constructor would refuse.
NO_TAPER: Taper = jax.tree.map(lambda rows: rows - 5, Taper())


def taper_weights(taper: AnyTaper | None, table: RiskTable) -> Column:
    return jnp.ones_like(table.rows) if taper is None else taper(table.rows, table.total_rows)


def check_taper(taper: object) -> None:
    if not isinstance(taper, AnyTaper | None):
        raise TypeError(f"taper must be a Taper, a PaperTaper or None, not {taper!r}.")
