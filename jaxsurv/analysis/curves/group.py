"""One group's curve, in NumPy."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from jaxsurv import core
from jaxsurv.core.distributions.product_limit import curve_in_forward_time, log_log_limits
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Floats, Mask
from jaxsurv.design.ties import snap
from jaxsurv.design.transform import padded_sample
from jaxsurv.errors import DataError
from jaxsurv.runtime.programs import Effort, run, run_with

FEW_AT_RISK = 10
_NO_FALL = 1e-7  # the accuracy of a maximum-likelihood curve


@dataclass(frozen=True)
class GroupCurve:
    """A curve with no padding, and the rows that it came from."""

    steps: core.Curve
    cohort: Cohort

    @property
    def times(self) -> Floats:
        return np.asarray(self.steps.time)

    @property
    def undetermined(self) -> Floats:
        """The two ends of each stretch over which the curve falls, at times that are not known."""
        if self.cohort.left is None:
            return np.zeros((0, 2))
        times, steps, loose = self.times, self.steps, self.loose
        unseen = (np.diff(steps.survival, prepend=1) < -_NO_FALL) & (np.asarray(steps.events) == 0)
        goes_on = np.append(False, loose[:-1])  # from the step before
        before = np.append(0 if times[0] > 0 else -np.inf, times[:-1])
        opens = (unseen | loose) & ~goes_on
        closes = (opens | goes_on) & ~np.append(loose[:-1], False)
        return np.column_stack([before[opens], times[closes]])

    @property
    def loose(self) -> Mask:
        """The steps at which other values of the curve would fit just as well."""
        return np.zeros(len(self.times), bool)

    def with_errors(self, wanted: NDArray[np.intp] | None = None) -> core.Curve:
        """`steps`, with an `se` that is right at least at the `wanted` ones."""
        return self.steps

    def snapped(self, times: Floats) -> Floats:
        rows = self.cohort
        ends = [ends for ends in (self.times, rows.entry, rows.limit) if ends is not None]
        return snap(times, np.unique(np.concatenate(ends)))

    def at(self, times: Floats, alpha: float) -> pd.DataFrame:
        snapped = self.snapped(times)
        survival = np.asarray(self.steps.survival_at(snapped))
        step = np.searchsorted(self.times, snapped, side="right")

        def read(column: Any, *, at_first: float) -> Floats:
            return np.where(np.isnan(survival), np.nan, np.append(at_first, column)[step])

        steps = self.with_errors(step - 1)
        lower, upper = _limits(steps, alpha)
        return pd.DataFrame(
            {
                "time": times,
                "survival": survival,
                "se": read(steps.se, at_first=0),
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
        size = len(self.times)
        counts = {name: np.bincount(step, rows.copies * kind, size) for name, kind in kinds.items()}
        return self.at(self.times, alpha).assign(
            **{name: column.astype(int) for name, column in counts.items()},
            cumulative_hazard=np.asarray(self.steps.cumulative_hazard),
        )

    def at_risk(self, times: Floats) -> NDArray[np.int64]:
        """Rows, not sampling weights, that are known to be at risk at those very times."""
        rows = self.cohort

        def before(ends: Floats, *, inclusive: bool) -> NDArray[np.int64]:
            order = np.argsort(ends)
            passed = np.searchsorted(ends[order], times, side="right" if inclusive else "left")
            return np.append(0, np.cumsum(rows.copies[order])).astype(np.int64)[passed]

        if rows.limit is not None:
            return before(rows.time, inclusive=True) - before(rows.limit, inclusive=False)
        gone = before(rows.outlived, inclusive=False)
        if rows.entry is None:
            return rows.n - gone
        return before(rows.entry, inclusive=rows.roles.closed_entry) - gone

    def band(self, alpha: float) -> tuple[Any, Any]:
        return _limits(self.with_errors(), alpha)


def first_entry_with(enough: Callable[[Floats], Any], rows: Cohort) -> float:
    """That after which `enough` rows are known to be at risk. It is given their number by time."""
    assert rows.entry is not None
    ends = np.concatenate([rows.outlived, rows.entry])
    order = np.argsort(ends, kind="stable")
    at_risk = np.cumsum(np.concatenate([-rows.copies, rows.copies])[order])
    return float(ends[order][np.argmax(at_risk >= enough(at_risk))])


def _limits(steps: core.Curve, alpha: float) -> tuple[Any, Any]:
    survival = steps.survival
    lower, upper = log_log_limits(survival, steps.se, -special.ndtri(alpha / 2))
    # At zero the formula claims certainty. The limit from just before still holds.
    return lower, np.where(survival == 0, np.append(1, upper)[(survival > 0).sum()], upper)


def curve_steps(
    cohort: Cohort, least_rows: int, start: float | None, min_at_risk: int
) -> core.Curve:
    """Of rows with no intervals. Under right truncation it is reversed time's, turned back."""
    rows = padded_sample(cohort, least_rows=least_rows)
    if cohort.left is not None:
        return converged_steps(run(_maximum_likelihood, rows, rows=len(rows.y)))
    if cohort.roles.weights is None:
        rows = replace(rows, weight_type="frequency")  # the same, with no jackknife to compile
    steps = _unpadded(run_with(Effort.QUICK, _product_limit, rows, *_settings(start, min_at_risk)))
    return curve_in_forward_time(steps) if rows.reversed_time else steps


def _settings(start: float | None, min_at_risk: int) -> tuple[float, core.Taper]:
    taper = core.Taper(lower=min_at_risk - 1.0, upper=float(min_at_risk))
    return -np.inf if start is None else start, taper


def jackknife_area_variance(
    cohort: Cohort, start: float | None, min_at_risk: int, widths: Floats
) -> float:
    """The `widths` are of the first steps, in the sample's own direction of time."""
    rows = padded_sample(cohort)
    rows = replace(rows, weights=np.asarray(rows.weights, float))  # type: ignore[arg-type]
    widths = np.pad(widths, (0, len(rows.y) - len(widths)))
    found = run_with(Effort.QUICK, _area_gradient, rows, *_settings(start, min_at_risk), widths)
    influence = cohort.weights * found[: len(cohort.weights)]
    units = influence if cohort.cluster is None else np.bincount(cohort.cluster, influence)
    return float(units @ units)


def _area_gradient(rows: core.Sample, start: float, taper: core.Taper, widths: Any) -> Any:
    def area(weights: Any) -> Any:
        return widths @ _product_limit(replace(rows, weights=weights), start, taper).survival

    return jax.grad(area)(rows.weights)


def _product_limit(rows: core.Sample, start: float, taper: core.Taper) -> core.Curve:
    return core.product_limit(
        rows.y,
        rows.event,
        entry=rows.entry,
        weights=rows.weights,
        cluster=rows.cluster,
        weight_type=rows.weight_type,
        closed_entry=rows.closed_entry,
        start=start,
        taper=taper,
    )


def _maximum_likelihood(rows: core.Sample) -> core.DoublyCensoredCurve:
    columns: Any = rows.y, rows.event, rows.left_censored
    return core.doubly_censored_curve(*columns, weights=rows.weights, weight_type=rows.weight_type)


def converged_steps(curve: core.DoublyCensoredCurve) -> core.Curve:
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
