"""A fitted regression."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from jaxsurv.core.estimators.base import Estimator
from jaxsurv.errors import check_alpha
from jaxsurv.regression import methods, report
from jaxsurv.regression.scale import Transform


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AFTFit:
    """What `aft` returns. Print it for a report. The numbers of a failed fit are all NaN.

    Attributes:
        coef: The slopes, by term. A positive one means a longer time to the event.
        cov: Their covariance.
        df: The degrees of freedom of each slope's t interval.
        intercept: None, because ranks do not determine one.
        converged: Whether the fit found a root.
        n: The rows used. Frequency weights count as that many rows.
        events: The events among them.
        method: The estimator, with its settings.
        transform: The model's scale.
        warnings: The text of each warning about the fit.
    """

    coef: "pd.Series[float]"
    cov: pd.DataFrame
    df: "pd.Series[float]"
    intercept: float | None
    converged: bool
    n: int
    events: int
    method: Estimator
    transform: Transform
    warnings: tuple[str, ...]
    _time: str
    _description: str

    @property
    def se(self) -> "pd.Series[float]":
        """The slopes' standard errors."""
        return pd.Series(np.sqrt(np.diag(self.cov)), self.coef.index, name="se")

    def conf_int(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Each slope's t interval at level `1 - alpha`, as the columns `lower` and `upper`."""
        check_alpha(alpha)
        reach = -special.stdtrit(self.df, alpha / 2) * self.se
        return pd.DataFrame({"lower": self.coef - reach, "upper": self.coef + reach})

    def summary(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """By term: `coef`, `se`, `df`, `lower`, `upper` and the two-sided `p_value`.

        On a log scale, `time_ratio`, `ratio_lower` and `ratio_upper` follow.
        """
        table = pd.concat([self.coef, self.se, self.df, self.conf_int(alpha=alpha)], axis=1)
        table["p_value"] = 2 * special.stdtr(self.df, -(self.coef / self.se).abs())
        if self.transform != "identity":
            base = np.e if self.transform == "log" else 10.0
            ratios = {"time_ratio": "coef", "ratio_lower": "lower", "ratio_upper": "upper"}
            with np.errstate(over="ignore"):
                for ratio, slope in ratios.items():
                    table[ratio] = base ** table[slope].to_numpy()
        return table

    def __repr__(self) -> str:
        outcome = self._time if self.transform == "identity" else f"{self.transform}({self._time})"
        heading = f"{methods.title(self.method)} of {outcome}"
        summary = self.summary() if self.converged else None
        return report.render(heading, self._description, summary, self._time, self.warnings)
