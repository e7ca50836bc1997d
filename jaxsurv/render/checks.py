"""What the tests, the comparison and the checks of a fit print."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxsurv.analysis.checks.comparison import ComparisonRecord
from jaxsurv.analysis.checks.independence import IndependenceRecord
from jaxsurv.analysis.checks.run import ChecksRecord
from jaxsurv.render.blocks import Alert, Block, Heading, Table, frame_table
from jaxsurv.text import listing, number, p_clause, p_value


def score_test_blocks(title: str, statistic: float, reference: str, p: float) -> list[Block]:
    verdict = (
        f"The statistic is {number(statistic)}, against {reference}: {p_clause(p)}. A small p "
        "means that the data reject these slopes."
    )
    return [Heading(title), verdict]


def goodness_blocks(
    statistics: Sequence[float], p: Sequence[float], replicates: int
) -> list[Block]:
    columns = {
        "test": ["with squared covariates", "Yang's own"],
        "statistic": [*map(number, statistics)],
        "p": [*map(p_value, p)],
    }
    meaning = (
        "A small p means that no one set of time ratios fits. The first test is the better at "
        "finding a curved effect, and Yang's at finding a spread that changes with a covariate."
    )
    if np.isnan(statistics[1]) and not np.isnan(statistics[0]):
        columns = {title: cells[:1] for title, cells in columns.items()}
        meaning = "A small p means that the model does not fit. Yang's own test does not apply."
    return [Heading(f"Goodness of fit, from {replicates:,} resamples"), columns, meaning]


def independence_blocks(test: IndependenceRecord) -> list[Block]:
    columns = {
        "of": ["residuals" if test.of_residuals else "times"],
        "conditional tau": [number(test.tau)],
        "s.e.": [number(test.se)],
        "reference": [f"t({number(test.df)})"],
        "p": [p_value(test.p_value)],
    }
    verdict = Alert(test.verdict) if test.p_value < 0.05 else test.verdict
    return [Heading("Test of quasi-independence"), test.description, columns, verdict]


def comparison_blocks(comparison: ComparisonRecord) -> list[Block]:
    blocks: list[Block] = [Heading("Slopes side by side"), _slopes_table(comparison)]
    if len({fit.transform for fit in comparison.fits.values()}) > 1:
        scales = (f"{fit.transform} for {name}" for name, fit in comparison.fits.items())
        blocks.append(Alert(f"The slopes are on different scales: {listing(scales)}."))
    verdicts = map(comparison.verdict, comparison.tests.index)
    return blocks + [Alert(text) if differs else text for differs, text in verdicts]


def _slopes_table(comparison: ComparisonRecord) -> Table:
    terms = list(dict.fromkeys(comparison.slopes.index.get_level_values("term")))
    columns = {"term": terms}
    for name in comparison.fits:
        own = pd.DataFrame(comparison.slopes.loc[name]).reindex(terms)
        columns[f"{name} (s.e.)"] = [
            "-" if np.isnan(coef) else f"{number(coef)} ({number(se, digits=2)})"
            for coef, se in zip(own["coef"], own["se"], strict=True)
        ]
        if own["p_value"].notna().any():
            title = "p of difference" if len(comparison.fits) == 2 else f"p, {name}"
            columns[title] = [*map(p_value, own["p_value"])]
    return columns


def checks_blocks(checks: ChecksRecord) -> list[Block]:
    return [Heading("Checks of the model"), overview(checks), *details(checks)]


def overview(checks: ChecksRecord) -> str | Alert:
    if failed := [check.name for check in checks.checks if check.status == "doubt"]:
        return Alert(f"In doubt: {listing(failed)}. Read the checks before using the slopes.")
    skipped = [check.name for check in checks.checks if check.status == "not run"]
    return (
        "No check raises a doubt. That does not prove the model: with few events, the tests "
        "find only gross faults." + (f" Not run: {listing(skipped)}." if skipped else "")
    )


def details(checks: ChecksRecord) -> list[Block]:
    blocks: list[Block] = []
    for check in sorted(checks.checks, key=lambda check: check.status != "doubt"):
        failed = check.status == "doubt"
        status = "" if check.status == "note" else f": {'DOUBT' if failed else check.status}"
        blocks.append(Heading(check.name.capitalize() + status))
        blocks.append(Alert(check.message) if failed else check.message)
        if isinstance(check.table, ComparisonRecord):
            blocks.append(_slopes_table(check.table))
        elif check.table is not None:
            formats = dict.fromkeys(("p", "non-linear p"), p_value)
            blocks.append(frame_table(check.table, events="{:,}".format, reference=str, **formats))
    return [*blocks, "Each test doubts about one sound model in twenty, by chance alone."]
