"""The results of tests on a fit."""

from dataclasses import dataclass

from jaxsurv.display import Block, Displayed, Heading
from jaxsurv.text import count, number, p_clause, p_value


@dataclass(frozen=True, kw_only=True, repr=False)
class ScoreTest(Displayed):
    """What `AFTFit.score_test` returns: a chi-squared statistic, its degrees of freedom and p."""

    statistic: float
    df: int
    p_value: float

    def _blocks(self) -> list[Block]:
        verdict = (
            f"Chi-squared {number(self.statistic)} on {count(self.df, 'degree')} of freedom, "
            f"{p_clause(self.p_value)}. A small p means that the data reject these slopes."
        )
        return [Heading("Score test"), verdict]


@dataclass(frozen=True, kw_only=True, repr=False)
class GoodnessOfFit(Displayed):
    """What `AFTFit.goodness_of_fit` returns. A small p-value means that the model does not fit.

    Attributes:
        statistic: The distance between the residuals' plain curve and their curves weighted by the
            covariates and by their squares, less what the slopes can remove.
        p_value: Its resampled p-value.
        paper_statistic: Yang's (1997) own statistic, without the squares.
        paper_p_value: Its resampled p-value.
        replicates: How many draws the p-values rest on.
    """

    statistic: float
    p_value: float
    paper_statistic: float
    paper_p_value: float
    replicates: int

    def _blocks(self) -> list[Block]:
        columns = {
            "test": ["with squared covariates", "Yang's own"],
            "statistic": [number(self.statistic), number(self.paper_statistic)],
            "p": [p_value(self.p_value), p_value(self.paper_p_value)],
        }
        meaning = (
            "A small p means that no one set of time ratios fits. The first test is the better at "
            "finding a curved effect, and Yang's at finding a spread that changes with a covariate."
        )
        heading = f"Goodness of fit, from {self.replicates:,} resamples"
        return [Heading(heading), columns, meaning]
