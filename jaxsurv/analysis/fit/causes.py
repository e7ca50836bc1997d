"""Why the data say little about a slope. A cause is named only if the data show it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from jaxsurv.analysis.fit.rounding import is_heavily_tied, rounding_remedy
from jaxsurv.analysis.fit.structure import few_pairs
from jaxsurv.analysis.fit.warnings import heavy_rows
from jaxsurv.design.arithmetic import read_arithmetic
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Floats
from jaxsurv.design.formula.matrix import DesignMatrix
from jaxsurv.design.subjects import by_subject, end_rows
from jaxsurv.design.transform import Transform, to_scale
from jaxsurv.options import option, option_with
from jaxsurv.text import count, quoted

_TIED_TO_ENTRY = 0.8  # a correlation
_PERIODS = 5
_FLAT = 3  # the ratio of the highest period's hazard to the lowest's
_SHORT = 0.6  # the median follow-up, in interquartile ranges of the entries
_CLEAR = 25  # a chi-squared for the periods' hazards, at which their trend is known to a fifth
_FEW_CLUSTERS = 20
_FEW_EVENTS = 50
_FEW_VISITS = 2
_EVENTS_FOR_EACH_SLOPE = 10
_RARE = 15  # events, or clusters, away from a column's usual value


@dataclass(frozen=True)
class Causes:
    """`cohort` is as it was fitted."""

    cohort: Cohort
    design: DesignMatrix
    transform: Transform

    @cached_property
    def _lives(self) -> Cohort:
        """One row a subject, as the start of a later row is no delayed entry."""
        return by_subject(self.cohort)

    def found(self, suspects: list[str]) -> list[str]:
        """Faults of the data, each with its remedy. A sound cohort has none."""
        found = [*self._heavy_weight(), *self._faults_of_the_clock, *self._few_clusters()]
        found += *few_pairs(self.cohort, self.design.matrix), *self.few_visits()
        return [*found, *self._rare_levels(suspects), *self._few_events(), *self._ties()]

    def explain(self, suspects: list[str]) -> str:
        if found := self.found(suspects):
            return " ".join(found)
        if self._lives.entry is not None:
            return (
                f"The likely cause is the left truncation at {self.cohort.roles.entry!r}: at such "
                f"slopes, rows that differ are seldom at risk together. {self._from_entry()}"
            )
        return (
            "None of the usual causes applies, so one time ratio may not fit: compare the groups' "
            "own curves, or try another method."
        )

    def _heavy_weight(self) -> Iterator[str]:
        if heavy_rows(self._lives).any():
            yield f"A heavy weight in {self.cohort.roles.weights!r} leaves other rows little say."

    @cached_property
    def _faults_of_the_clock(self) -> tuple[str, ...]:
        return tuple(self._clock())

    def _clock(self) -> Iterator[str]:
        cohort, entry = self._lives, self._lives.entry
        if cohort.limit is not None:
            yield (
                f"The right truncation at {cohort.roles.right_truncation!r} hides long times, and "
                "how many are hidden cannot be told from those seen. Only later limits would help."
            )
        if entry is None:
            return
        at_entry = self.design.matrix[end_rows(self.cohort)[0]]
        ties = [abs(_correlation(column, entry)) for column in at_entry.T]
        if max(ties) > _TIED_TO_ENTRY:
            yield (
                f"The likely cause is that {self.design.terms[int(np.argmax(ties))]!r} follows the "
                f"entry time {cohort.roles.entry!r} (correlation {max(ties):.2f}): rows that "
                "differ in it are seldom at risk together. The time scale already allows for the "
                f"entry time, so remove the term. Or else: {self._from_entry()}"
            )
        elif self._flat_hazards is not None:
            yield (
                "The slopes cannot be found on this clock. A slope shifts a row along it, and with "
                f"truncation at {cohort.roles.entry!r} and a nearly constant hazard, one shift "
                f"fits about as well as another. {self._from_entry()}"
            )

    @property
    def clock_shows_nothing(self) -> bool:
        """Whether a slope could show only through a trend in the hazard that is itself unclear."""
        hazards = self._flat_hazards
        return hazards is not None and bool(hazards.var() * self.cohort.all_events < _CLEAR)

    @cached_property
    def _flat_hazards(self) -> Floats | None:
        """If follow-up is short and the hazard nearly constant: its log by period, less a constant.

        The periods have equal numbers of events. All is on the model's scale.
        """
        cohort = self._lives
        if cohort.entry is None:
            return None
        spans = to_scale(np.array([cohort.entry, cohort.time]), self.transform)
        edges = np.quantile(spans[1, cohort.had_event], np.linspace(0, 1, _PERIODS + 1))
        enters, exits = spans.clip(edges[0])
        if np.median(exits - enters) >= _SHORT * np.ptp(np.quantile(enters, [0.25, 0.75])):
            return None
        exposure = [cohort.weights @ np.ptp(spans.clip(*ends), 0) for ends in pairwise(edges)]
        return -np.log(exposure) if max(exposure) < _FLAT * min(exposure) else None

    def _from_entry(self) -> str:
        """The options that make the clock start at each row's entry."""
        roles, frame = self.cohort.roles, self.cohort.frame
        if roles.subject is not None:
            return f"Count each subject's times from its first {roles.entry!r}."
        entry, ending = str(roles.entry), f"and no {option('entry')}."
        if roles.origin is not None:
            return f"Count time from entry, with {option_with('origin', entry)} {ending}"
        if self.cohort.clock is not None or roles.censored_at is not None or roles.upper:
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
                f"Column {cohort.roles.cluster!r} has only {count(cohort.units, 'cluster')}, and "
                "few clusters tell little however many rows they have."
            )

    def _rare_levels(self, suspects: list[str]) -> Iterator[str]:
        cohort, events = self.cohort, self.cohort.had_event
        for term in suspects:
            column = self.design.matrix[:, self.design.terms.index(term)]
            usual = np.quantile(column, 0.5, method="lower")
            rare = column != usual
            own, unit, total = cohort.copies[rare & events].sum(), "event", cohort.all_events
            if cohort.cluster is not None and own >= _RARE:
                own, unit, total = len(np.unique(cohort.cluster[rare])), "cluster", cohort.units
            if own < min(_RARE, total / 3):
                yield (
                    f"{term!r} has a rare level: it differs from {quoted(usual)} in only "
                    f"{count(own, unit)}. Merge levels, or remove the term."
                )
                return

    def _few_events(self) -> Iterator[str]:
        events, slopes = self.cohort.all_events, len(self.design.terms)
        if events < max(_FEW_EVENTS, _EVENTS_FOR_EACH_SLOPE * slopes):
            fewer = " Try fewer terms or merged levels." if slopes > 1 else ""
            yield f"There are few events: {events} for {count(slopes, 'slope')}.{fewer}"

    def _ties(self) -> Iterator[str]:
        if self.cohort.left is None and is_heavily_tied(self.cohort):
            yield f"Tied times make the score jump. {rounding_remedy(self.cohort)}"

    def few_visits(self) -> Iterator[str]:
        cohort = self.cohort
        if cohort.left is None:
            return
        ends = np.unique(
            np.concatenate([cohort.time[cohort.had_event], cohort.outlived[cohort.left]])
        )
        if (visits := int((to_scale(ends, self.transform) > -np.inf).sum())) <= _FEW_VISITS:
            yield (
                f"The events' intervals end at only {count(visits, 'time')}, which says too little "
                "of how the times are spread. Model the chance of an event by then instead."
            )


def _correlation(first: Floats, second: Floats) -> float:
    if np.ptp(first) == 0 or np.ptp(second) == 0:
        return 0.0
    return float(np.corrcoef(first / np.ptp(first), second / np.ptp(second))[0, 1])
