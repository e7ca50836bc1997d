"""`survival_curve` and `logrank_test`, and their results."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from jaxsurv.analysis.curves.estimate import CurvesRecord, estimate_curves, group_index
from jaxsurv.analysis.curves.logrank import LogRankRecord, compare_groups
from jaxsurv.analysis.curves.summaries import quantiles, restricted_means
from jaxsurv.api.result import Result, result_of
from jaxsurv.design.columns import Floats, finite_numbers
from jaxsurv.design.roles import Missing, Roles, WeightType
from jaxsurv.errors import check_alpha
from jaxsurv.options import gathered
from jaxsurv.render.blocks import Block
from jaxsurv.render.curves import curve_blocks, logrank_blocks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SurvivalCurve(Result[CurvesRecord]):
    """What `survival_curve` returns: a curve for each group, or one for the group `"all"`.

    Attributes:
        warnings: The text of each warning about the curves.
    """

    warnings: tuple[str, ...]

    def at(self, times: ArrayLike, *, alpha: float = 0.05) -> pd.DataFrame:
        """The curves at `times`. Past its last exit a curve is NaN, unless it has reached zero.

        Returns:
            A frame of `group`, `time`, `survival`, `se`, `lower`, `upper` and `at_risk`. With
            intervals, `determined` is false inside a stretch over which the data do not say when
            the curve falls. `survival` is then one of the values that fit best.
        """
        check_alpha(alpha)
        wanted = finite_numbers("times", times)
        return self._record.stacked(lambda curve: curve.at(wanted, alpha))

    def table(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Returns `at` of every exit time, with `events`, `censored` and `cumulative_hazard`.

        With intervals it has every end and entry. `interval_censored` counts the events whose
        interval ends there, and the curve falls to its value somewhere between `since` and `time`.
        """
        check_alpha(alpha)
        whole = self._record.stacked(lambda curve: curve.table(alpha))
        if (start := self._record.start) is None:
            return whole
        return whole[whole["time"] >= start].reset_index(drop=True)

    def median(self, *, intervals: bool = False, alpha: float = 0.05) -> Any:
        """Returns `quantile(0.5)`."""
        return self._by_group("median", quantiles(self._record, 0.5, alpha if intervals else None))

    def quantile(self, q: float, *, intervals: bool = False, alpha: float = 0.05) -> Any:
        """The time by which a share `q` has had the event. NaN if it is not reached.

        Returns:
            A number, or with `by` a Series of them. With `intervals`, a frame by group of
            `estimate`, `lower` and `upper`: the times at which the curve's own limits cross.
        """
        found = quantiles(self._record, q, alpha if intervals else None)
        return self._by_group(f"quantile_{q:g}", found)

    def restricted_mean(
        self, horizon: float, *, intervals: bool = False, alpha: float = 0.05
    ) -> Any:
        """The mean time of the event, with any time past `horizon` counted as `horizon`.

        It is on the curve's own clock: subtract `start` for the mean time left.

        Returns:
            As `quantile` does, with normal limits. NaN if the curve ends before `horizon`.
        """
        found = restricted_means(self._record, horizon, alpha if intervals else None)
        return self._by_group(f"restricted_mean_{horizon:g}", found)

    def _by_group(self, name: str, found: Floats) -> Any:
        curves = self._record
        index = group_index(curves.groups, curves.columns)
        if found.shape[1] > 1:
            return pd.DataFrame(found, index, ["estimate", "lower", "upper"])
        return float(found[0, 0]) if curves.by is None else pd.Series(found[:, 0], index, name=name)

    def plot(
        self,
        *,
        times: ArrayLike | None = None,
        at_risk: bool = True,
        bands: bool = True,
        alpha: float = 0.05,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draws up to 12 curves, marks any that rests on a thin risk set, and returns the axes.

        Args:
            times: Where to put the ticks and the numbers at risk.
            at_risk: Whether to print, under the axis, the rows at risk at those very times.
            bands: Whether to shade the pointwise limits.
            alpha: One less the limits' level.
            ax: Where to draw. By default, in a new figure.
        """
        from jaxsurv.render.figures.curves import observed

        check_alpha(alpha)
        ticks = None if times is None else finite_numbers("times", times)
        return observed(
            self._record, ax, times=ticks, at_risk=at_risk, alpha=alpha if bands else None
        )

    def _blocks(self) -> list[Block]:
        return curve_blocks(self._record)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LogRankTest(Result[LogRankRecord]):
    """What `logrank_test` returns.

    Attributes:
        statistic: The chi-squared statistic.
        df: Its degrees of freedom.
        p_value: The chance of a larger statistic if the groups share one curve.
        groups: By group, the `rows`, the `observed` events and those `expected` under one curve.
            The events carry any weights, and those of `rho`.
    """

    statistic: float
    df: int
    p_value: float
    groups: pd.DataFrame

    def _blocks(self) -> list[Block]:
        return logrank_blocks(self._record)


def survival_curve(
    data: Any,
    *,
    time: str,
    event: str | None = None,
    entry: str | None = None,
    upper: str | None = None,
    censored_at: object = None,
    by: str | Sequence[str] | None = None,
    start: float | None = None,
    min_at_risk: int = 1,
    weights: str | None = None,
    weight_type: WeightType = "sampling",
    cluster: str | None = None,
    subject: str | None = None,
    history: str | None = None,
    left_censored: str | None = None,
    right_truncation: str | None = None,
    closed_entry: bool = False,
    event_value: object = None,
    missing: Missing = "raise",
    origin: str | None = None,
    unit: str | None = None,
    date_format: str | None = None,
) -> SurvivalCurve:
    """Estimates survival by the product limit: Kaplan-Meier, allowing for delayed entry.

    With `left_censored` it is the nonparametric maximum-likelihood curve, and with `upper` it is
    Turnbull's. That needs a `start` if rows enter at different times.

    Args:
        data: A pandas or polars frame. Arguments not listed here are as in `aft`.
        by: The column of groups, for a curve each. With a list, a group is a tuple of levels.
        start: Condition on reaching this time: only events from `start` on count.
        min_at_risk: Ignore events with fewer rows than this at risk, as Lai & Ying's taper does.

    Returns:
        The curves, to print, read at any times, or plot.

    Raises:
        DataError: The data or the arguments cannot be used as they are.

    Warns:
        DataWarning: A tiny or empty risk set shapes the rest of a curve.

    Examples:
        >>> df = pd.DataFrame({"t": [2, 3, 5, 7], "died": [1, 0, 1, 0]})
        >>> survival_curve(df, time="t", event="died").at([2, 5])["survival"].round(3).tolist()
        [0.75, 0.375]
    """
    roles = gathered(Roles, locals())
    return result_of(SurvivalCurve, estimate_curves(data, roles, by, start, min_at_risk))


def logrank_test(
    data: Any,
    *,
    time: str,
    by: str | Sequence[str],
    event: str | None = None,
    entry: str | None = None,
    censored_at: object = None,
    strata: str | Sequence[str] | None = None,
    rho: float = 0,
    weights: str | None = None,
    weight_type: WeightType = "sampling",
    cluster: str | None = None,
    subject: str | None = None,
    history: str | None = None,
    right_truncation: str | None = None,
    closed_entry: bool = False,
    event_value: object = None,
    missing: Missing = "raise",
    origin: str | None = None,
    unit: str | None = None,
    date_format: str | None = None,
) -> LogRankTest:
    """Tests whether the groups in column `by` differ in survival.

    With clusters or unequal sampling weights, the variance is the robust one.

    Args:
        data: A pandas or polars frame. Arguments not listed here are as in `aft`.
        by: The column of groups, or a list. With `subject` it may change: Mantel and Byar's test.
        strata: A column, or a list of them. Groups are compared only within each stratum.
        rho: Weights each event by the pooled survival to this power. 1 is Peto and Peto's test.

    Returns:
        The statistic and its p-value, and each group's observed and expected events.

    Examples:
        >>> import jaxsurv as js
        >>> df = js.datasets.load("channing")
        >>> test = js.logrank_test(df, time="exit", event="died", entry="entry", by="sex")
        >>> round(test.p_value, 2)
        0.06
    """
    return result_of(LogRankTest, compare_groups(data, gathered(Roles, locals()), by, rho))
