"""Why the data say little about a slope. A cause is named only if the data show it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jaxsurv.analysis.fit.warnings import heavy_rows, is_heavily_tied
from jaxsurv.design.arithmetic import read_arithmetic
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Floats
from jaxsurv.design.formula.matrix import DesignMatrix
from jaxsurv.design.transform import Transform, to_scale
from jaxsurv.options import option, option_with
from jaxsurv.text import count, quoted

_TIED_TO_ENTRY = 0.8  # a correlation
_FLAT = 2.5  # the most by which the later hazard differs from the earlier, as a ratio
_FEW_CLUSTERS = 20
_FEW_EVENTS = 50
_EVENTS_FOR_EACH_SLOPE = 10
_RARE = 15  # events, or clusters, away from a column's usual value


@dataclass(frozen=True)
class Causes:
    """`cohort` is as it was fitted."""

    cohort: Cohort
    design: DesignMatrix
    transform: Transform

    def found(self, suspects: list[str]) -> list[str]:
        """Faults of the data, each with its remedy. A sound cohort has none."""
        found = [*self._heavy_weight(), *self._clock(), *self._few_clusters()]
        return [*found, *self._rare_levels(suspects), *self._few_events(), *self._ties()]

    def explain(self, suspects: list[str]) -> str:
        if found := self.found(suspects):
            return " ".join(found)
        if self.cohort.entry is not None:
            return (
                f"The likely cause is the left truncation at {self.cohort.roles.entry!r}: at such "
                f"slopes, rows that differ are seldom at risk together. {self._from_entry()}"
            )
        return (
            "None of the usual causes applies, so one time ratio may not fit: compare the groups' "
            "own curves, or try another method."
        )

    def _heavy_weight(self) -> Iterator[str]:
        if heavy_rows(self.cohort).any():
            yield f"A heavy weight in {self.cohort.roles.weights!r} leaves other rows little say."

    def _clock(self) -> Iterator[str]:
        cohort, entry = self.cohort, self.cohort.entry
        if cohort.limit is not None:
            yield (
                f"The right truncation at {cohort.roles.right_truncation!r} hides long times, and "
                "how many are hidden cannot be told from those seen. Only later limits would help."
            )
        if entry is None:
            return
        ties = [abs(_correlation(column, entry)) for column in self.design.matrix.T]
        if max(ties) > _TIED_TO_ENTRY:
            yield (
                f"The likely cause is that {self.design.terms[int(np.argmax(ties))]!r} follows the "
                f"entry time {cohort.roles.entry!r} (correlation {max(ties):.2f}): rows that "
                "differ in it are seldom at risk together. The time scale already allows for the "
                f"entry time, so remove the term. Or else: {self._from_entry()}"
            )
        elif self._is_flat(entry):
            yield (
                "The slopes cannot be found on this clock. A slope shifts a row along it, and with "
                f"truncation at {cohort.roles.entry!r} and a nearly constant hazard, one shift "
                f"fits about as well as another. {self._from_entry()}"
            )

    def _is_flat(self, entry: Floats) -> bool:
        """Compares the rates of events before and after the median event, on the model's scale."""
        cohort = self.cohort
        enters, exits = (to_scale(times, self.transform) for times in (entry, cohort.time))
        first, middle = np.quantile(exits[cohort.event], [0, 0.5])
        if np.mean(enters > first) < 0.5:  # most rows are seen from the start
            return False
        periods = [np.clip([enters, exits], *ends) for ends in ((first, middle), (middle, np.inf))]
        early, late = (cohort.weights @ (until - since) for since, until in periods)
        return bool(max(early, late) < _FLAT * min(early, late))

    def _from_entry(self) -> str:
        """The options that make the clock start at each row's entry."""
        roles, frame = self.cohort.roles, self.cohort.frame
        entry, ending = str(roles.entry), f"and no {option('entry')}."
        if roles.origin is not None:
            return f"Count time from entry, with {option_with('origin', entry)} {ending}"
        if self.cohort.clock is not None or getattr(roles, "censored_at", None) is not None:
            return f"Count time from entry, with {entry!r} taken off the times {ending}"

        def operand(text: str) -> str:
            if read_arithmetic(text, [name for name in frame if name != text]):
                return text if text == roles.time else f"({text})"
            return text if re.fullmatch(r"[^\W\d][\w.]*", text) else f"`{text}`"

        time, start = operand(roles.time), re.escape(operand(entry))
        since, added = re.subn(rf"^{start} *\+ *| *\+ *{start}$", "", time, count=1)
        since = since.strip("`") if since.strip("`") in frame else since
        since = since if added else f"{time} - {operand(entry)}"
        return (
            f"Count time from entry, with {option_with('time', since)} {ending} The entry can then "
            "be a covariate."
        )

    def _few_clusters(self) -> Iterator[str]:
        cohort = self.cohort
        if cohort.cluster is not None and cohort.units < _FEW_CLUSTERS:
            yield (
                f"There are few clusters: {cohort.units} in {cohort.roles.cluster!r}. They, and "
                "not the rows, set how much a test can tell."
            )

    def _rare_levels(self, suspects: list[str]) -> Iterator[str]:
        cohort, events = self.cohort, self.cohort.had_event
        for term in suspects:
            column = self.design.matrix[:, self.design.terms.index(term)]
            usual = np.quantile(column, 0.5, method="lower")
            rare = column != usual
            own, unit, total = cohort.copies[rare & events].sum(), "event", cohort.events
            if cohort.cluster is not None and own >= _RARE:
                own, unit, total = len(np.unique(cohort.cluster[rare])), "cluster", cohort.units
            if own < min(_RARE, total / 3):
                yield (
                    f"{term!r} has a rare level: it differs from {quoted(usual)} in only "
                    f"{count(own, unit)}. Merge levels, or remove the term."
                )
                return

    def _few_events(self) -> Iterator[str]:
        events, slopes = self.cohort.events, len(self.design.terms)
        if events < max(_FEW_EVENTS, _EVENTS_FOR_EACH_SLOPE * slopes):
            fewer = " Try fewer terms or merged levels." if slopes > 1 else ""
            yield f"There are few events: {events} for {count(slopes, 'slope')}.{fewer}"

    def _ties(self) -> Iterator[str]:
        if is_heavily_tied(self.cohort):
            yield f"Tied times make the score jump. If they are rounded, use {option('rounded_to')}."


def _correlation(first: Floats, second: Floats) -> float:
    if np.ptp(first) == 0 or np.ptp(second) == 0:
        return 0.0
    return float(np.corrcoef(first / np.ptp(first), second / np.ptp(second))[0, 1])
