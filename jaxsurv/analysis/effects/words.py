"""A slope in plain words, with the values of other columns at which it holds."""

from collections.abc import Mapping
from typing import NamedTuple

from jaxsurv.analysis.fit.covariates import Count
from jaxsurv.design.formula.levels import Level
from jaxsurv.design.formula.matrix import DesignSpec
from jaxsurv.design.formula.terms import Choice, Part, Term
from jaxsurv.text import listing, plain

TIMES = " \N{MULTIPLICATION SIGN} "


class Words(NamedTuple):
    term: str  # "sex", or an interaction's parts
    level: str  # "M", or "per unit"
    reference: str | None  # what a single level is set against
    step: float  # for a number, the rise that its slope is for
    condition: str  # "at age = 70", or empty
    is_interaction: bool
    is_tied: bool  # whether its column cannot move without moving another term


class Wording:
    """`labels` are the names to use, by column or expression."""

    def __init__(
        self,
        spec: DesignSpec,
        counts: Mapping[str, list[Count]],
        labels: Mapping[str, str] | None = None,
    ) -> None:
        self.labels = labels or {}
        self.slopes = {name: own for term in spec.structure for name, own in term.slopes.items()}
        self.pairs: dict[Part, list[Level]] = {
            term.parts[0]: [count.level for count in counts[term.name]]
            for term in spec.structure
            if term.name in counts and term.parts[0].kind == "number"
        }

    def of(self, slope: str) -> Words:
        return self._of(self.slopes[slope])

    def _of(self, choices: tuple[Choice, ...]) -> Words:
        effects = [choice for choice in choices if choice.is_effect]
        fixed = {c.part: c.field for c in choices if not c.is_effect} | self._at_zero(choices)
        conditions = [part.at(value, self._label(part)) for part, value in fixed.items()]
        if tied := self._tied(choices):
            conditions.append(f"with {listing(map(self._label, tied))} held fixed")
        levels = self._levels(effects[0].part) if len(effects) == 1 else ()
        return Words(
            TIMES.join(self._label(choice.part) for choice in effects),
            TIMES.join(map(self._level, effects)),
            plain(levels[0]) if levels else None,
            effects[0].part.unit,
            listing(dict.fromkeys(conditions)),
            len(effects) > 1,
            bool(tied),
        )

    def of_whole(self, term: Term) -> Words:
        """For one line that stands for all of a spline's slopes, at every level of any factor."""
        choices = tuple(Choice(part, None) for part in term.parts)
        words = self._of(choices)
        return words._replace(level=listing(part.kind for part in term.parts if part.is_basis))

    def _label(self, part: Part) -> str:
        return self.labels.get(part.label, part.label)

    def _levels(self, part: Part) -> tuple[Level, ...] | list[Level]:
        return part.levels or self.pairs.get(part) or ((False, True) if part.is_comparison else ())

    def _level(self, choice: Choice) -> str:
        part = choice.part
        if part.is_basis or part.kind == "factor":
            return part.kind if part.is_basis else str(choice.field)
        if levels := self._levels(part):
            return plain(levels[1])
        return "per unit" if part.unit == 1 else f"per {plain(part.unit)}"

    def _at_zero(self, choices: tuple[Choice, ...]) -> dict[Part, Level | None]:
        """A slope holds where the other parts of each interaction that it is in are zero."""
        own = _columns(choices)
        wider = (other for other in self.slopes.values() if own < _columns(other))
        extra = (c for other in wider for c in other if own.isdisjoint(c.part.columns))
        return {choice.part: self._zero(choice.part) for choice in extra if choice.is_effect}

    def _zero(self, part: Part) -> Level | None:
        """As its levels spell it, so that a column of truth values is at False."""
        return next((level for level in self._levels(part) if level == part.zero), part.zero)

    def _tied(self, choices: tuple[Choice, ...]) -> list[Part]:
        """For a term of one part, the others that share a column with it, as x² does with x."""
        if len(choices) > 1:
            return []
        alone = dict.fromkeys(other[0].part for other in self.slopes.values() if len(other) == 1)
        own = choices[0].part
        return [part for part in alone if part != own and set(part.columns) & set(own.columns)]


def _columns(choices: tuple[Choice, ...]) -> set[str]:
    return {name for choice in choices for name in choice.part.columns}
