"""The spline score, with the rule that chooses its knots."""

from typing import Literal, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from jaxsurv.core.data.outcomes import Outcomes, cluster_numbers, random_order
from jaxsurv.core.data.sample import Sample
from jaxsurv.core.distributions.cross_validation import Criteria, CrossValidation, risks
from jaxsurv.core.distributions.masses import masses
from jaxsurv.core.distributions.smooth_masses import smooth_masses
from jaxsurv.core.distributions.spline import MOST_KNOTS, Spline, Tails
from jaxsurv.core.distributions.spline_fit import Candidate, SplineFamily
from jaxsurv.core.models.linear import pooled_residuals
from jaxsurv.core.numerics import either, nan_unless, safe_divide
from jaxsurv.core.risk.sorted import sorted_cells
from jaxsurv.core.risk.table import Cells
from jaxsurv.core.shapes import Flag, Indices, Scalar
from jaxsurv.core.tracing import compiled, refuse_derivative

Rule = Literal["penalised", "jin", "cv", "imputed-cv", "loo", "other-half"]

FEWEST_EVENTS = 20

_exact = refuse_derivative(
    "The exact spline score jumps as the residuals change places. Differentiate "
    "core.spline_score(..., smooth=True)."
)
_cut_off = refuse_derivative(
    "A spline with zero tails jumps as a row passes its ends. Differentiate "
    "core.spline_score(..., smooth=True) or core.fit(..., smooth=True) with straight tails."
)


class SplineScore(eqx.Module):
    """The chosen spline. Call it on residuals for the estimate of `-f'/f`.

    Attributes:
        spline: Its `knots`, `heights` and number of `interior` knots.
        fallback: True if there were too few events, or no spline could be fitted. The score is
            then the straight line of Buckley and James.
        optimism: The share of the spline's information that its knots owe to noise.
    """

    spline: Spline
    fallback: Flag
    optimism: Scalar

    def __call__(self, residuals: ArrayLike) -> Array:
        return self.spline(residuals)


