"""The papers' split: two halves of a sample, each scored by what the other has learnt."""

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.equation.weighting import ScoreComponents, Weighting
from jaxsurv.core.risk.table import Cells
from jaxsurv.core.shapes import Flag, Mask


class CrossFit(Weighting):
    """Two half-samples, each with its own risk table and a score estimated from the other."""

    parts: list[Weighting]
    in_first: Mask

    def components(self, cells: Cells, residuals: Outcomes) -> list[ScoreComponents]:
        first = self.parts[0].components(cells, residuals.only(self.in_first))
        return first + self.parts[1].components(cells, residuals.only(~self.in_first))

    def fallback(self) -> Flag | bool:
        return self.parts[0].fallback() | self.parts[1].fallback()
