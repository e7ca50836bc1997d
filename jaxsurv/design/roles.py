"""Which column plays which part in a call."""

from dataclasses import dataclass
from typing import Literal, get_args

from jaxsurv.core.outcomes import WeightType
from jaxsurv.design.clock import SECONDS_IN
from jaxsurv.design.dates import check_date_format
from jaxsurv.errors import DataError, check_choice

Missing = Literal["raise", "drop"]

_COLUMN_ROLES = (
    "time", "event", "entry", "left_censored", "right_truncation", "weights", "cluster", "origin"
)  # fmt: skip


@dataclass(frozen=True)
class Roles:
    """Which column plays which part, and how to read them. Names are those of `aft`."""

    time: str
    event: str | None = None
    entry: str | None = None
    left_censored: str | None = None
    right_truncation: str | None = None
    weights: str | None = None
    cluster: str | None = None
    weight_type: WeightType = "sampling"
    closed_entry: bool = False
    event_value: object = None
    missing: Missing = "raise"
    origin: str | None = None
    unit: str | None = None
    date_format: str | None = None

    def __post_init__(self) -> None:
        check_choice("weight_type", self.weight_type, get_args(WeightType))
        check_choice("missing", self.missing, get_args(Missing))
        for role in _COLUMN_ROLES:
            check_column_name(role, getattr(self, role), optional=role != "time")
        if self.entry is not None and self.right_truncation is not None:
            raise DataError(
                f"entry={self.entry!r} and right_truncation={self.right_truncation!r} together are "
                "double truncation, which these methods do not cover. Use one of them."
            )
        if self.left_censored is not None and (limit := self.entry or self.right_truncation):
            raise DataError(
                f"No method here covers left censoring ({self.left_censored!r}) together with "
                f"truncation ({limit!r}). If rows are in the data although their event came before "
                "they were first seen, use left_censored alone. If such rows never reach the data, "
                "use entry alone."
            )
        if self.event is None and self.event_value is not None:
            raise DataError("event_value needs event, the column that holds that code.")
        if self.weights is None and self.weight_type == "frequency":
            raise DataError("weight_type='frequency' needs weights, the column of counts.")
        if self.unit is not None:
            check_choice("unit", self.unit, SECONDS_IN)
        if self.date_format is not None:
            check_date_format(self.date_format)
            if self.origin is None:
                raise DataError("date_format would have no effect unless you also set origin.")
        if self.origin == self.time:
            raise DataError(
                f"origin={self.origin!r} is also the exit, so every time would be zero. Name the "
                "column of dates at which the clock starts."
            )

    @property
    def times(self) -> list[str]:
        return [name for name in (self.time, self.entry, self.right_truncation) if name is not None]

    @property
    def columns(self) -> list[str]:
        return [name for role in _COLUMN_ROLES if (name := getattr(self, role)) is not None]


def check_column_name(role: str, name: object, *, optional: bool) -> None:
    if not isinstance(name, str) and not (optional and name is None):
        raise DataError(f"{role} must be the name of one column, not {type(name).__name__}.")
