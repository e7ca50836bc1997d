"""Turns the tests of a root into a status."""

from functools import partial

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxsurv.core.numerics import Vector, product
from jaxsurv.core.outcomes import Outcomes
from jaxsurv.core.solver import checks
from jaxsurv.core.solver.basis import Basis
from jaxsurv.core.solver.solve import Search, Solver
from jaxsurv.core.solver.status import Status

Suspects = Bool[Array, " p"]
Finding = tuple[Bool[Array, ""], Status, Suspects]

# Beyond this many rows the two kernels agree so well that the probe need not sort.
_EXACT_PROBE_ROWS = 4096
_PLAIN_DF = 100
_PLAIN_ERROR = 2.5  # in scales over the root of the number of events


def verdict(
    outcomes: Outcomes, basis: Basis, findings: list[Finding]
) -> tuple[Int[Array, ""], Suspects]:
    """The first status that applies, from faults of the data and then the `findings`, weak last."""
    nothing = jnp.zeros_like(basis.unidentified)
    applies, statuses, suspects = zip(
        (~outcomes.valid, Status.INVALID_INPUT, nothing),
        (basis.unidentified.any(), Status.UNIDENTIFIED, basis.unidentified),
        *sorted(findings, key=lambda finding: finding[1] == Status.WEAK_ROOT),
        (basis.dominated.any(), Status.WEAK_ROOT, basis.dominated),
        (jnp.bool(True), Status.ROOT, nothing),
        strict=True,
    )
    first = jnp.argmax(jnp.stack(applies))
    return jnp.array(statuses, jnp.int32)[first], jnp.stack(suspects)[first]


def root_findings(solver: Solver, search: Search) -> list[Finding]:
    equation, basis = search.equation, solver.basis
    binned, coef = search.binned, search.exact.coef
    around = search.inverse_slope, search.sandwich.cov, coef
    spare_sorts = solver.smooth or equation.outcomes.y.size > _EXACT_PROBE_ROWS
    score = partial(equation.score, axis=binned.axis if spare_sorts else None)
    sharpness = lax.cond(
        _is_plain(search, basis, equation.outcomes),
        lambda: jnp.ones_like(coef),
        lambda: checks.sharpness(score, *around),
    )
    unbounded = lax.cond(
        search.exact.converged & (sharpness < checks.CLEAR_FROM).any(),
        lambda: checks.unbounded(equation, binned.axis, *around),
        lambda: jnp.zeros_like(basis.unidentified),
    )
    ran_away = binned.pairs[1] < checks.RUNAWAY_BELOW * search.pairs_at_zero
    weak = unbounded
    if (pilot := search.gehan_root) is not None:
        weak |= checks.strayed(basis, pilot.coef, pilot.axis.scale, search.sandwich.cov, coef)
    return [
        (ran_away, Status.RUNAWAY, checks.largest(coef)),
        (~search.exact.converged, Status.NO_ROOT, checks.flattest_term(binned.slope, basis)),
        *flatness(sharpness, also_weak=weak),
    ]


def _is_plain(search: Search, basis: Basis, outcomes: Outcomes) -> Bool[Array, ""]:
    """Whether the root is beyond doubt without a probe, which costs two scores for each slope.

    Every step shrank the score, none met a jump, many rows carry each slope, and no combination of
    slopes is much less precise than so many events usually make it.
    """
    whiten = jnp.linalg.inv(basis.directions)
    worst = jnp.linalg.eigvalsh(product(whiten.T, product(search.sandwich.cov, whiten)))[-1]
    precise = worst * outcomes.event_count < (_PLAIN_ERROR * search.binned.axis.scale) ** 2
    smooth = search.straight & (search.exact.steps <= 2)
    return jnp.logical_and(precise, smooth & (search.sandwich.df.min() > _PLAIN_DF))


def flatness(sharpness: Vector, *, also_weak: Bool[Array, "..."]) -> list[Finding]:
    flat = ~(sharpness >= checks.FLAT_BELOW)
    weak = (sharpness < checks.WEAK_BELOW) | also_weak
    return [(flat.any(), Status.FLAT, flat), (weak.any(), Status.WEAK_ROOT, weak)]
