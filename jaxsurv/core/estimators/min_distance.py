"""The minimum-distance estimator of Yang (1997)."""

from typing import Literal, get_args

import equinox as eqx

from jaxsurv.core.estimators.base import Estimator

Measure = Literal["lebesgue", "estimated"]
Weights = Literal["whitened", "paper"]


class MinDistance(Estimator):
    """Brings the residuals' covariate-weighted product-limit curves nearest to their plain one.

    Attributes:
        measure: What the squared distance is integrated against: `"lebesgue"` is criterion (11),
            and `"estimated"`, the residuals' own law, is (23).
        curve_weights: `"whitened"` ignores the covariates' origins and units. `"paper"` weights the
            rows by the covariates as given, which must not be negative.
    """

    measure: Measure = eqx.field(static=True, default="lebesgue", kw_only=True)
    curve_weights: Weights = eqx.field(static=True, default="whitened", kw_only=True)

    def __check_init__(self) -> None:
        for name, kind in (("measure", Measure), ("curve_weights", Weights)):
            if (value := getattr(self, name)) not in get_args(kind):
                raise ValueError(f"{name} must be one of {get_args(kind)}, not {value!r}.")
