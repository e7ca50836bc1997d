"""What the result classes share."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, Generic, TypeVar

from jaxsurv.render.blocks import Block, as_text, filled

Record = TypeVar("Record")


class Displayed:
    """Prints as text in a terminal and as HTML in a notebook."""

    def _blocks(self) -> list[Block]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return filled("notebook.html", {"blocks": self._blocks()})


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Displayed, Generic[Record]):
    """The public face of a record: a subclass's fields are those of the record that users see."""

    _source: Any = field(compare=False)

    @property
    def _record(self) -> Record:
        """With the fields as they are now, so that `dataclasses.replace` works on a result."""
        record: Record = replace(self._source, **_public(self, self))
        return record


Public = TypeVar("Public", bound=Result[Any])


def result_of(kind: type[Public], record: object) -> Public:
    return kind(_source=record, **_public(kind, record))


def record_of(result: Result[Record]) -> Record:
    return result._record


def _public(kind: Any, holder: object) -> dict[str, Any]:
    return {one.name: getattr(holder, one.name) for one in fields(kind) if one.name != "_source"}
