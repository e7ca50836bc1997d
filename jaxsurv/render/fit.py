"""The printed report of a fit."""

import math

import pandas as pd

from jaxsurv.analysis.fit.record import FitRecord
from jaxsurv.render.blocks import Block, Heading, Table, warning_blocks
from jaxsurv.text import number, p_value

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
    return [_table(summary), _how_to_read(summary, fit), *_scale(fit), *fit.notes]


def _scale(fit: FitRecord) -> list[Block]:
    if (summary := fit.scale_summary()) is None:
        return []
    meaning = (
        "These slopes are of the log of the errors' scale. A positive one means that times are "
        "more spread out."
    )
    return [Heading("The scale"), _table(summary), meaning]


def _table(summary: pd.DataFrame) -> Table:
    def numbers(column: str) -> list[str]:
        return [number(value) for value in summary[column]]

    def intervals(lower: str, upper: str) -> list[str]:
        return [f"[{a}, {b}]" for a, b in zip(numbers(lower), numbers(upper), strict=True)]

    has_errors = summary["se"].notna().all()
    columns = {"term": list(summary.index), "slope": numbers("coef")}
    if has_errors:
        columns["s.e."] = numbers("se")
        columns["95% interval"] = intervals("lower", "upper")
        columns["p"] = [p_value(value) for value in summary["p_value"]]
    if "time_ratio" in summary:
        columns["time ratio"] = numbers("time_ratio")
        if has_errors:
            columns["ratio's interval"] = intervals("ratio_lower", "ratio_upper")
    return columns


def _how_to_read(summary: pd.DataFrame, fit: FitRecord) -> str:
    term, first, time = str(summary.index[0]), summary.iloc[0], fit.time
    if "time_ratio" in summary:
        change = first["time_ratio"] - 1
        meaning = f"A time ratio multiplies the whole time to the event, from the zero of {time!r}."
        effect = f"{number(100 * abs(change), digits=2)}% {'shorter' if change < 0 else 'longer'}"
    else:
        meaning = f"A slope is added to the time to the event, in the units of {time!r}."
        effect = f"{number(abs(first['coef']))} {'shorter' if first['coef'] < 0 else 'longer'}"
    if fit.scale is not None:
        meaning = "The scale changes, so each slope holds at one quantile: the pivot, below."
        effect += " at the pivot"
    is_level = term.endswith("]") and "[T." in term
    cause = f"{term}, against the reference level," if is_level else f"one more unit of {term}"
    sentences = [
        f"A positive slope means a longer time. {meaning}",
        f"Here {cause} goes with times {effect}, other terms being equal.",
    ]
    if summary["se"].notna().all():
        sentences.append(_KINDS[fit.kind])
        sentences.append(
            "Where a slope's interval includes 0, the data are compatible with no effect."
        )
    unbounded = summary.index[summary[["lower", "upper"]].abs().max(axis=1) == math.inf]
    if len(unbounded):
        sentences.append("An end of inf is one that the data do not bound.")
    if set(unbounded) & set(fit.predictor.spec.basis_terms):
        sentences.append(
            "A spline's own slopes often have one, above all under truncation, because each rests "
            "on a few rows. Judge the spline by the test of its whole term."
        )
    return " ".join(sentences)
