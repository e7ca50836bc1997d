"""How whole samples are drawn."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from jaxsurv.core.batches import check_count
from jaxsurv.core.data.sample import Sample
from jaxsurv.core.numerics import matmul
from jaxsurv.core.shapes import Count, Scalar, Setting, Vector
from jaxsurv.core.tracing import is_concrete, is_traced
from jaxsurv.simulate.distributions import (
    Conditional,
    Covariates,
    Normal,
    Sampler,
    as_sampler,
    drawn,
    drawn_given,
    numbers,
)
from jaxsurv.simulate.population import Population, Shifts, shifts_for

_MOST_ROUNDS = 1000
_PILOT_ROWS = 2**17  # a share is then good to 0.0014, one standard error
_STANDARD = Normal()


class Design(eqx.Module):
    """The model `y = x @ slopes + error`, and the limits on what is seen, on the model's scale.

    A distribution is any `function(key, shape)` of independent draws. Errors and limits may be
    `Tilted` or `Given` too, to depend on `x`.

    Attributes:
        slopes: The true slopes.
        covariates: A distribution, which is asked for shape `(n, p)`, or else a fixed array.
        errors: The distribution of the errors.
        entry: A row is seen only if its exit, censored or not, is after its entry.
        censoring: The distribution of the right-censoring times.
        left: A row whose event comes by this limit is left censored there. Censoring waits for it.
        follow_up: Whether `censoring` counts from the row's entry or left limit.
        refill: Whether to replace truncated rows until `n` are seen. If not, `n` counts the rows
            before truncation, and the lost ones get weight zero.
        shifts: What `calibrated` has added to the entries or left limits, and to the censoring.
    """

    slopes: Vector
    covariates: Sampler | Covariates
    errors: Sampler | Conditional
    entry: Sampler | Conditional | None
    censoring: Sampler | Conditional | None
    left: Sampler | Conditional | None
    shifts: Shifts
    follow_up: bool = eqx.field(static=True)
    refill: bool = eqx.field(static=True)

    def __init__(
        self,
        slopes: ArrayLike | list[float],
        *,
        covariates: Sampler | ArrayLike = _STANDARD,
        errors: Sampler | Conditional = _STANDARD,
        entry: Sampler | Conditional | None = None,
        censoring: Sampler | Conditional | None = None,
        left: Sampler | Conditional | None = None,
        follow_up: bool = False,
        refill: bool = True,
        shifts: ArrayLike | tuple[float, float] = (0.0, 0.0),
    ) -> None:
        self.slopes = numbers([slopes] if np.ndim(numbers(slopes)) == 0 else slopes)
        is_random = callable(covariates) or isinstance(covariates, Conditional)
        self.covariates = as_sampler(covariates) if is_random else numbers(covariates)
        self.errors, self.entry = as_sampler(errors), as_sampler(entry)
        self.censoring, self.left = as_sampler(censoring), as_sampler(left)
        self.follow_up, self.refill, self.shifts = follow_up, refill, numbers(shifts)

    def __check_init__(self) -> None:
        if self.slopes.ndim != 1 or not self.slopes.size:
            raise ValueError(f"slopes must have shape (p,), not {self.slopes.shape}.")
        if self.entry is not None and self.left is not None:
            raise ValueError("No method takes entry and left together. Give one of them.")
        if self.follow_up and (self.censoring is None or (self.entry is self.left is None)):
            raise ValueError("follow_up needs censoring, and an entry or left to count it from.")
        if isinstance(self.covariates, Conditional):
            raise TypeError("covariates must be a function of a key and a shape, or an array.")
        if not callable(self.covariates):
            shape, p = np.shape(self.covariates), self.slopes.size
            if shape[1:] != (p,) and (len(shape), p) != (1, 1):
                raise ValueError(f"covariates has shape {shape}, but there are {p} slopes.")
            if self.entry is not None and self.refill:
                raise ValueError("Fixed covariates cannot be drawn again: pass refill=False.")

    def sample(self, key: PRNGKeyArray, n: int) -> Sample:
        """`n` rows. Truncated rows are rejected, so the others' distribution is exact.

        If 1,000 `n` draws do not fill the sample it raises `ValueError`. Under `jax.jit` or
        `jax.vmap` it cannot, so every `y` is NaN, and a fit reports `INVALID_INPUT`.
        """
        check_count("n", n)
        if not callable(self.covariates) and len(self.covariates) != n:
            raise ValueError(f"The covariates are fixed at {len(self.covariates)} rows, not {n}.")
        sample: Sample = _sample(self, key, n)
        if not is_traced(sample.y):
            check_filled(sample)
        return sample

    def shares(self) -> dict[str, Scalar]:
        """The share `truncated`, and the shares `censored` and `left_censored` of those seen."""
        shares: dict[str, Scalar] = jax.jit(Population.shares)(_pilot(self), self.shifts)
        return shares

    def calibrated(
        self,
        *,
        truncated: Setting | None = None,
        censored: Setting | None = None,
        left_censored: Setting | None = None,
    ) -> "Design":
        """The same design, with its limits shifted until `shares` meets these targets.

        If no shift does it raises `ValueError`. Under `jax.jit` the design's samples are NaN.
        """
        wanted = {
            "truncated": (truncated, self.entry, "entry"),
            "censored": (censored, self.censoring, "censoring"),
            "left_censored": (left_censored, self.left, "left"),
        }
        targets = {name: share for name, (share, _, _) in wanted.items() if share is not None}
        for name, share in targets.items():
            if wanted[name][1] is None:
                raise ValueError(f"A target for {name} needs {wanted[name][2]}, which it shifts.")
            if is_concrete(share) and not 0 < share < 1:
                raise ValueError(f"{name} must be a share between 0 and 1, not {share}.")
        if not targets:
            raise ValueError("Give a target: truncated, censored or left_censored.")
        shifts = shifts_for(_pilot(self), self.shifts, targets)
        if not is_traced(shifts) and np.isnan(shifts).any():
            raise ValueError(f"No shift of this design's limits gives the shares {targets}.")
        design: Design = eqx.tree_at(lambda design: design.shifts, self, shifts)
        return design

    def _population(self, key: PRNGKeyArray, n: int) -> Population:
        keys, shape = jax.random.split(key, 4), (n, self.slopes.size)
        if callable(self.covariates):
            x = drawn(self.covariates, keys[0], shape)
        else:
            x = jnp.resize(self.covariates, shape)
        life = matmul(x, self.slopes) + drawn_given(self.errors, keys[1], x)
        limits = (self.left if self.entry is None else self.entry), self.censoring
        lower, upper = (
            None if limit is None else drawn_given(limit, own, x)
            for limit, own in zip(limits, keys[2:], strict=True)
        )
        return Population(x, life, lower, upper, self.entry is not None, self.follow_up)


def check_filled(sample: Sample) -> None:
    if any(np.isnan(column).any() for column in jax.tree.leaves(sample)):
        raise ValueError(
            f"The design cannot fill the sample: under 1 row in {_MOST_ROUNDS:,} outlives its "
            "entry, or a distribution gives NaN. design.shares() gives the share truncated, and "
            "design.calibrated(truncated=...) lowers it."
        )


@jax.jit
def _pilot(design: Design) -> Population:
    # One fixed key, so that a calibrated design is the same in every run.
    return design._population(jax.random.key(0), _PILOT_ROWS)


@partial(jax.jit, static_argnames="n")
def _sample(design: Design, key: PRNGKeyArray, n: int) -> Sample:
    # Other branches of the key are left for whoever fits the sample.
    key = jax.random.fold_in(key, 0)

    def candidates(number: Count) -> tuple[Sample, Array]:
        return design._population(jax.random.fold_in(key, number), n).observed(design.shifts)

    none = jnp.int32(0)
    if design.entry is None:
        return candidates(none)[0]
    if not design.refill:
        rows, seen = candidates(none)
        return Sample(rows.x, rows.y, rows.event, entry=rows.entry, weights=seen.astype(float))

    State = tuple[Sample, Count, Count]

    def add(state: State) -> State:
        kept, count, rounds = state
        rows, seen = candidates(rounds)
        passed = count + jnp.cumsum(seen, dtype=jnp.int32)
        place = jnp.where(seen, passed - 1, n)
        kept = jax.tree.map(lambda old, new: old.at[place].set(new, mode="drop"), kept, rows)
        return kept, passed[-1], rounds + 1

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(candidates, none)[0])
    kept, count, _ = lax.while_loop(
        lambda state: (state[1] < n) & (state[2] < _MOST_ROUNDS), add, (blank, none, none)
    )
    return Sample(kept.x, jnp.where(count >= n, kept.y, jnp.nan), kept.event, entry=kept.entry)
