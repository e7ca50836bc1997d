"""Turnbull's curve of interval-censored rows. Its errors are found only where they are wanted."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxsurv import core
from jaxsurv.analysis.curves.group import FEW_AT_RISK, GroupCurve, converged_steps, first_entry_with
from jaxsurv.core.distributions.npmle.curve import (
    Turnbull,
    turnbull,
    turnbull_variance,
    turnbull_variances,
)
from jaxsurv.core.inference.predictive import evenly
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Floats, Mask
from jaxsurv.design.transform import padded_sample
from jaxsurv.runtime.parallel import in_blocks
from jaxsurv.runtime.programs import run

# A step's error costs a solve over all the rows, so a large sample has fewer that are exact.
_ROWS_TO_SOLVE = 2_000_000
_EXACT_ERRORS = 20, 400
_SOLVE_COST = 30  # in passes over the rows
_ENOUGH_SHARE = 0.25  # of the most that are ever at risk


@dataclass(frozen=True)
class TurnbullCurve(GroupCurve):
    """It has a step for each end and each entry. `steps.se` is unknown: see `with_errors`."""

    solved: Turnbull
    cluster: Any  # padded
    _variances: dict[int, float] = field(default_factory=dict)

    @classmethod
    def of(cls, cohort: Cohort, least_rows: int, start: float | None) -> "TurnbullCurve":
        rows = padded_sample(cohort, least_rows=least_rows)
        solved = run(turnbull, rows, -np.inf if start is None else start, rows=len(rows.y))
        return cls(converged_steps(solved.curve), cohort, solved, rows.cluster)

    @cached_property
    def loose(self) -> Mask:
        """An event ties the curve at its two ends. Under entries, some steps are tied to no others.

        Rows that enter there then just balance those that leave, so the likelihood is flat.
        """
        from scipy.sparse import coo_array, csgraph  # slow to import

        support, level = self.solved.fitted.support, np.asarray(self.solved.level)
        ends, size = (level[support.survived], level[support.reached]), level[-1] + 1
        ties = coo_array((np.ones(len(ends[0])), ends), (size, size))
        _, part = csgraph.connected_components(ties, directed=False)
        own = part[level[support.cell[1 : len(self.times) + 1]]]
        return np.asarray((own != np.bincount(part).argmax()) & (self.steps.survival > 0))

    def with_errors(self, wanted: NDArray[np.intp] | None = None) -> core.Curve:
        survival, rows = np.asarray(self.steps.survival), len(self.cohort.time)
        falls = np.flatnonzero((np.diff(survival, prepend=1) < 0) & (survival > 0) & ~self.loose)
        if wanted is not None:  # a step has the error of the last fall up to it
            latest = np.searchsorted(falls, wanted, "right") - 1
            near = np.append(latest, latest[self.loose[wanted]] + 1)
            falls = falls[np.intersect1d(near, np.arange(len(falls)))]
        solved = falls[evenly(len(falls), np.clip(_ROWS_TO_SOLVE // rows, *_EXACT_ERRORS))]
        errors = survival[solved] * np.sqrt(self._log_variances(solved))
        se = np.interp(-survival, np.append(-1, -survival[solved]), np.append(0, errors))
        return replace(self.steps, se=se * (survival > 0))

    @property
    def _origin(self) -> int:
        """The place from which errors are measured: the start, or the next that is not loose."""
        before = int(self.solved.before)
        return before and before + int(np.argmin(self.loose[before - 1 :]))

    def area_variance(self, widths: Floats) -> float:
        """Of the steps' heights times their `widths`. A loose step has the error of the last."""
        fitted, places = self.solved.fitted, np.arange(1, len(widths) + 1)
        firm = np.maximum.accumulate(np.where(self.loose, 0, places)).clip(min=self._origin)
        amounts = np.bincount(firm, widths * self.steps.survival, fitted.ends.size)
        arguments = fitted, self.cluster, self._origin, amounts
        return float(run(turnbull_variance, *arguments, rows=fitted.rows.y.size))

    def _log_variances(self, steps: NDArray[np.intp]) -> Floats:
        new, fitted = np.setdiff1d(steps, [*self._variances]).astype(np.int32), self.solved.fitted
        before, rows = self._origin, fitted.rows.y.size

        def block(numbers: NDArray[np.int32]) -> Any:
            return run(turnbull_variances, fitted, self.cluster, before, new[numbers], rows=rows)

        if len(new):
            found = in_blocks(block, len(new), work=_SOLVE_COST * rows, label="Errors")
            self._variances.update(zip(new.tolist(), found.tolist(), strict=True))
        return np.array([self._variances[step] for step in steps.tolist()])

    def at(self, times: Floats, alpha: float) -> pd.DataFrame:
        (begins, ends), snapped = self.undetermined.T, self.snapped(times)
        inside = np.searchsorted(begins, snapped) > np.searchsorted(ends, snapped, "right")
        table = super().at(times, alpha)
        return table.assign(determined=~inside & table["survival"].notna())

    def table(self, alpha: float) -> pd.DataFrame:
        (begins, ends), since = self.undetermined.T, self.times.copy()
        since[np.searchsorted(self.times, ends)] = begins
        table = super().table(alpha).assign(since=since)
        return table.rename(columns={"left_censored": "interval_censored"})


def needs_start(cohort: Cohort) -> bool:
    """Whether an early interval could end the curve before most of the rows have entered."""
    return cohort.lower is not None and cohort.entry is not None and bool(np.ptp(cohort.entry))


def suggested_start(groups: list[Cohort], *, rounded: bool = False) -> float:
    """The first entry after which, in every group, many rows are known to be at risk."""

    def many(at_risk: Floats) -> float:
        return float(min(at_risk.max(), max(FEW_AT_RISK, _ENOUGH_SHARE * at_risk.max())))

    start = max(first_entry_with(many, rows) for rows in groups)
    if not rounded:
        return start
    span = np.ptp(np.concatenate([rows.time for rows in groups])) or 1
    unit = 10 ** (np.floor(np.log10(span)) - 2)
    return float(np.ceil(start / unit - 1e-6) * unit)
