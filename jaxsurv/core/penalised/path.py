"""Penalised Gehan fits, from the penalty that keeps every slope at zero downwards."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxsurv.core.data.sample import Sample, unpack
from jaxsurv.core.numerics import nan_unless
from jaxsurv.core.penalised.descent import Penalties, Top
from jaxsurv.core.penalised.loss import WideLoss, among_all_rows
from jaxsurv.core.shapes import Setting
from jaxsurv.core.tracing import compiled, is_concrete, refuse_derivative

_not_differentiable = refuse_derivative(
    "A penalised path has no derivative. Add a penalty of your own to losses.gehan, or "
    "differentiate core.fit(..., smooth=True)."
)


class PenalisedPath(eqx.Module):
    """What `penalised_path` returns.

    Attributes:
        penalties: Those given, in their own order, or else 42 in falling order.
        coef: The slopes at each, in the columns' own units. NaN where there is no fit.
        converged: Which penalties have a fit. Those beyond the path's end have none.
    """

    penalties: Penalties
    coef: Float[Array, "penalties p"]
    converged: Bool[Array, " penalties"]


def column_numbers(columns: Any) -> tuple[int, ...]:
    numbers = np.atleast_1d(columns)
    if numbers.size and (numbers.ndim > 1 or numbers.dtype.kind not in "iu"):
        raise ValueError(
            f"unpenalised must list the numbers of columns, from 0, not {columns!r}. For a mask, "
            "give numpy.flatnonzero(mask)."
        )
    return tuple(np.unique(numbers).tolist())


def checked_l1_ratio(l1_ratio: Any) -> Any:
    if is_concrete(l1_ratio) and not 0 <= l1_ratio <= 1:
        raise ValueError(
            f"l1_ratio must be from 0, for ridge, to 1, for the lasso, not {l1_ratio}."
        )
    return float(l1_ratio) if is_concrete(l1_ratio) else l1_ratio


@compiled("unpenalised", unpenalised=column_numbers, l1_ratio=checked_l1_ratio)
def penalised_path(
    sample: Sample,
    *,
    l1_ratio: Setting = 1.0,
    penalties: ArrayLike | None = None,
    unpenalised: Sequence[int] = (),
) -> PenalisedPath:
    """Minimises `losses.gehan(xᵀβ) + λ [α ‖b‖₁ + (1 - α) ‖b‖² / 2s]` at each penalty `λ`.

    `b` is the slopes times their columns' standard deviations, and `s` is the scale of the
    residuals when `b` is zero. So a penalty has no units. There may be more columns than rows.

    The path ends where many slopes have brought the residuals' scale down to a tenth, or where a
    tenth as many pairs of rows are at risk together. Smaller penalties would interpolate the rows.
    It also ends if a search does not converge.

    Args:
        sample: The rows, with no strata, subjects, intervals or left censoring.
        l1_ratio: `α`: 1 for the lasso, 0 for ridge, and between them for the elastic net.
        penalties: Values of `λ`, zero or more. By default they fall from the least that keeps all
            the slopes at zero to one that hardly matters.
        unpenalised: The numbers of the columns that have no penalty. If the events cannot identify
            their slopes, there is no fit.

    Returns:
        A `PenalisedPath`.

    Examples:
        >>> import jax
        >>> from jaxsurv import core, simulate
        >>> sample = simulate.Design([1.0, -1.0] + [0.0] * 198).sample(jax.random.key(0), 100)
        >>> path = core.penalised_path(sample)
        >>> path.coef.shape, jnp.flatnonzero(path.coef[5]).tolist()
        ((42, 200), [0, 1])
    """
    sample, l1_ratio, penalties = _not_differentiable((sample, l1_ratio, penalties))
    x, outcomes = unpack(sample)
    if not set(unpenalised) <= set(range(len(x))) or len(unpenalised) == len(x):
        raise ValueError(
            f"unpenalised is {list(unpenalised)}, but the columns are numbered 0 to {len(x) - 1}, "
            "and at least one must have a penalty."
        )
    standard = among_all_rows(x, outcomes)
    top = Top.of(WideLoss.of(standard.columns, outcomes, tuple(unpenalised)), l1_ratio)
    wanted = top.penalties() if penalties is None else jnp.atleast_1d(penalties).astype(x.dtype)
    if wanted.ndim > 1 or not wanted.size:
        raise ValueError(f"penalties must be a list of one or more, not of shape {wanted.shape}.")
    slopes, converged, _ = top.descend(wanted)
    return PenalisedPath(wanted, nan_unless(converged[:, None], slopes / standard.scale), converged)
