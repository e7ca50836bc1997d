"""A fitted regression, and the tables that follow from it directly."""

from dataclasses import dataclass, field
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from jaxsurv import core
from jaxsurv.analysis.context import FitContext
from jaxsurv.analysis.fit.covariates import Count, Spread, counts_of, spreads_of
from jaxsurv.analysis.fit.distance import distance_intervals
from jaxsurv.analysis.fit.profiles import ScoreProfile
from jaxsurv.analysis.fit.scale import ScaleRecord
from jaxsurv.analysis.prediction.predictor import Predictor
from jaxsurv.analysis.wald import t_margin, t_p_value
from jaxsurv.core.estimators.min_distance.estimator import has_distance
from jaxsurv.design.formula.matrix import of_the_scale
from jaxsurv.design.subjects import end_rows
from jaxsurv.design.transform import Transform, from_scale
from jaxsurv.errors import DataError, check_alpha, check_choice
from jaxsurv.options import option
from jaxsurv.runtime.progress import progress
from jaxsurv.text import suggestion

Kind = Literal["auto", "score", "normal"]
SLOPE_COLUMNS = ["coef", "lower", "upper"]
RATIO_COLUMNS = ["time_ratio", "ratio_lower", "ratio_upper"]


@dataclass(frozen=True, eq=False, kw_only=True)
class FitRecord:
    """`AFTFit` describes the fields up to `replicates`."""

    coef: "pd.Series[float]"
    cov: pd.DataFrame
    df: "pd.Series[float]"
    intercept: float | None
    intercept_se: float | None
    converged: bool
    n: int
    events: int
    method: core.Estimator
    transform: Transform
    warnings: tuple[str, ...]
    replicates: pd.DataFrame | None
    intercept_df: float | None
    context: FitContext | None  # the rows, or None for a fit that was loaded
    predictor: Predictor
    profiles: tuple[ScoreProfile, ...]  # by slope; empty if there are no score intervals
    kind: Kind  # that of the default intervals and p-values
    time: str  # the name of the column of times
    description: str
    notes: tuple[str, ...]  # sentences to print below the table
    anonymous_warnings: tuple[str, ...]  # the warnings as they are saved, naming no row or cluster
    scale: ScaleRecord | None = None
    # What a loaded fit knows of the rows. They are empty if its file did not say.
    saved_spreads: dict[str, Spread] = field(default_factory=dict)
    saved_counts: dict[str, list[Count]] = field(default_factory=dict)
    saved_tests: dict[str, list[float]] = field(default_factory=dict)  # see `curve_p_values`

    @property
    def spreads(self) -> dict[str, Spread]:
        return self.saved_spreads if self.context is None else spreads_of(self.context)

    @property
    def counts(self) -> dict[str, list[Count]]:
        return self.saved_counts if self.context is None else counts_of(self.context)

    @property
    def se(self) -> "pd.Series[float]":
        return pd.Series(np.sqrt(np.diag(self.cov)), self.coef.index, name="se")

    def conf_int(self, alpha: float, kind: str = "auto") -> pd.DataFrame:
        check_alpha(alpha)
        check_choice("kind", kind, (*get_args(Kind), "percentile", "bca", "distance"))
        kind = self.kind if kind == "auto" else kind
        if kind == "score":
            with progress("Inverting the score test"):
                found = [profile.interval(alpha) for profile in self.with_profiles()]
            return pd.DataFrame(found, self.coef.index, ["lower", "upper"])
        if kind == "distance":
            context = self.with_distance("An interval from the distance")
            region = distance_intervals(context, alpha, self.conf_int(alpha, "normal").to_numpy())
            return pd.DataFrame(region, self.coef.index, ["lower", "upper"])
        if kind == "normal":
            return _t_interval(self, alpha)
        if self.replicates is None:
            needed = option("variance", "bootstrap")
            raise DataError(f"Percentile and BCa intervals need a fit made with {needed}.")
        if kind == "bca":
            ends = pd.DataFrame(self._bca(alpha)[: len(self.coef)], self.coef.index)
        else:
            ends = self.replicates.quantile([alpha / 2, 1 - alpha / 2]).T
        return ends.set_axis(["lower", "upper"], axis=1).where(self.se.notna(), axis=0)

    def _bca(self, alpha: float) -> Any:
        context = self.with_rows("A BCa interval")
        assert context.replicates is not None
        if context.fit.influence is None:
            raise DataError(
                f"A BCa interval needs each row's influence, and {self.method.title} has no "
                'formula for that. Use kind="percentile".'
            )
        return context.replicates.bca(np.asarray(context.fit.influence), context.sample, alpha)

    def intercept_interval(self, alpha: float = 0.05) -> tuple[float, float]:
        check_alpha(alpha)
        if self.intercept is None or self.intercept_se is None or self.intercept_df is None:
            raise DataError(
                f"{self.method.title} has no intercept. Use an M-estimator, such as "
                f"{option('method', 'huber')}."
            )
        margin = float(t_margin(self.intercept_se, self.intercept_df, alpha))
        return self.intercept - margin, self.intercept + margin

    def summary(self, alpha: float = 0.05, kind: Kind = "auto") -> pd.DataFrame:
        check_choice("kind", kind, get_args(Kind))
        table = pd.concat([self.coef, self.se, self.df, self.conf_int(alpha, kind)], axis=1)
        if (self.kind if kind == "auto" else kind) == "score":
            table["p_value"] = [profile.p_value for profile in self.with_profiles()]
        else:
            table["p_value"] = t_p_value(self.coef, self.se, self.df)
        return with_ratios(table, self.transform)

    def scale_summary(self, alpha: float = 0.05) -> pd.DataFrame | None:
        if (scale := self.scale) is None:
            return None
        table = pd.concat([scale.coef, scale.se, _t_interval(scale, alpha)], axis=1)
        return table.assign(p_value=t_p_value(scale.coef, scale.se, scale.df))

    def all_slopes(self) -> pd.DataFrame:
        """`coef` and `se`, with any scale's after the fit's own."""
        table = pd.concat([self.coef, self.se], axis=1)
        if (scale := self.scale_summary()) is None:
            return table
        return pd.concat([table, scale[["coef", "se"]].rename(index=of_the_scale)])

    def influence(self) -> pd.DataFrame:
        """By row or subject, on `all_slopes`."""
        context = self.with_rows("influence")
        if context.fit.influence is None:
            others = "The rank and M-estimators have."
            raise DataError(f"{self.method.title} has no formula for influence. {others}")
        cohort, rows = context.cohort, end_rows(context.cohort)[1]
        index = cohort.frame.index
        if cohort.roles.subject is not None:
            index = pd.Index(cohort.frame[cohort.roles.subject].iloc[rows])
        return pd.DataFrame(np.asarray(context.fit.influence)[rows], index, self.all_slopes().index)

    def slope_named(self, term: str | None) -> str:
        """By default, the first."""
        terms: list[str] = list(self.coef.index)
        if term is not None and term not in terms:
            raise DataError(f"The fit has no slope {term!r}. {suggestion(term, terms)}")
        return terms[0] if term is None else term

    def with_estimates(self) -> "FitRecord":
        if not self.converged:
            raise DataError(f"There are no estimates. {self.warnings[-1]}")
        return self

    def with_rows(self, asked: str) -> FitContext:
        if (context := self.with_estimates().context) is None:
            raise DataError(
                f"{asked} needs the rows, and a saved fit holds none. Fit again for it."
            )
        return context

    def with_risk_sets(self, asked: str) -> FitContext:
        """After rounding, that is the fit of spread times."""
        context = self.with_rows(asked)
        if (cohort := context.rounded or context.cohort).left is not None:
            kind = "left" if cohort.lower is None else "interval"
            raise DataError(f"{asked} needs risk sets, which {kind}-censored rows do not have.")
        return context.on_spread_times

    def with_score(self, asked: str) -> FitContext:
        if self.scale is not None:
            raise DataError(
                f"A fit with {option('scale')} has no score test. Use the default intervals."
            )
        if self.method.supports.score:
            if (context := self.with_rows(asked)).solved.tester is not None:
                return context
            self.with_risk_sets(asked)
        raise DataError(f"{self.method.title} has no score test. Use the default conf_int.")

    def with_distance(self, asked: str) -> FitContext:
        if not has_distance(self.method):
            raise DataError(f"{asked} needs a fit made with {option('method', 'min-distance')}.")
        return self.with_rows(asked)

    def with_profiles(self) -> tuple[ScoreProfile, ...]:
        if not self.profiles:
            self.with_score("A score interval")
            raise DataError(f"A score interval needs a fit made with {option('variance', 'auto')}.")
        return self.profiles


def with_ratios(table: pd.DataFrame, transform: Transform) -> pd.DataFrame:
    if transform == "identity":
        return table
    pairs = zip(RATIO_COLUMNS, SLOPE_COLUMNS, strict=True)
    return table.assign(**{k: from_scale(table[v].to_numpy(), transform) for k, v in pairs})


def _t_interval(of: FitRecord | ScaleRecord, alpha: float) -> pd.DataFrame:
    margin = t_margin(of.se, of.df, alpha)
    return pd.DataFrame({"lower": of.coef - margin, "upper": of.coef + margin})
