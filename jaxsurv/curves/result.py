"""Estimated survival curves."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxsurv.curves.doubts import Doubt
from jaxsurv.curves.group import GroupCurve
from jaxsurv.design.columns import finite_numbers
from jaxsurv.display import Alert, Block, Displayed, Heading
from jaxsurv.errors import check_alpha
from jaxsurv.text import number, quoted

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SurvivalCurve(Displayed):
    """What `survival_curve` returns: a curve for each group, or one for the group `"all"`.

    Attributes:
        warnings: The text of each warning about the curves.
    """

    warnings: tuple[str, ...]
    _curves: dict[Any, GroupCurve]
    _doubts: dict[Any, Doubt]
    _by: str | None
    _start: float | None
    _min_at_risk: int
    _description: str

    def at(self, times: ArrayLike, *, alpha: float = 0.05) -> pd.DataFrame:
        """The curves at `times`: `group`, `time`, `survival`, `se`, `lower`, `upper`, `at_risk`.

        Past a group's last exit its survival is unknown, NaN, unless the curve has reached zero.
        """
        check_alpha(alpha)
        wanted = finite_numbers("times", times)
        return self._stacked(lambda curve: curve.at(wanted, alpha))

    def table(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """As `at`, at every exit time, with `events`, `censored` and `cumulative_hazard` too."""
        check_alpha(alpha)
        whole = self._stacked(lambda curve: curve.table(alpha))
        if self._start is None:
            return whole
        return whole[whole["time"] >= self._start].reset_index(drop=True)

    def median(self) -> "float | pd.Series[float]":
        """The median time, or with `by` a Series of them. NaN if a curve never falls to a half."""
        medians = self._medians()
        if self._by is None:
            return medians[0]
        return pd.Series(medians, pd.Index(list(self._curves), name=self._by), name="median")

    def plot(
        self,
        *,
        times: ArrayLike | None = None,
        at_risk: bool = True,
        bands: bool = True,
        alpha: float = 0.05,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draws up to 12 curves, and marks any that rests on a tiny or empty risk set.

        Args:
            times: Where to put the ticks and the numbers at risk.
            at_risk: Whether to print, under the axis, the rows at risk at those very times.
            bands: Whether to shade the pointwise limits.
            alpha: One less the limits' level.
            ax: Where to draw. By default, in a new figure.
        """
        from jaxsurv.figures.curves import observed

        check_alpha(alpha)
        ticks = None if times is None else finite_numbers("times", times)
        return observed(self, ax, times=ticks, at_risk=at_risk, alpha=alpha if bands else None)

    def _medians(self) -> list[float]:
        return [float(curve.steps.quantile(0.5)) for curve in self._curves.values()]

    def _stacked(self, read: Callable[[GroupCurve], pd.DataFrame]) -> pd.DataFrame:
        frames = [read(curve).assign(group=label) for label, curve in self._curves.items()]
        whole = pd.concat(frames, ignore_index=True)
        return whole[["group", *whole.columns[:-1]]]

    def _blocks(self) -> list[Block]:
        cohorts = [curve.cohort for curve in self._curves.values()]
        columns = {
            "group": [str(label) for label in self._curves],
            "rows": [f"{rows.n:,}" for rows in cohorts],
            "events": [f"{rows.events:,}" for rows in cohorts],
        }
        notes = [self._description]
        if self._start is not None:
            notes.append(f"Survival is conditional on reaching {quoted(self._start)}.")
        if entries := [rows.entry.min() for rows in cohorts if rows.entry is not None]:
            columns["first entry"] = [number(time) for time in entries]
            if self._start is None or max(entries) > self._start:
                notes.append("Each curve is conditional on reaching its group's first entry.")
        if limits := [rows.limit.max() for rows in cohorts if rows.limit is not None]:
            columns["last limit"] = [number(time) for time in limits]
            notes.append("Each curve is conditional on an event by its group's last limit.")
        if self._min_at_risk > 1:
            notes.append(f"Events with fewer than {self._min_at_risk} rows at risk are ignored.")
        columns["last exit"] = [number(rows.time.max()) for rows in cohorts]
        columns["median"] = ["not reached" if np.isnan(m) else number(m) for m in self._medians()]

        doubly = cohorts[0].left is not None
        if doubly and not all(rows.event.any() for rows in cohorts):
            notes.append("With no exact times, the intervals are approximate.")
        kind = "Maximum-likelihood" if doubly else "Product-limit"
        heading = f"{kind} survival curve of {cohorts[0].roles.time}"
        heading += "" if self._by is None else f", by {self._by}"
        warnings = [Alert(f"Warning: {message}") for message in self.warnings]
        return [Heading(heading), " ".join(notes), columns, *warnings]
