"""The tapers (4.6) to (4.9) of Lai & Ying (1994)."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.numerics import Rows, Setting, safe_divide
from jaxsurv.core.risk.table import Cells
from jaxsurv.core.risk.taper import ramp
from jaxsurv.core.tracing import is_concrete


class MTaper(eqx.Module):
    """Ramps that span `n / log n` rows, at the two ends of the residuals.

    Attributes:
        c: `p_n1` fades out a row until `c n / log n` rows have entered. None turns it off.
        d: `p_n2` flattens `ψ` once only `d n / log n` rows have yet to exit. None turns it off.
    """

    c: Setting | None = eqx.field(default=None, kw_only=True)
    d: Setting | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        for setting in (self.c, self.d):
            if is_concrete(setting) and not 0 <= setting < jnp.inf:
                raise ValueError(f"MTaper needs c and d of 0 or more, not {setting}.")

    def __call__(self, cells: Cells, residuals: Outcomes, psi: Rows) -> tuple[Rows, Rows | float]:
        """The flattened `ψ` of each row, and the factor on its covariates."""
        n, copies = residuals.row_count, residuals.copies

        def weight(rows: Array, start: Setting) -> Array:
            return ramp(rows / n * jnp.log(n) - start)

        if self.d is not None:
            exits = cells.exit.tally(copies, cells.size)
            left = n - jnp.cumsum(exits)
            drop = weight(left + exits, self.d) - weight(left, self.d)
            mean = safe_divide(cells.exit.tally(copies * psi, cells.size), exits, exits > 0)
            # The integral of p_n2 dψ, by parts.
            level = weight(n, self.d) - cells.exit.read(cells.cumulative(drop))
            psi = level * psi + cells.exit.read(cells.cumulative(drop * mean))
        if self.c is None:
            return psi, 1.0
        if cells.entry is None:
            return psi, weight(n, self.c)
        entries = cells.entry.tally(copies, cells.size)
        # Rows seen from the start are all tied, on either kernel.
        entered = cells.cumulative(entries).at[0].set(entries[0])
        return psi, weight(cells.entry.read(entered), self.c)
