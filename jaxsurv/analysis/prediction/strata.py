"""The strata that have a curve: how new rows find theirs, and how all are estimated at once."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv import core
from jaxsurv.analysis.prediction.clocks import Places
from jaxsurv.core.distributions.residual_curve import curve_start, in_forward_time
from jaxsurv.core.inference.predictive import Hazards
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Floats
from jaxsurv.design.formula.levels import Level, Levels, plain_label
from jaxsurv.errors import DataError
from jaxsurv.io.tables.cells import widened
from jaxsurv.text import listing, name_rows, quoted

FEWEST_EVENTS = 10

Label = tuple[Level, ...]  # a value for each of the strata's columns


def labels_of(cohort: Cohort, strata: Places) -> tuple[Label, ...]:
    assert cohort.strata is not None
    columns = (
        map(plain_label, widened(column)) for _, column in cohort.strata.iloc[strata].items()
    )
    return tuple(zip(*columns, strict=True))


def find_strata(frame: pd.DataFrame, known: tuple[Label, ...]) -> Places:
    """Each row's place among the `known`. `frame` has the strata's columns, with none missing."""
    columns = [pd.factorize(widened(frame[name])) for name in frame]
    found, which = np.unique([codes for codes, _ in columns], axis=1, return_inverse=True)
    levels = [Levels(tuple({one[k]: 0 for one in known}), False) for k in range(len(columns))]
    places, which = {label: place for place, label in enumerate(known)}, which.ravel()
    chosen = []
    for number, codes in enumerate(found.T):
        given = tuple(values[code] for (_, values), code in zip(columns, codes, strict=True))
        place = places.get(tuple(map(Levels.match, levels, given)))  # type: ignore[arg-type]
        if place is None:
            raise _no_curve(frame, which == number, given, known)
        chosen.append(place)
    return np.array(chosen)[which]


def _no_curve(frame: pd.DataFrame, rows: Any, given: Label, known: tuple[Label, ...]) -> DataError:
    def shown(label: Label) -> str:
        return quoted(label[0]) if len(label) == 1 else f"({', '.join(map(quoted, label))})"

    names = listing(map(quoted, frame.columns))
    if not known:
        return DataError(
            f"No stratum of {names} has the {FEWEST_EVENTS} events that a curve needs, so this fit "
            "gives time ratios but no predictions. To predict, fit again with larger strata, or "
            "with none."
        )
    return DataError(
        f"There is no curve for the stratum {shown(given)} of {names}, in "
        f"{name_rows(frame, rows)}: the fit never saw it, or it had under {FEWEST_EVENTS} events. "
        f"The strata with a curve are {listing(map(shown, known), most=20)}. Correct or drop "
        "those rows, or fit again with the small strata merged."
    )


@dataclass(frozen=True)
class Stratified:
    """Some strata of a sample, and where each one's curve starts, in the sample's own time."""

    strata: Places
    starts: Floats
    reversed_time: bool

    def only(self, kept: Any) -> "Stratified":
        return replace(self, strata=self.strata[kept], starts=self.starts[kept])

    def levels(self, hazards: Hazards, grids: Floats) -> Floats:
        """Each stratum's curve on its own row of `grids`, in forward time."""
        if self.reversed_time:  # `P(e > u)` is one less the reversed curve just before `-u`
            backwards = np.nextafter(-grids[:, ::-1], -np.inf)
            return 1 - replace(self, reversed_time=False).levels(hazards, backwards)[:, ::-1]
        place = np.searchsorted(self.strata, hazards.stratum).clip(max=len(self.strata) - 1)
        counted = (self.strata[place] == hazards.stratum) & (hazards.hazard > 0)
        counted &= (hazards.residual > self.starts[place]) & (hazards.residual <= grids[place, -1])
        # Complex numbers sort by their real part first, so one search serves all strata.
        points = np.arange(len(grids))[:, None] + 1j * grids
        slots = np.searchsorted(points.ravel(), place[counted] + 1j * hazards.residual[counted])
        factors = np.ones(grids.size)
        np.multiply.at(factors, slots, 1 - hazards.hazard[counted])
        return np.asarray(np.cumprod(factors.reshape(grids.shape), axis=1))


def stratum_curves(
    hazards: Hazards, entries: Floats | None, sample: core.Sample, strata: Places
) -> tuple[Stratified, list[core.ResidualCurve]]:
    """The curves of `strata`, in forward time: each is that of its stratum's residuals alone."""
    real = Hazards(*(column[np.isfinite(hazards.residual)] for column in hazards))
    first = np.full(int(np.max(np.asarray(sample.stratum))) + 1, np.inf)
    np.minimum.at(first, np.asarray(sample.stratum), -np.inf if entries is None else entries)
    starts, curves = [], []
    for stratum, *ends in zip(
        strata, *np.searchsorted(real.stratum, [strata, strata + 1]), strict=True
    ):
        _, time, hazard, rows = (column[slice(*ends)] for column in real)
        starts.append(curve_start(first[stratum], time, rows, hazard))
        levels = np.cumprod(1 - np.where(time > starts[-1], hazard, 0))
        steps: Any = map(np.asarray, (time, levels, starts[-1], time[-1]))
        curve = core.ResidualCurve(*steps)
        curves.append(in_forward_time(curve) if sample.reversed_time else curve)
    return Stratified(strata, np.array(starts), sample.reversed_time), curves
