"""Joins the rows of one subject, whose covariates change from row to row."""

from functools import partial
from typing import Self

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsurv.core.numerics import add_at, take
from jaxsurv.core.ranks import ordered_within
from jaxsurv.core.shapes import Flag, Indices, Mask, Rows


class Subjects(eqx.Module):
    """Links between a subject's rows, in order of time. A row with none points to itself."""

    previous: Indices
    following: Indices
    last: Indices
    continues: Mask  # whether a row is at risk from the very end of a row that was at risk

    @classmethod
    def of(cls, labels: Indices, y: Rows, entry: Rows, real: Mask, at_risk: Mask) -> Self:
        """Each row that is not `real` is a subject by itself."""
        rows = _row_numbers(y)
        # By their middles, so that a row of no length lies between its neighbours.
        order = ordered_within(labels, jnp.where(real, entry + y, jnp.inf))
        label, real = take(labels, order), take(real, order)
        joined = jnp.append((label[1:] == label[:-1]) & real[1:], False)  # to the next in order
        last = lax.cummin(jnp.where(joined, y.size, rows), reverse=True)
        previous, following, last = (
            add_at(y.size, order, take(order, place))
            for place in (rows - jnp.roll(joined, 1), rows + joined, last)
        )
        continues = (previous != rows) & take(at_risk, previous) & (entry == take(y, previous))
        return cls(previous, following, last, continues)

    @property
    def is_first(self) -> Mask:
        return self.previous == _row_numbers(self.previous)

    @property
    def is_last(self) -> Mask:
        return self.last == _row_numbers(self.last)

    def in_sequence(self, y: Rows, entry: Rows, event: Mask, history: Mask) -> Flag:
        """Whether no rows overlap, any event comes last, and any history first."""
        before_y, before_history = take(y, self.previous), take(history, self.previous)
        follows = self.is_first | ((entry >= before_y) & (before_history | ~history))
        return jnp.all(follows & (~event | (self.is_last & ~history)))

    def share(self, values: Array) -> Flag:
        """Whether each subject has one value."""
        return jnp.all(values == take(values, self.last))

    def totals(self, values: Array) -> Array:
        """Each subject's sum along the last axis, on its last row. Its other rows hold 0."""
        if values.ndim > 1:
            by_column: Array = lax.map(self.totals, values)
            return by_column
        return add_at(values.size, self.last, values)

    def running(self, changes: Rows) -> Rows:
        """The sum so far of a subject's `changes`. No other subject's rounding error enters it.

        A first row has no change, and to skip it saves a pass.
        """
        rows, first = _row_numbers(changes), self.is_first
        previous = jnp.where(take(first, self.previous), rows, self.previous)

        def differences(sums: Rows) -> Rows:
            return sums - jnp.where(previous == rows, 0, take(sums, previous))

        # As the inverse of `differences`, the loop has derivatives in reverse mode too.
        sums: Rows = lax.custom_linear_solve(
            differences,
            changes,
            solve=partial(_sums_along, previous),
            transpose_solve=partial(_sums_along, jnp.where(first, rows, self.following)),
        )
        return sums


def _sums_along(link: Indices, _: object, values: Rows) -> Rows:
    """By pointer jumping: each pass doubles the number of rows that are summed."""
    rows = _row_numbers(link)

    def jump(state: tuple[Rows, Indices]) -> tuple[Rows, Indices]:
        sums, link = state
        onward = take(link, link)
        sums += jnp.where(link == rows, 0, take(sums, link))
        return sums, jnp.where(onward == link, rows, onward)

    sums: Rows = lax.while_loop(lambda state: (state[1] != rows).any(), jump, (values, link))[0]
    return sums


def _row_numbers(like: Array) -> Indices:
    return lax.iota(jnp.int32, like.size)
