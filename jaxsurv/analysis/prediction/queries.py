"""What can be asked of a curve, for rows with given clocks that have `reached` given times.

Each answer has a row for each of those, and is NaN where the curve does not say.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np

from jaxsurv import core
from jaxsurv.analysis.prediction.clocks import Clocks
from jaxsurv.core.distributions.residual_curve import (
    level_at,
    level_reached,
    residual_at,
    steps_passed,
)
from jaxsurv.design.columns import Floats
from jaxsurv.design.transform import Transform, from_scale, to_scale
from jaxsurv.errors import check_choice

Ask = Callable[[core.ResidualCurve, Clocks, Floats], Floats]
Tail = Literal["nan", "flat"]


def with_tail(ask: Ask, tail: Tail) -> Ask:
    """Past its last residual a curve is unknown, unless it is taken to stay `"flat"`."""
    check_choice("tail", tail, get_args(Tail))
    if tail == "nan":
        return ask
    return lambda curve, *rows: ask(replace(curve, end=np.asarray(np.inf)), *rows)


def ending_at_zero(ask: Ask) -> Ask:
    """The other extreme: all who are left have the event just after the last residual."""

    def asked(curve: core.ResidualCurve, clocks: Clocks, reached: Floats) -> Floats:
        last = curve.end + 1e-9 * (1 + abs(curve.end))
        steps: Any = {
            "residuals": np.append(curve.residuals, last),
            "levels": np.append(curve.levels, 0),
        }
        return ask(replace(curve, **steps), clocks, reached)

    return asked


def survival(
    curve: core.ResidualCurve, clocks: Clocks, reached: Floats, *, times: Floats
) -> Floats:
    """`times` are on the model's scale."""
    alive = level_reached(curve, *clocks.located(reached[:, None]))
    return np.asarray(np.minimum(level_at(curve, *clocks.located(times[None])) / alive, 1))


def quantiles(
    curve: core.ResidualCurve, clocks: Clocks, reached: Floats, *, q: Floats, transform: Transform
) -> Floats:
    alive = level_reached(curve, *clocks.located(reached[:, None]))
    return from_scale(clocks.times(residual_at(curve, (1 - q) * alive)), transform)


def restricted_mean(
    curve: core.ResidualCurve,
    clocks: Clocks,
    reached: Floats,
    *,
    horizon: float,
    transform: Transform,
) -> Floats:
    start = clocks.located(reached[:, None])
    end = clocks.located(to_scale(np.full((1, 1), horizon), transform))
    first, last = (steps_passed(curve, *one)[:, 0] for one in (start, end))
    with np.errstate(invalid="ignore", over="ignore"):
        total = clocks.partial_mean(curve, first, last)[:, None] + horizon * level_at(curve, *end)
        return np.asarray(total / level_reached(curve, *start))
