"""`compare`: fits side by side, and whether their slopes differ by more than chance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from jaxsurv.checks.wald import units_of, wald
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Floats
from jaxsurv.display import Alert, Block, Displayed, Heading, Table
from jaxsurv.errors import DataError, check_alpha
from jaxsurv.regression.methods import BY_NAME
from jaxsurv.regression.result import AFTFit
from jaxsurv.text import listing, number, p_clause, p_value

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The root of a step function is only fixed to about this share of a standard error. With no
# such floor, two methods that are all but the same would seem to differ.
_ROUGHNESS = 0.1
_DIFFERENCES = ["difference", "difference_se", "p_value"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Displayed):
    """What `compare` returns. Each fit is tested against the first.

    Attributes:
        slopes: By fit and term: `coef` and `se`; then the `difference` from the first fit's slope,
            its `difference_se` and its `p_value`, which are NaN where there is no test.
        tests: For each later fit, the test of all slopes at once: `statistic`, `df` and `p_value`.
            If there can be none, `untested` says why.
    """

    slopes: pd.DataFrame
    tests: pd.DataFrame
    _fits: dict[str, AFTFit]

    def plot(self, *, alpha: float = 0.05, ax: "Axes | None" = None) -> "Axes":
        """A forest plot with a colour for each fit."""
        from jaxsurv.figures.forest import forest

        check_alpha(alpha)
        return forest(self._fits, alpha, ax)

    def _table(self) -> Table:
        terms = list(dict.fromkeys(self.slopes.index.get_level_values("term")))
        columns = {"term": terms}
        for name in self._fits:
            own = pd.DataFrame(self.slopes.loc[name]).reindex(terms)
            columns[f"{name} (s.e.)"] = [
                "-" if np.isnan(coef) else f"{number(coef)} ({number(se, digits=2)})"
                for coef, se in zip(own["coef"], own["se"], strict=True)
            ]
            if own["p_value"].notna().any():
                title = "p of difference" if len(self._fits) == 2 else f"p, {name}"
                columns[title] = [*map(p_value, own["p_value"])]
        return columns

    def _verdict(self, name: str) -> tuple[bool, str]:
        """Whether a fit differs from the first at 5%, and that in words."""
        test: Any = self.tests.loc[name]
        first = next(iter(self._fits))
        pair = f"The slopes of {first} and {name}"
        if test["untested"]:
            return False, f"{pair} cannot be tested against each other: {test['untested']}."
        if test["p_value"] >= 0.05:
            return False, f"{pair} differ by no more than chance ({p_clause(test['p_value'])})."
        ours, theirs = (pd.DataFrame(self.slopes.loc[fit]) for fit in (first, name))
        term = str((theirs["difference"] / theirs["difference_se"]).abs().idxmax())
        values = (number(slopes["coef"][term], digits=3) for slopes in (ours, theirs))
        return True, (
            f"{pair} differ by more than chance ({p_clause(test['p_value'])}), most clearly for "
            f"{term!r}: {' against '.join(values)}. If one time ratio held at all times, every "
            "method would estimate it. Most likely the effect changes over time, and each slope is "
            "a different average of it."
        )

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = [Heading("Slopes side by side"), self._table()]
        if len({fit.transform for fit in self._fits.values()}) > 1:
            scales = (f"{fit.transform} for {name}" for name, fit in self._fits.items())
            blocks.append(Alert(f"The slopes are on different scales: {listing(scales)}."))
        verdicts = map(self._verdict, self.tests.index)
        return blocks + [Alert(text) if differs else text for differs, text in verdicts]


def compare(fits: Sequence[AFTFit] | Mapping[str, AFTFit]) -> Comparison:
    """Sets fits side by side, and tests whether each one's slopes differ from the first's.

    If the model is right, all methods estimate the same slopes. The test takes the error of a
    difference from the rows' influences on both fits, so they must share their rows and terms.

    Args:
        fits: Two or more results of `aft`: a list, or a dict that gives them names.
    """
    named = _named(fits)
    first, *_ = named.values()
    slopes, tests = {}, {}
    for place, (name, fit) in enumerate(named.items()):
        slopes[name] = pd.concat([fit.coef, fit.se], axis=1).reindex(
            columns=["coef", "se", *_DIFFERENCES]
        )
        if not place:
            continue
        statistic, p, obstacle = np.nan, np.nan, _obstacle(first, fit)
        if not obstacle:
            slopes[name][_DIFFERENCES], statistic, p = _differences(first, fit)
        tests[name] = {"statistic": statistic, "df": len(fit.coef), "p_value": p}
        tests[name]["untested"] = obstacle  # type: ignore[assignment]
    return Comparison(
        slopes=pd.concat(slopes, names=["fit"]),
        tests=pd.DataFrame.from_dict(tests, orient="index").rename_axis("fit"),
        _fits=named,
    )


def _named(fits: Any) -> dict[str, AFTFit]:
    given = list(fits.values()) if isinstance(fits, Mapping) else fits
    if not (
        isinstance(given, Sequence) and len(given) > 1 and all(isinstance(f, AFTFit) for f in given)
    ):
        raise DataError("compare takes two or more results of aft, as in compare([fit, other]).")
    known = {kind: name for name, kind in BY_NAME.items()}
    names = [known.get(type(fit.method), type(fit.method).__name__) for fit in given]
    if isinstance(fits, Mapping):
        names = [str(name) for name in fits]
    if len(set(names)) < len(names):
        names = [f"{place}: {name}" for place, name in enumerate(names, 1)]
    return dict(zip(names, given, strict=True))


def _obstacle(first: AFTFit, second: AFTFit) -> str:
    """Why two fits cannot be tested. Empty if they can."""
    if not (first.converged and second.converged):
        return "one of the fits failed"
    if set(first.coef.index) != set(second.coef.index):
        return "their terms differ, so a slope does not mean the same in both"
    if first.transform != second.transform:
        return "their transforms differ"
    a, b = first._model, second._model
    if a is None or b is None:
        return "the test needs the rows, and a saved fit holds none. Fit it again"
    if a.fit.influence is None or b.fit.influence is None:
        return "the test needs each row's influence, for which Ren-Gu has no formula"
    order = first.coef.index.get_indexer(second.coef.index)
    if not (
        _same(a.cohort, b.cohort) and np.array_equal(a.design.matrix[:, order], b.design.matrix)
    ):
        return (
            "their rows differ, or their order, times, entries, weights or clusters. Fit both to "
            "one frame, with the same arguments but for the method"
        )
    if units_of(a.cohort) <= len(order):
        return "there must be more clusters than slopes"
    return ""


def _same(a: Cohort, b: Cohort) -> bool:
    arrays = ("time", "event", "left", "entry", "limit", "weights", "copies", "cluster")
    return all(np.array_equal(getattr(a, name), getattr(b, name)) for name in arrays)


def _differences(first: AFTFit, second: AFTFit) -> tuple[Floats, float, float]:
    """The columns `_DIFFERENCES`, then the joint statistic and its p-value."""
    terms, cohort = second.coef.index, first._with_rows("compare").cohort
    difference = np.asarray(second.coef - first.coef[terms], np.float64)
    ours, theirs = (_by_unit(fit.influence()[terms].to_numpy(), cohort) for fit in (first, second))
    moves, units = theirs - ours, units_of(cohort)
    cov = _at_least(moves.T @ moves * units / (units - 1), _ROUGHNESS**2 * ours.T @ ours)
    # About the number of units if their moves are normal, and far fewer if a few carry a slope.
    copies = cohort.copies[:, None] if cohort.cluster is None else 1
    kurtosis = ((moves**2 / np.diag(cov)) ** 2 / copies).sum(axis=0)
    df = 1 / np.maximum(kurtosis / 3, 1 / (units - 1))
    se = np.sqrt(np.diag(cov))
    p = 2 * special.stdtr(df, -np.abs(difference / se))
    return np.column_stack([difference, se, p]), *wald(difference, cov, df, units)


def _by_unit(influence: Floats, cohort: Cohort) -> Floats:
    """Rows whose sum of squares is the covariance."""
    if cohort.cluster is None:
        return np.asarray(influence / np.sqrt(cohort.copies)[:, None])
    return np.column_stack([np.bincount(cohort.cluster, column) for column in influence.T])


def _at_least(cov: Floats, floor: Floats) -> Floats:
    """Raises a covariance to `floor` in any direction in which it is below."""
    ratios, axes = linalg.eigh(cov, floor)
    back = floor @ axes
    return np.asarray(back * np.maximum(ratios, 1) @ back.T)
