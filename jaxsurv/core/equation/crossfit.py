"""The papers' split: two halves of a sample, each scored by what the other has learnt."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.equation.weighting import ScoreComponents, TableWeighting, Weighting
from jaxsurv.core.models.base import BoundModel
from jaxsurv.core.risk.table import Cells
from jaxsurv.core.shapes import Flag, Indices, Mask, Setting, Vector
from jaxsurv.core.stages import stage

Pilots = Vector | Float[Array, "2 p"]
"""The coefficients at which a score is learnt: one set for all the rows, or one for each half."""


def halves(order: Indices) -> tuple[Mask, Mask]:
    return order % 2 == 0, order % 2 == 1


def pilot_residuals(
    model: BoundModel, outcomes: Outcomes, pilots: Pilots, order: Indices | None
) -> Outcomes:
    if pilots.ndim == 1 or order is None:
        return model.residuals(pilots, outcomes)
    return _merged(order, *(model.residuals(pilot, outcomes) for pilot in pilots))


@stage
def _merged(order: Indices, first: Outcomes, second: Outcomes) -> Outcomes:
    def merged(one: Array, other: Array) -> Array:
        return jnp.where(halves(order)[0], one, other) if one.ndim else one

    residuals: Outcomes = jax.tree.map(merged, first, second)
    return residuals


class CrossFit(Weighting):
    """Each half has its own risk table. `parts` weight them, in the order of `halves`."""

    parts: list[Weighting]
    order: Indices

    def components(self, cells: Cells, residuals: Outcomes) -> list[ScoreComponents]:
        pairs = zip(self.parts, halves(self.order), strict=True)
        return [one for part, half in pairs for one in part.components(cells, residuals.only(half))]

    def by_cell(self) -> list[tuple[TableWeighting, Mask | None]]:
        pairs = zip(self.parts, halves(self.order), strict=True)
        return [(one, half) for part, half in pairs for one, _ in part.by_cell()]

    def fallback(self) -> Flag | bool:
        return self.parts[0].fallback() | self.parts[1].fallback()

    def inflation(self) -> Setting:
        return (self.parts[0].inflation() + self.parts[1].inflation()) / 2
