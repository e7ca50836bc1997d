"""What the checks of a fit found."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from jaxsurv.checks.comparison import Comparison
from jaxsurv.display import Alert, Block, Displayed, Heading, Table
from jaxsurv.text import listing


@dataclass(frozen=True)
class Finding:
    """A `"note"` passes no judgement."""

    name: str
    status: Literal["doubt", "passed", "note", "not run"]
    message: str
    p_value: float = np.nan
    table: Table | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Checks(Displayed):
    """What `AFTFit.check` returns. Print it for what each result means and what to try next.

    Attributes:
        comparison: The fit beside that of a second method. None if there could be none.
    """

    comparison: Comparison | None
    _findings: tuple[Finding, ...]

    def summary(self) -> pd.DataFrame:
        """By check: its `status`, `p_value` and `message`.

        A status is `"doubt"`, `"passed"`, `"not run"`, or `"note"` for what passes no judgement.
        """
        rows = [(found.status, found.p_value, found.message) for found in self._findings]
        names = pd.Index([found.name for found in self._findings], name="check")
        return pd.DataFrame(rows, names, ["status", "p_value", "message"])

    def _reworded(self, change: Callable[[str], str]) -> "Checks":
        findings = (replace(found, message=change(found.message)) for found in self._findings)
        return replace(self, _findings=tuple(findings))

    def _overview(self) -> str | Alert:
        doubts = [found.name for found in self._findings if found.status == "doubt"]
        if doubts:
            return Alert(f"In doubt: {listing(doubts)}. Read the checks before using the slopes.")
        skipped = [found.name for found in self._findings if found.status == "not run"]
        return (
            "No check raises a doubt. That does not prove the model: with few events, the tests "
            "find only gross faults." + (f" Not run: {listing(skipped)}." if skipped else "")
        )

    def _details(self) -> list[Block]:
        blocks: list[Block] = []
        for found in sorted(self._findings, key=lambda found: found.status != "doubt"):
            doubt = found.status == "doubt"
            status = "" if found.status == "note" else f": {'DOUBT' if doubt else found.status}"
            blocks.append(Heading(found.name.capitalize() + status))
            blocks.append(Alert(found.message) if doubt else found.message)
            if found.table is not None:
                blocks.append(found.table)
        return [*blocks, "Each test doubts about one sound model in twenty, by chance alone."]

    def _blocks(self) -> list[Block]:
        return [Heading("Checks of the model"), self._overview(), *self._details()]
