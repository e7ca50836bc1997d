"""Sets any model's predicted survival beside the observed, in groups of similar predictions."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv import core
from jaxsurv.analysis.curves.estimate import group_curves
from jaxsurv.analysis.curves.group import GroupCurve
from jaxsurv.core.data.sample import unpack
from jaxsurv.core.distributions.known_status import known_status
from jaxsurv.core.risk.thin import is_thin
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Floats, column_names, finite_number, with_column
from jaxsurv.design.reading import read_cohort
from jaxsurv.design.roles import Roles
from jaxsurv.design.ties import snap
from jaxsurv.design.transform import padded_sample
from jaxsurv.errors import DataError, check_alpha, warn, whole_number
from jaxsurv.io.limits import MOST_LEVELS
from jaxsurv.runtime.programs import run
from jaxsurv.text import count, name_rows, naming, quoted


@dataclass(frozen=True, eq=False)
class CalibrationRecord:
    table: pd.DataFrame
    warnings: tuple[str, ...]
    at: float
    given: float | None
    alpha: float
    description: str


def calibrate(
    data: Any, survival: Any, roles: Roles, at: Any, given: Any, groups: int, alpha: float
) -> CalibrationRecord:
    check_alpha(alpha)
    groups = whole_number("groups", groups, 1, MOST_LEVELS)
    cohort, chances = _read(data, survival, roles)
    at, given = _window(cohort, at, given)
    inside = cohort.time > given
    inside &= cohort.entry is None or cohort.entry < at
    if not inside.any():
        raise DataError(f"No row is at risk from given to at={quoted(at)}. Choose other times.")
    cohort, chances = cohort.without(~inside, "not at risk between those times"), chances[inside]
    if (bad := ~((chances >= 0) & (chances <= 1))).any():
        raise DataError(
            f"survival is not a chance from 0 to 1 in {name_rows(cohort.frame, bad)}. For NaN "
            'beyond what a fit\'s data show, predict with tail="flat", or choose an earlier time.'
        )
    place = _grouped(chances, cohort.weights, groups)
    parts = {number + 1: place == number for number in range(place.max() + 1)}
    curves = group_curves(
        {number: cohort.subset(rows) for number, rows in parts.items()},
        start=None if given == -np.inf else float(np.nextafter(given, np.inf)),
        min_at_risk=1,
    )
    lines = [
        _line(curves[number], chances[rows], at, given, alpha) for number, rows in parts.items()
    ]
    table = pd.DataFrame(lines, pd.Index([*parts], name="group"))
    warnings = [*_warnings(table, [*curves.values()], at, given)]
    for message in warnings:
        warn(message)
    start = None if given == -np.inf else given
    return CalibrationRecord(
        table, (*cohort.warnings, *warnings), at, start, alpha, cohort.describe()
    )


def _read(data: Any, survival: Any, roles: Roles) -> tuple[Cohort, Floats]:
    """The chances go through with their rows, of which some may be left out."""
    names, chances = column_names(data), np.asarray(survival, float)
    if chances.shape not in ((len(data),), (len(data), 1)):
        raise DataError(
            f"survival has shape {chances.shape}, and must have one chance for each of the "
            f"{count(len(data), 'row')}, at the one time that at names."
        )
    is_labelled = all(isinstance(one, pd.Series | pd.DataFrame) for one in (data, survival))
    if is_labelled and not survival.index.equals(data.index):
        raise DataError(
            "survival and the data label their rows differently. Predict for these very rows, or "
            "if the order is the same, give survival.to_numpy()."
        )
    place = "_" * (1 + max((len(str(name)) for name in names), default=0))
    cohort = read_cohort(with_column(data, place, np.arange(len(data))), roles, covariates=[place])
    return cohort, chances.reshape(-1)[cohort.frame[place]]


def _window(cohort: Cohort, at: Any, given: Any) -> tuple[float, float]:
    if given is None and cohort.entry is not None:
        raise DataError(
            "With entry, calibration needs given: a time by which many rows have entered. The "
            "predictions must be conditional on outliving that same time."
        )
    ends = [finite_number("at", at), -np.inf if given is None else finite_number("given", given)]
    if ends[0] <= ends[1]:
        raise DataError(
            f"at={quoted(at)} must come after given={quoted(given)}, on the same clock."
        )
    known = np.unique(np.append(cohort.time, [] if cohort.entry is None else cohort.entry))
    last, first = snap(np.array(ends), known).tolist()
    return last, first


def _grouped(chances: Floats, weights: Floats, groups: int) -> Any:
    """Numbers from 0, for groups of about equal weight. Equal chances stay together."""
    distinct, place = np.unique(chances, return_inverse=True)
    weight = np.bincount(place, weights, len(distinct))
    middles = (np.cumsum(weight) - weight / 2) / weight.sum()
    return np.unique((groups * middles).astype(int), return_inverse=True)[1][place]


def _line(
    curve: GroupCurve, chances: Floats, at: float, given: float, alpha: float
) -> dict[str, float]:
    rows, weights = curve.cohort, curve.cohort.weights
    sample = padded_sample(rows)
    masses, known = run(_masses, sample, at, given, rows=len(sample.y))
    if rows.entry is not None and known:  # rows that enter late are a selection of the group
        weights = masses[: len(weights)]
    found = curve.at(np.array([at]), alpha).iloc[0]
    observed = found[["survival", "lower", "upper"]].to_numpy(float) * (1 if known else np.nan)
    return {
        "rows": rows.n,
        "events": int(rows.copies @ (rows.event & (rows.time <= at))),
        "predicted": float(np.average(chances, weights=weights)),
        **dict(zip(("observed", "lower", "upper"), observed, strict=True)),
    }


def _masses(sample: core.Sample, at: Any, given: Any) -> tuple[Any, Any]:
    died, alive, known = known_status(unpack(sample)[1], at[None], given)
    return (died + alive)[:, 0], known[0]


def _warnings(
    table: pd.DataFrame, curves: list[GroupCurve], at: float, given: float
) -> Iterator[str]:
    def starts_thin(curve: GroupCurve) -> bool:
        falls = (np.diff(curve.steps.survival, prepend=1) < 0) & (curve.times <= at)
        return bool((falls & is_thin(curve.at_risk(curve.times), 0)).any())

    unknown = table["observed"].isna().to_numpy()
    if unknown.any():
        later = "" if given == -np.inf else ", a later given"
        yield (
            f"In {_named(table, unknown)}, no row is at risk for part of the way to {quoted(at)}, "
            f"so the observed survival is unknown. Try fewer groups{later} or an earlier time."
        )
    if (thin := ~unknown & np.array([*map(starts_thin, curves)])).any():
        yield (
            f"In {_named(table, thin)}, the observed survival rests on an event among very few "
            "rows at risk, although more enter later. Use fewer groups, or a later given."
        )


def _named(table: pd.DataFrame, chosen: Any) -> str:
    return naming("group", table.index[chosen].tolist())