class KnotRule(eqx.Module):
    """How to choose the spline. `AdaptiveM` describes the settings."""

    knots: Rule | int = eqx.field(static=True, default="penalised", kw_only=True)
    folds: int = eqx.field(static=True, default=4, kw_only=True)
    tails: Tails = eqx.field(static=True, default="straight", kw_only=True)
    degree: Literal[1, 3] | None = eqx.field(static=True, default=None, kw_only=True)
    most_knots: int | None = eqx.field(static=True, default=None, kw_only=True)

    def __check_init__(self) -> None:
        if self.knots not in (*get_args(Rule), *range(MOST_KNOTS + 1)):
            raise ValueError(
                f"knots must be one of {get_args(Rule)} or 0 to {MOST_KNOTS}, not {self.knots!r}."
            )
        if not isinstance(self.folds, int) or not 2 <= self.folds <= 100:
            raise ValueError(f"folds must be a whole number from 2 to 100, not {self.folds!r}.")
        if self.tails not in get_args(Tails):
            raise ValueError(f"tails must be 'straight' or 'zero', not {self.tails!r}.")
        if self.degree not in (None, 1, 3):
            raise ValueError(f"degree must be 1 or 3, not {self.degree!r}.")
        if self.most_knots not in (None, *range(MOST_KNOTS + 1)):
            raise ValueError(f"most_knots must be 0 to {MOST_KNOTS}, not {self.most_knots!r}.")
        if self.most_knots is not None and not isinstance(self.knots, str):
            raise ValueError("most_knots limits a rule. With a number of knots, leave it out.")

    @property
    def family(self) -> SplineFamily:
        if self.knots != "penalised":
            return SplineFamily(self.degree or 1, self.tails, ("quantiles",))
        if (self.degree or (3 if self.tails == "straight" else 1)) == 1:
            return SplineFamily(1, self.tails, ("quantiles", "tails"))
        return SplineFamily(3, self.tails, ("tails", "even"))

    def choose(
        self,
        cells: Cells,
        residuals: Outcomes,
        order: Indices,
        *,
        other_half: Outcomes | None = None,
        smooth: bool = False,
    ) -> SplineScore:
        """`order` deals the rows into folds. If `smooth`, the chosen knots move with the rows."""
        family, fixed = self.family, lax.stop_gradient(residuals) if smooth else residuals
        errors, counts, events = masses(cells, fixed), family.counts, fixed.event_count
        fitted = family.candidates(errors)
        validation = CrossValidation(family, cells, errors, order)
        criteria = self._criteria(validation, fitted, lax.stop_gradient(other_half))
        criteria = jnp.where(fitted.valid & (counts <= self._cap(events)), criteria, jnp.inf)
        best = jnp.argmin(criteria)
        fallback = ~jnp.isfinite(criteria[best]) | (events < FEWEST_EVENTS)

        if smooth:
            errors = smooth_masses(_cut_off(residuals) if self.tails == "zero" else residuals)
            # A fit that is not used must still be finite, or its derivative spoils the line's.
            best = jnp.where(fallback, 0, best)
            chosen = family.fit(errors, family.knots(errors)[best], counts[best])
            fallback |= ~chosen.valid
        else:
            chosen = jax.tree.map(lambda batch: batch[best], fitted)
        line = family.straight_line(errors)
        spline = either(jnp.asarray(fallback), line, chosen.spline)
        # With no knots the noise only shifts and scales the score, which changes no slope.
        optimism = safe_divide(chosen.noise, chosen.information, ~fallback & (counts[best] > 0))
        return SplineScore(spline, fallback, optimism)

    def _cap(self, events: Scalar) -> Scalar | int:
        """By default 5 for 150 events, and 10 for 1,500."""
        if not isinstance(self.knots, str):
            return self.knots
        return jnp.round(0.92 * jnp.cbrt(events)) if self.most_knots is None else self.most_knots

    def _criteria(
        self, validation: CrossValidation, fitted: Candidate, other_half: Outcomes | None
    ) -> Criteria:
        counts, errors = self.family.counts, validation.errors
        match self.knots:
            case "penalised":
                return jnp.log(errors.outcomes.event_count) * fitted.noise - fitted.information
            case "cv" | "imputed-cv":
                return validation.by_fold(self.folds, imputed=self.knots != "cv").sum(axis=0)
            case "loo":
                return validation.leave_one_out()
            case "jin":
                return jnp.abs(counts - validation.jin(fitted)).astype(errors.cdf.dtype)
            case "other-half":
                if other_half is None:
                    raise ValueError("knots='other-half' is for AdaptiveM(split=True).")
                return risks(fitted, other_half.y, masses(validation.cells, other_half).mass)
        return jnp.where(counts == self.knots, 0, jnp.inf)


@compiled("knots", "folds", "tails", "degree", "most_knots", "smooth")
def spline_score(
    coef: ArrayLike,
    sample: Sample,
    *,
    knots: Rule | int = "penalised",
    folds: int = 4,
    tails: Tails = "straight",
    degree: Literal[1, 3] | None = None,
    most_knots: int | None = None,
    smooth: bool = False,
    key: PRNGKeyArray | None = None,
) -> SplineScore:
    """Returns the spline estimate for the residuals `y - x @ coef`. Settings are `AdaptiveM`'s.

    With `smooth` it can be differentiated: the knots move with the rows, but their number stays.
    """
    rule = KnotRule(knots=knots, folds=folds, tails=tails, degree=degree, most_knots=most_knots)
    residuals = pooled_residuals(coef, sample, weightless=smooth)
    if not smooth:
        _exact((residuals.y, residuals.entry))
    order = random_order(key, residuals, cluster_numbers(sample.cluster, residuals))
    score = rule.choose(sorted_cells(lax.stop_gradient(residuals)), residuals, order, smooth=smooth)
    return nan_unless(residuals.seen_events.any(), score, inputs=(coef, sample))
