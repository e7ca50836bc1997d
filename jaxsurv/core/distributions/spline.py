"""Linear-spline estimates of the score `ψ = -f'/f`: Kim & Lai (2000), (2.2) to (2.5)."""

from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxsurv.core.distributions.masses import Masses
from jaxsurv.core.numerics import add_at, epsilon, matmul, safe_divide, take
from jaxsurv.core.shapes import Count, Flag, Rows, Scalar

Tails = Literal["straight", "zero"]
Knots = Float[Array, " knots"]

MOST_KNOTS = 10  # between the two ends
_SIZE = MOST_KNOTS + 2
_MOST_ROWS_IN_ONE_BATCH = 200_000  # beyond, candidates go one by one, to bound memory


class Spline(eqx.Module):
    """A piecewise linear score function. Call it on residuals.

    Attributes:
        knots: Both ends and the knots between them, then +inf in the places left over.
        heights: The score at each knot.
        interior: The number of knots between the ends.
        tails: Beyond the ends the score goes on `"straight"`, or is `"zero"` as printed.
    """

    knots: Knots
    heights: Knots
    interior: Count
    tails: Tails = eqx.field(static=True)

    def __call__(self, residuals: ArrayLike) -> Array:
        return self._value_and_derivative(jnp.asarray(residuals, self.knots.dtype))[0]

    def _value_and_derivative(self, u: Array) -> tuple[Array, Array]:
        piece, along, per_width = self._place(u)
        low = take(self.heights, piece)
        rise = take(self.heights, piece + 1) - low
        return jnp.where(per_width > 0, low + along * rise, 0), rise * per_width

    def _place(self, u: Array) -> tuple[Array, Array, Array]:
        """The piece of each `u`, how far along it, and 1 / width, or 0 where the basis is zero."""
        passed = sum((u >= knot).astype(jnp.int32) for knot in self.knots[1:-1])
        piece = jnp.minimum(passed, self.interior)
        left = take(self.knots, piece)
        width = take(self.knots, piece + 1) - left
        inside = (u >= self.knots[0]) & (u <= self.knots[self.interior + 1])
        per_width = safe_divide(
            jnp.ones_like(u), width, (width > 0) & (inside | (self.tails != "zero"))
        )
        return piece, (u - left) * per_width, per_width


class Candidate(eqx.Module):
    """A fitted spline, with the Fisher information `aᵀA a` and the part of that which is noise."""

    spline: Spline
    information: Scalar
    noise: Scalar
    valid: Flag


def candidates(errors: Masses, tails: Tails, *, also_in_tails: bool = False) -> Candidate:
    """The splines with 0 to `MOST_KNOTS` interior knots at evenly spaced quantiles, as one batch.

    With `also_in_tails`, as many again follow whose knots crowd towards the ends, where the score
    of a heavy-tailed distribution bends.
    """
    counts = jnp.arange(MOST_KNOTS + 1, dtype=jnp.int32)
    even = jnp.minimum(jnp.arange(_SIZE) / (counts[:, None] + 1), 1).astype(errors.cdf.dtype)
    # The last residual can hold much unseen mass, and must not be a knot.
    below_last = jnp.where(errors.cdf < 1, errors.cdf, 0).max()
    levels = 0.05 + even * (jnp.minimum(0.95, below_last - 0.02) - 0.05)
    if also_in_tails:
        in_tails = 0.01 + jnp.sin(jnp.pi / 2 * even) ** 2 * (below_last - 0.02)
        levels, counts = jnp.concatenate([levels, in_tails]), jnp.tile(counts, 2)
    batch = len(counts) if errors.values.size <= _MOST_ROWS_IN_ONE_BATCH else None
    shapes = errors.quantile(levels), counts
    fitted: Candidate = jax.lax.map(
        lambda shape: _fit(errors, shape[0], shape[1], tails), shapes, batch_size=batch
    )
    return fitted


def risk(spline: Spline, values: Rows, mass: Rows) -> Scalar:
    """(2.5): the mean squared error of `spline` under `mass`, less a constant."""
    value, derivative = spline._value_and_derivative(values)
    return jnp.where(mass > 0, mass * (value**2 - 2 * derivative), 0).sum()


def straight_line(errors: Masses, tails: Tails) -> Spline:
    """Buckley and James's score, at the scale that the normal distribution would give it."""
    mean = errors.average()
    deviation = jnp.sqrt(errors.mean((errors.values - mean) ** 2))
    deviation = jnp.where(deviation > 0, deviation, 1)
    # Ends beyond every residual, so that zero tails cut nothing off.
    reach = 4 * jnp.where(errors.outcomes.used, jnp.abs(errors.values - mean), 0).max() + deviation
    ends = jnp.stack([-reach, reach])
    knots = jnp.pad(mean + ends, (0, MOST_KNOTS), constant_values=jnp.inf)
    return Spline(knots, jnp.pad(ends / deviation**2, (0, MOST_KNOTS)), jnp.int32(0), tails)


def _fit(errors: Masses, knots: Knots, interior: Count, tails: Tails) -> Candidate:
    used = jnp.arange(_SIZE) <= interior + 1
    knots = jnp.where(used, knots, jnp.inf)
    spline = Spline(knots, jnp.zeros_like(knots), interior, tails)

    piece, along, per_width = spline._place(errors.values)
    mass = jnp.where(per_width > 0, errors.mass, 0)
    gram = _banded(piece, mass, 1 - along, along) + jnp.diag(~used)
    derivatives = -jnp.diff(add_at(_SIZE, piece, mass * per_width), prepend=0)
    factor = jnp.linalg.cholesky(gram)
    inverse = jax.scipy.linalg.cho_solve((factor, True), jnp.eye(_SIZE, dtype=gram.dtype))
    spline = Spline(knots, matmul(inverse, derivatives), interior, tails)

    # A row's influence on the equation for the heights is B' - B ψ.
    score = spline(errors.values)
    influence = _banded(
        piece, errors.noise, -per_width - (1 - along) * score, per_width - along * score
    )
    noise = (inverse * influence).sum()
    distinct = jnp.all(~used[1:] | (knots[1:] > knots[:-1]))
    regular = jnp.all(jnp.diag(factor) ** 2 > epsilon(gram) ** 0.5 * jnp.diag(gram))
    information = matmul(spline.heights, derivatives)
    return Candidate(spline, information, noise, distinct & regular & (information > 0))


def _banded(piece: Array, weights: Rows, left: Rows, right: Rows) -> Float[Array, "knots knots"]:
    """`Σ weight v vᵀ`, where a row's `v` is `left` and `right` at the two ends of its piece."""

    def total(products: Rows) -> Knots:
        return add_at(_SIZE, piece, jnp.where(weights > 0, weights * products, 0))

    beside = jnp.diag(total(left * right)[:-1], 1)
    return jnp.diag(total(left**2) + jnp.roll(total(right**2), 1)) + beside + beside.T
