"""The printed report of a fit."""

import math
from collections.abc import Collection, Iterator
from typing import Any

import pandas as pd

from jaxsurv.analysis.effects.words import Wording, Words
from jaxsurv.analysis.fit.record import RATIO_COLUMNS, SLOPE_COLUMNS, FitRecord
from jaxsurv.options import by_interface
from jaxsurv.render.blocks import Block, Heading, Table, intervals, warning_blocks
from jaxsurv.text import listing, number, p_value, plain

_KINDS = {
    "score": "The intervals and p-values are the score test's.",
    "normal": "The intervals and p-values are normal ones, from the standard errors.",
}


def fit_blocks(fit: FitRecord) -> list[Block]:
    return [Heading(title(fit)), fit.description, *estimates(fit), *warning_blocks(fit.warnings)]


def title(fit: FitRecord) -> str:
    outcome = fit.time if fit.transform == "identity" else f"{fit.transform}({fit.time})"
    return f"{fit.method.title} of {outcome}"


def estimates(fit: FitRecord) -> list[Block]:
    if not fit.converged:
        return ["The fit did not converge, so there are no estimates."]
    summary = fit.summary()
    table = _table(summary, fit.predictor.spec.basis_terms)
    meaning = [_meaning(fit), *example(fit, summary), *_cautions(fit)]
    reading = " ".join([*meaning, *_on_the_intervals(fit, summary)])
    return [table, reading, *_scale(fit), *fit.notes]


def _scale(fit: FitRecord) -> list[Block]:
    if (summary := fit.scale_summary()) is None:
        return []
    sense = (
        "These slopes are of the log of the errors' scale. A positive one means that times are "
        "more spread out."
    )
    return [Heading("The scale"), _table(summary), sense]


def _table(summary: pd.DataFrame, of_curves: Collection[str] = ()) -> Table:
    has_errors = summary["se"].notna().all()
    columns = {"term": list(summary.index), "slope": [*map(number, summary["coef"])]}
    if has_errors:
        columns["s.e."] = [*map(number, summary["se"])]
        columns["95% interval"] = intervals(summary["lower"], summary["upper"])
        columns["p"] = [*map(p_value, summary["p_value"])]
    if "time_ratio" in summary and len(of_curves) < len(summary):
        ratios = {"time ratio": [*map(number, summary["time_ratio"])]}
        if has_errors:
            ratios["ratio's interval"] = intervals(summary["ratio_lower"], summary["ratio_upper"])
        for title, cells in ratios.items():
            columns[title] = [*pd.Series(cells).mask(summary.index.isin(of_curves), "")]
    return columns


def _meaning(fit: FitRecord) -> str:
    if fit.scale is not None:
        text = "The scale changes, so each slope holds at one quantile: the pivot, below."
    elif fit.transform == "identity":
        text = "A slope is added to the time to the event, in its own units."
    else:
        text = "A time ratio multiplies the whole time to the event, from the clock's zero."
    return f"A positive slope means a longer time. {text}"


def example(fit: FitRecord, summary: pd.DataFrame, *, limits: bool = False) -> Iterator[str]:
    """The first slope that can be read alone, if there is one."""
    spec = fit.predictor.spec
    wording = Wording(spec, fit.counts)
    for slope in (slope for slope in spec.terms if slope not in spec.basis_terms):
        if not ((words := wording.of(slope)).is_interaction or words.is_tied):
            yield _in_words(fit, summary.loc[slope], words, limits=limits)
            return


def _in_words(fit: FitRecord, row: Any, words: Words, *, limits: bool) -> str:
    size, name, shown = number(abs(row["coef"])), "difference", SLOPE_COLUMNS
    if "time_ratio" in row:
        size, name = f"{number(100 * abs(row['time_ratio'] - 1), digits=2)}%", "time ratio"
        shown = RATIO_COLUMNS
    effect = f"{size} {'shorter' if row['coef'] < 0 else 'longer'}"
    cause = f"for each rise of {plain(words.step)} in {words.term}"
    if words.reference is not None:
        cause = f"where {words.term} is {words.level} than where it is {words.reference}"
    clauses = [f"Times are {effect} {cause}", words.condition, "at the pivot" * bool(fit.scale)]
    sentence = ", ".join(filter(None, [*clauses, "other terms being equal"]))
    if limits and not math.isnan(row["se"]):
        estimate, lower, upper = map(number, row[shown])
        sentence += f" ({name} {estimate}, 95% interval {lower} to {upper})"
    return f"{sentence}."


def _cautions(fit: FitRecord) -> Iterator[str]:
    spec = fit.predictor.spec
    wording, basis = Wording(spec, fit.counts), spec.basis_terms
    conditions = {
        f"{words.term} {words.condition}": None
        for words in (wording.of(slope) for slope in spec.terms if slope not in basis)
        if words.condition
    }
    if conditions:
        yield f"These slopes hold only as stated: {'; '.join(conditions)}."
    if basis:
        names, how = listing(spec.basis_columns), by_interface("plot_effect", "'jaxsurv effect'")
        yield f"The effect of {names} is a curve, whose own slopes mean little alone: see {how}."


def _on_the_intervals(fit: FitRecord, summary: pd.DataFrame) -> Iterator[str]:
    if summary["se"].notna().all():
        yield _KINDS[fit.kind]
        yield "Where a slope's interval includes 0, the data are compatible with no effect."
    unbounded = summary.index[summary[["lower", "upper"]].abs().max(axis=1) == math.inf]
    if len(unbounded):
        yield "An end of inf is one that the data do not bound."
    if set(unbounded) & set(fit.predictor.spec.basis_terms):
        yield (
            "A spline's own slopes often have one, above all under truncation, because each rests "
            "on a few rows. Judge the spline by the test of its whole term."
        )
