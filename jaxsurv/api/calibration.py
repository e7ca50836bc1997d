"""`calibration`, and its result."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from jaxsurv.analysis.curves.calibration import CalibrationRecord, calibrate
from jaxsurv.api.result import Result, result_of
from jaxsurv.design.roles import Missing, Roles, WeightType
from jaxsurv.options import gathered
from jaxsurv.render.blocks import Block
from jaxsurv.render.curves import calibration_blocks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Calibration(Result[CalibrationRecord]):
    """What `calibration` returns.

    Attributes:
        table: By group, from the lowest predictions up: its `rows`, its `events` by that time, the
            mean `predicted` survival, and the `observed` with its `lower` and `upper` limits.
        warnings: The text of each warning about it.
    """

    table: pd.DataFrame
    warnings: tuple[str, ...]

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draws the observed survival against the predicted, and returns the axes."""
        from jaxsurv.render.figures.evaluation import calibration_plot

        return calibration_plot(self._record, ax)

    def _blocks(self) -> list[Block]:
        return calibration_blocks(self._record)


def calibration(
    data: Any,
    survival: ArrayLike,
    *,
    at: float,
    time: str,
    event: str | None = None,
    entry: str | None = None,
    given: float | None = None,
    groups: int = 5,
    alpha: float = 0.05,
    censored_at: object = None,
    weights: str | None = None,
    weight_type: WeightType = "sampling",
    cluster: str | None = None,
    event_value: object = None,
    missing: Missing = "raise",
    origin: str | None = None,
    unit: str | None = None,
    date_format: str | None = None,
) -> Calibration:
    """Groups rows by any model's predicted survival, and finds each group's product-limit curve.

    Give rows that the model was not fitted to. Those never at risk between `given` and `at` say
    nothing, and are left out.

    Args:
        data: A pandas or polars frame. Arguments not listed here are as in `aft`.
        survival: Each row's predicted chance of outliving `at`, conditional on any `given`.
        at: A time, on the clock of the rows' own.
        given: A time that all predictions take to be outlived. It is needed with `entry`.
        groups: How many groups, of about equal size. Equal predictions stay together.
        alpha: One less the limits' level.

    Returns:
        The table, to print or plot.

    Examples:
        >>> df = pd.DataFrame({"t": [2, 3, 5, 7], "died": [1, 0, 1, 0]})
        >>> found = calibration(df, [0.6, 0.7, 0.8, 0.9], at=4, time="t", event="died", groups=1)
        >>> found.table[["predicted", "observed"]].round(2).to_numpy().tolist()
        [[0.75, 0.75]]
    """
    roles = gathered(Roles, locals())
    return result_of(Calibration, calibrate(data, survival, roles, at, given, groups, alpha))
