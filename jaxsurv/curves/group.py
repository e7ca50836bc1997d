"""One group's curve, in NumPy."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from jaxsurv import core
from jaxsurv.compute import in_64_bits, pad
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Floats
from jaxsurv.design.ties import snap
from jaxsurv.errors import DataError


@dataclass(frozen=True)
class GroupCurve:
    """A curve with no padding, and the rows that it came from."""

    steps: core.Curve
    cohort: Cohort

    @property
    def times(self) -> Floats:
        return np.asarray(self.steps.time)

    def at(self, times: Floats, alpha: float) -> pd.DataFrame:
        rows = self.cohort
        ends = [ends for ends in (rows.time, rows.entry, rows.limit) if ends is not None]
        snapped = snap(times, np.unique(np.concatenate(ends)))
        survival = np.asarray(self.steps.survival_at(snapped))
        step = np.searchsorted(self.times, snapped, side="right")

        def read(column: Any, *, at_first: float) -> Floats:
            return np.where(np.isnan(survival), np.nan, np.append(at_first, column)[step])

        lower, upper = self.band(alpha)
        return pd.DataFrame(
            {
                "time": times,
                "survival": survival,
                "se": read(self.steps.se, at_first=0),
                "lower": read(lower, at_first=1),
                "upper": read(upper, at_first=1),
                "at_risk": self.at_risk(snapped),
            }
        )

    def table(self, alpha: float) -> pd.DataFrame:
        rows = self.cohort
        step = np.searchsorted(self.times, rows.time)
        kinds = {"events": rows.event, "censored": ~rows.had_event}
        if rows.left is not None:
            kinds["left_censored"] = rows.left
        counts = {name: np.bincount(step, rows.copies * kind) for name, kind in kinds.items()}
        return self.at(self.times, alpha).assign(
            **{name: column.astype(int) for name, column in counts.items()},
            cumulative_hazard=np.asarray(self.steps.cumulative_hazard),
        )

    def at_risk(self, times: Floats) -> NDArray[np.int64]:
        """Rows, not sampling weights, at risk at those very times. No left-censored row is."""
        rows = self.cohort if self.cohort.left is None else self.cohort.subset(~self.cohort.left)

        def before(ends: Floats, *, inclusive: bool) -> NDArray[np.int64]:
            order = np.argsort(ends)
            passed = np.searchsorted(ends[order], times, side="right" if inclusive else "left")
            return np.append(0, np.cumsum(rows.copies[order])).astype(np.int64)[passed]

        if rows.limit is not None:
            return before(rows.time, inclusive=True) - before(rows.limit, inclusive=False)
        gone = before(rows.time, inclusive=False)
        if rows.entry is None:
            return rows.n - gone
        return before(rows.entry, inclusive=rows.roles.closed_entry) - gone

    def band(self, alpha: float) -> tuple[Floats, Floats]:
        """Pointwise limits on the scale of log(-log S), which keeps them between 0 and 1."""
        survival, se = np.asarray(self.steps.survival), np.asarray(self.steps.se)
        inside = (survival > 0) & (survival < 1)
        safe = np.where(inside, survival, 0.5)
        with np.errstate(over="ignore", divide="ignore"):
            stretch = np.exp(special.ndtri(alpha / 2) * se / (safe * np.log(safe)))
            lower = np.where(inside, safe**stretch, survival)
            upper = np.where(inside, safe ** (1 / stretch), survival)
        # At zero the formula claims certainty. The limit from just before still holds.
        upper[survival == 0] = np.append(1, upper[survival > 0])[-1]
        return lower, upper


def estimate(cohort: Cohort, *, start: float | None, min_at_risk: int) -> GroupCurve:
    """The product-limit curve. Under right truncation it is that of reversed time, turned back."""
    if cohort.left is not None:
        return GroupCurve(_doubly_censored(cohort), cohort)
    taper = core.Taper(lower=min_at_risk - 1.0, upper=float(min_at_risk))
    time, entry = cohort.time, cohort.entry
    if cohort.limit is not None:
        time, entry = -time, -cohort.limit
    padded = in_64_bits(
        lambda: core.product_limit(
            pad(time),
            pad(cohort.event),
            entry=pad(entry),
            weights=pad(cohort.weights),
            cluster=pad(cohort.cluster),
            weight_type=cohort.roles.weight_type,
            closed_entry=cohort.roles.closed_entry or cohort.limit is not None,
            start=-np.inf if start is None else start,
            taper=taper,
        )
    )
    steps = _unpadded(padded)
    return GroupCurve(steps if cohort.limit is None else _turned_back(steps), cohort)


def _doubly_censored(cohort: Cohort) -> core.Curve:
    assert cohort.left is not None
    columns = pad(cohort.time), pad(cohort.event), pad(cohort.left)
    weights, kind = pad(cohort.weights), cohort.roles.weight_type
    curve = in_64_bits(
        lambda: core.doubly_censored_curve(*columns, weights=weights, weight_type=kind)
    )
    if not curve.converged:
        raise DataError(
            "The search for the maximum-likelihood curve did not converge. If the weights span "
            "many powers of ten, trim the extreme ones."
        )
    return _unpadded(curve)


def _unpadded(curve: core.Curve) -> core.Curve:
    real = np.isfinite(curve.time)
    steps: core.Curve = jax.tree.map(lambda column: column[real] if column.ndim else column, curve)
    return steps


def _turned_back(backwards: core.Curve) -> core.Curve:
    """`P(T > t)` is one less the reversed curve just before `-t`."""
    survival = 1 - np.append(1, backwards.survival[:-1])[::-1]
    before = np.append(1, survival[:-1])
    hazard = np.divide(before - survival, before, out=np.zeros_like(before), where=before > 0)
    columns: dict[str, Any] = {
        "time": -backwards.time[::-1],
        "survival": survival,
        "se": np.append(0, backwards.se[:-1])[::-1],
        "cumulative_hazard": np.cumsum(hazard),
        "at_risk": backwards.at_risk[::-1],
        "events": backwards.events[::-1],
    }
    return replace(backwards, **columns)
