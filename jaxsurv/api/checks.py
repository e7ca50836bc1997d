"""The results of tests, comparisons and checks."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxsurv.analysis.checks.comparison import ComparisonRecord
from jaxsurv.analysis.checks.independence import IndependenceRecord, independence_of_times
from jaxsurv.analysis.checks.run import ChecksRecord
from jaxsurv.api.result import Displayed, Result, result_of
from jaxsurv.design.roles import Missing, Roles, WeightType
from jaxsurv.options import gathered
from jaxsurv.render import checks as render
from jaxsurv.render.blocks import Block

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, repr=False)
class ScoreTest(Displayed):
    """What `AFTFit.score_test` and `AFTFit.distance_test` return.

    Attributes:
        statistic: The score's squared length, in its standard deviations; or the distance.
        df: The number of slopes.
        p_value: A small one means that the data reject the slopes.
        reference: The statistic's distribution, from which the p-value comes.
        title: Which test it is.
    """

    statistic: float
    df: int
    p_value: float
    reference: str = ""
    title: str = "Score test"

    def _blocks(self) -> list[Block]:
        reference = self.reference or f"chi-squared({self.df})"
        return render.score_test_blocks(self.title, self.statistic, reference, self.p_value)


@dataclass(frozen=True, kw_only=True, repr=False)
class GoodnessOfFit(Displayed):
    """What `AFTFit.goodness_of_fit` returns. A small p-value means that the model does not fit.

    Attributes:
        statistic: The distance between the residuals' plain curve and their curves weighted by the
            covariates and by their squares, less what the slopes can remove.
        p_value: Its resampled p-value.
        paper_statistic: Yang's (1997) own: the distance (11) at the fit, with the covariates as
            weights. After minimum distance it has that fit's matrix, measure and end.
        paper_p_value: Its resampled p-value. Both are NaN with strata, subjects or a scale.
        replicates: How many draws the p-values rest on.
    """

    statistic: float
    p_value: float
    paper_statistic: float
    paper_p_value: float
    replicates: int

    def _blocks(self) -> list[Block]:
        statistics, p = (self.statistic, self.paper_statistic), (self.p_value, self.paper_p_value)
        return render.goodness_blocks(statistics, p, self.replicates)


@dataclass(frozen=True, kw_only=True, repr=False)
class IndependenceTest(Result[IndependenceRecord]):
    """A test of quasi-independence. A small p-value means that entry and exit are dependent.

    Attributes:
        tau: The conditional Kendall's tau. It is positive if rows that enter later outlive the
            others at risk; under right truncation, if later limits go with later events.
        se: Its standard error.
        p_value: The two-sided p-value for a tau of 0.
    """

    tau: float
    se: float
    p_value: float

    def _blocks(self) -> list[Block]:
        return render.independence_blocks(self._record)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Result[ComparisonRecord]):
    """What `compare` returns. Each fit is tested against the first.

    Attributes:
        slopes: By fit and term: `coef` and `se`; then the `difference` from the first fit's slope,
            its `difference_se` and its `p_value`, which are NaN where there is no test.
        tests: For each later fit, the test of all slopes at once: `statistic`, `df`, `p_value` and
            the statistic's `reference` distribution. If there can be none, `untested` says why.
    """

    slopes: pd.DataFrame
    tests: pd.DataFrame

    def plot(self, *, alpha: float = 0.05, ax: "Axes | None" = None) -> "Axes":
        """Draws a forest plot with a colour for each fit, and returns its axes."""
        from jaxsurv.render.figures.forest import forest

        return forest(self._record.fits, alpha, ax)

    def _blocks(self) -> list[Block]:
        return render.comparison_blocks(self._record)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Checks(Result[ChecksRecord]):
    """What `AFTFit.check` returns. Print it for what each result means and what to try next."""

    @property
    def comparison(self) -> Comparison | None:
        """The fit beside that of a second method. None if there could be none."""
        found = self._record.comparison
        return None if found is None else result_of(Comparison, found)

    def summary(self) -> pd.DataFrame:
        """Returns a frame by check, with its `status`, `p_value` and `message`.

        A status is `"doubt"`, `"passed"`, `"not run"`, or `"note"` for what passes no judgement.
        """
        checks = self._record.checks
        rows = [(check.status, check.p_value, check.message) for check in checks]
        names = pd.Index([check.name for check in checks], name="check")
        return pd.DataFrame(rows, names, ["status", "p_value", "message"])

    def _blocks(self) -> list[Block]:
        return render.checks_blocks(self._record)


def independence_test(
    data: Any,
    *,
    time: str,
    event: str | None = None,
    entry: str | None = None,
    censored_at: object = None,
    right_truncation: str | None = None,
    weights: str | None = None,
    weight_type: WeightType = "sampling",
    cluster: str | None = None,
    closed_entry: bool = False,
    event_value: object = None,
    missing: Missing = "raise",
    origin: str | None = None,
    unit: str | None = None,
    date_format: str | None = None,
) -> IndependenceTest:
    """Tests that entry and exit are quasi-independent, as a survival curve assumes.

    Give `entry` or `right_truncation`. Arguments are as in `aft`. A regression assumes independence
    only given its covariates: for that, use `AFTFit.independence_test`.

    Returns:
        The conditional Kendall's tau, with its standard error and p-value.
    """
    return result_of(IndependenceTest, independence_of_times(data, gathered(Roles, locals())))
