"""What a fit returns, with its t intervals. JAX has no quantiles of Student's t."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import betainc, ndtri
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxsurv.core.models.base import Pivot
from jaxsurv.core.shapes import Count, Flag, Matrix, Scalar, Vector
from jaxsurv.core.solver.status import Status
from jaxsurv.core.tracing import refuse_derivative

_SERIES_FROM = 50.0  # degrees of freedom; beyond, betainc loses digits in 32 bits

_quantile = refuse_derivative(
    "A t interval has no derivative in its level or its degrees of freedom. Differentiate the "
    "coef of core.fit(..., smooth=True) instead."
)


class Fit(eqx.Module):
    """The result of `fit`. If it failed, its estimates are NaN and `status` says why.

    Attributes:
        coef: The slopes. A positive one means a longer life.
        intercept: For an M-estimator, the centre of the errors that can be seen. None for ranks.
        unseen_tail: With an intercept, the mass beyond the last residual, which it puts there.
        early_collapse: With an intercept, whether it skipped events that emptied an early risk set.
        cov: The slopes' sandwich covariance, or None if it was not asked for.
        df: The degrees of freedom of each slope's t interval, or None likewise.
        status: The value of a `Status`.
        suspect: The slopes that a status other than `ROOT` points to, if it points to any.
        steps: Newton steps and exact steps together.
        fallback: Whether an adaptive method had too little data, and used a simpler score.
        pilot: The slopes at which the method last learnt its scale or score. With `split=True`
            there is a row of them for each half.
        influence: If asked for, how far each row moves each slope, to first order. A subject's
            whole influence is on its last row.
        linear: False after a `Model` of your own.
        joint_cov: With an intercept and a `cov`, the covariance of the intercept and the slopes,
            in that order: (4.37) of Lai & Ying (1994).
        intercept_df: The degrees of freedom of the intercept's t interval, or None likewise.
        pivot: After `LocationScale`, the `centre`, `spread` and `mean` that define its model.
    """

    coef: Vector
    intercept: Scalar | None
    unseen_tail: Scalar | None
    early_collapse: Flag | None
    cov: Matrix | None
    df: Vector | None
    status: Count
    suspect: Bool[Array, " p"]
    steps: Count
    fallback: Flag
    pilot: Vector | Float[Array, "2 p"]
    influence: Float[Array, "n p"] | None
    linear: bool = eqx.field(static=True, default=True, kw_only=True)
    joint_cov: Float[Array, "p+1 p+1"] | None = eqx.field(default=None, kw_only=True)
    intercept_df: Scalar | None = eqx.field(default=None, kw_only=True)
    pivot: Pivot | None = eqx.field(default=None, kw_only=True)

    @property
    def converged(self) -> Flag:
        return self.status <= Status.WEAK_ROOT.value

    @property
    def se(self) -> Vector | None:
        return None if self.cov is None else self.cov.diagonal(axis1=-2, axis2=-1) ** 0.5

    @property
    def intercept_se(self) -> Scalar | None:
        return None if self.joint_cov is None else self.joint_cov[..., 0, 0] ** 0.5

    def intercept_interval(self, *, alpha: float = 0.05) -> Float[Array, " 2"]:
        """The lower and upper end of the intercept's t interval, at level `1 - alpha`."""
        if self.intercept is None or self.intercept_se is None or self.intercept_df is None:
            raise ValueError("This needs an M-estimator's fit, made with variance=True.")
        return _interval(self.intercept, self.intercept_se, self.intercept_df, alpha)

    def conf_int(self, *, alpha: float = 0.05) -> Float[Array, "p 2"]:
        """The lower and upper end of each slope's t interval, at level `1 - alpha`."""
        if self.se is None or self.df is None:
            raise ValueError("Intervals need a fit made with variance=True.")
        return _interval(self.coef, self.se, self.df, alpha)


def _interval(estimate: Array, se: Array, df: Array, alpha: float) -> Array:
    margin = critical_value(*_quantile((alpha, df))) * se
    return jnp.stack([estimate - margin, estimate + margin], axis=-1)


@jax.jit
def critical_value(alpha: ArrayLike, df: Array) -> Array:
    """The `t` with `P(|T| > t) = alpha`, for any real `df` of 1 or more."""
    alpha = jnp.asarray(alpha, df.dtype)
    few = jnp.minimum(df, _SERIES_FROM)

    def halve(_: int, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bounds
        middle = (low + high) / 2
        short = betainc(few / 2, 0.5, few / (few + jnp.exp(2 * middle))) > alpha
        return jnp.where(short, middle, low), jnp.where(short, high, middle)

    bound = jnp.full_like(few, 30.0)
    log_t, _ = lax.fori_loop(0, 48, halve, (-bound, bound))

    # Fisher's expansion about the normal quantile.
    z = -ndtri(alpha / 2)
    first = (z**3 + z) / 4
    second = (5 * z**5 + 16 * z**3 + 3 * z) / 96
    third = (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384
    series = z + (first + (second + third / df) / df) / df
    value = jnp.where(df < _SERIES_FROM, jnp.exp(log_t), series)
    return jnp.where((alpha > 0) & (alpha < 1), value, jnp.nan)
