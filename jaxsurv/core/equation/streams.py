"""What rows bring to their cells, and what follows from the sums.

The sums `T` of the rows' values give coefficients `C(T)`, and a row's score is its values times the
coefficients at its place. So `S = C(T) · Tx`, where `Tx` sums the values times the covariates.
"""

from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.equation.weighting import CellWeights, Marks, TableWeighting
from jaxsurv.core.numerics import add_to, cast_floats, dot, materialised
from jaxsurv.core.risk.binned import Axis, positions
from jaxsurv.core.risk.segments import Segments
from jaxsurv.core.risk.table import Position, RiskTable, Tallies, cumulative
from jaxsurv.core.shapes import Columns, Mask, Rows, Scalar, Vector

Totals = Float[Array, "cells 2 columns"]
"""Sums so far: of what stays in each cell, and of what is shared with the next."""


class Stream(NamedTuple):
    """A value for each row, at its place in a table of `size` cells."""

    position: Position
    values: Rows
    size: int
    scored: bool = False  # whether it has coefficients, and so needs `Tx`

    def empty(self, slopes: int) -> Totals:
        return jnp.zeros((self.size, 2, 1 + slopes * self.scored), jnp.float64)

    def add(self, totals: Totals, x: Columns) -> Totals:
        values, share = self.values[None], jnp.asarray(self.position.share)[:, None]
        if self.scored:
            values *= jnp.concatenate([jnp.ones_like(x[:1]), x])
        # With `stack` here, XLA takes about twice as long over the product below.
        shares = jnp.where(jnp.arange(2) == 0, 1 - share, share)
        return add_to(totals, self.position.cell, shares[:, :, None] * values.T[:, None])


def streams_of(
    weighting: TableWeighting, rows: Outcomes, last: Mask, final: Mask, axis: Axis, size: int
) -> dict[str, Stream]:
    """`last` marks the last residual of all, and `final` each subject's last row."""
    exits, entries = positions(rows, axis, size)
    # Events have a second table of cells to themselves.
    by_outcome = replace(exits, cell=exits.cell + rows.event * jnp.int32(size))
    streams = {"exits": Stream(by_outcome, rows.weights, 2 * size, scored=True)}
    if entries is not None:
        streams["entries"] = Stream(entries, rows.weights, size, scored=True)
    if weighting.counts_rows:
        streams["exit rows"] = Stream(exits, rows.copies, size)
    if weighting.counts_rows and entries is not None:
        streams["entry rows"] = Stream(entries, rows.copies, size)
    if rows.strata is not None:
        streams["subjects"] = Stream(exits, final * rows.weights, size)
    if rows.strata is not None and weighting.counts_rows:
        streams["subject rows"] = Stream(exits, final * rows.copies, size)
    if (marks := weighting.marks(rows)) is not None:
        streams["marks"] = Stream(exits, rows.event_weights * marks, size, scored=True)
        one_cell = Position(jnp.zeros_like(exits.cell), jnp.zeros_like(marks))
        streams["last mark"] = Stream(one_cell, jnp.where(last, marks, 0), 1)
    return streams


class Effects(NamedTuple):
    """By stream, what a unit of value adds to `S`: times its covariates, and through the table."""

    direct: dict[str, Float[Array, " cells"]]
    indirect: dict[str, Float[Array, "p cells"]]

    def of(self, streams: dict[str, Stream], x: Columns) -> Columns:
        """What each row adds to `S`, to first order."""
        found = jnp.zeros_like(x)
        for name, (position, values, *_) in streams.items():
            position = replace(position, cell=materialised(position.cell))
            found += values * jax.vmap(position.read)(self.indirect[name])
            if name in self.direct:
                found += x * (values * position.read(self.direct[name]))
        return found


class Sums(eqx.Module):
    """`T` and `Tx` by stream, in 64 bits. What they give is in the type of `total_rows`."""

    weighting: TableWeighting
    plain: dict[str, Float[Array, " cells"]]
    times_x: dict[str, Float[Array, "cells p"]]
    strata: Segments | None
    total_rows: Scalar

    @classmethod
    def of(
        cls,
        weighting: TableWeighting,
        totals: dict[str, Totals],
        strata: Segments | None,
        total_rows: Scalar,
    ) -> "Sums":
        with jax.enable_x64(True):
            both = {name: t[:, 0] + jnp.roll(t[:, 1], 1, axis=0) for name, t in totals.items()}
            plain = {name: sums[:, 0] for name, sums in both.items()}
            times_x = {name: sums[:, 1:] for name, sums in both.items()}
        return cls(weighting, plain, times_x, strata, total_rows)

    def weighted_table(self) -> tuple[RiskTable, CellWeights]:
        sums, marks = self.plain, None
        with jax.enable_x64(True):
            censored, events = jnp.split(sums["exits"], 2)
            uncounted = jnp.full_like(events, jnp.nan)
            table = Tallies(
                events,
                leaving=censored + events - sums.get("entries", 0),
                leaving_rows=sums.get("exit rows", uncounted) - sums.get("entry rows", 0),
                subjects=sums.get("subjects"),
                subject_rows=sums.get("subject rows", uncounted),
            ).table(self.strata, self.total_rows)
            if "marks" in sums:
                marks = Marks(sums["marks"], sums["last mark"][0])
            table, marks = cast_floats((table, marks), self.total_rows.dtype)
        return table, self.weighting.on_table(table, marks)

    def coefficients(self) -> dict[str, Array]:
        level, increments, factor = self.weighted_table()[1]
        exposure = cumulative(increments, self.strata, binned=True)
        found = {
            "exits": jnp.concatenate([-exposure, (0 if level is None else level) - exposure]),
            "entries": exposure,
            "marks": factor + jnp.zeros_like(exposure),
        }
        return {name: column for name, column in found.items() if name in self.plain}

    def score(self) -> Vector:
        found = self.coefficients()
        with jax.enable_x64(True):
            parts = [dot(c.astype(jnp.float64), self.times_x[name]) for name, c in found.items()]
            return sum(parts[1:], parts[0]).astype(self.total_rows.dtype)

    def effects(self) -> Effects:
        dtype = self.total_rows.dtype
        direct, pull_back = jax.vjp(lambda t: replace(self, plain=t).coefficients(), self.plain)
        with jax.enable_x64(True):
            times_x = cast_floats({name: self.times_x[name] for name in direct}, dtype)
            return Effects(direct, cast_floats(jax.vmap(pull_back, 1)(times_x)[0], dtype))
