"""The printed report of a fit."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxsurv import core
from jaxsurv.core.estimators.m import ScaledMEstimator
from jaxsurv.display import Block, Table
from jaxsurv.regression.model import Model
from jaxsurv.text import number, p_value


def estimates(summary: pd.DataFrame | None, time: str) -> list[Block]:
    if summary is None:
        return ["The fit did not converge, so there are no estimates."]
    return [_table(summary), _how_to_read(summary, time)]


def intercept_note(model: Model) -> Iterator[str]:
    fit, sample = model.fit, model.sample
    if fit.intercept is None or fit.unseen_tail is None or not fit.converged:
        return
    method, replicates = model.method, model.replicates
    score = method.score if isinstance(method, core.RenGu) else method
    centre = "robust centre" if isinstance(score, ScaledMEstimator) else "mean"
    value = number(float(fit.intercept))
    if replicates is not None and replicates.usable and replicates.intercept is not None:
        value += f" (s.e. {number(float(np.nanstd(replicates.intercept, ddof=1)))})"
    note = f"The intercept, {value}, is the {centre} of the errors"
    if sample.reversed_time:
        note += " that are small enough to be seen"
    elif sample.entry is not None and np.isfinite(sample.entry[: len(model.cohort.time)]).all():
        note += " that are large enough to outlive the earliest entry"
    if fit.unseen_tail >= 0.0005 and (sample.left_censored is not None or score is not method):
        note += f". {float(fit.unseen_tail):.1%} of the law lies outside the range seen exactly"
    elif fit.unseen_tail >= 0.0005:
        note += (
            f". {float(fit.unseen_tail):.1%} of their law lies beyond the last residual, unseen, "
            "so the true centre may be higher"
        )
    yield note + "."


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


def _how_to_read(summary: pd.DataFrame, time: str) -> str:
    term, first = str(summary.index[0]), summary.iloc[0]
    if "time_ratio" in summary:
        change = first["time_ratio"] - 1
        meaning = f"A time ratio multiplies the whole time to the event, from the zero of {time!r}."
        effect = f"{number(100 * abs(change), digits=2)}% {'shorter' if change < 0 else 'longer'}"
    else:
        meaning = f"A slope is added to the time to the event, in the units of {time!r}."
        effect = f"{number(abs(first['coef']))} {'shorter' if first['coef'] < 0 else 'longer'}"
    is_level = term.endswith("]") and "[T." in term
    cause = f"{term}, against the reference level," if is_level else f"one more unit of {term}"
    sentences = [
        f"A positive slope means a longer time. {meaning}",
        f"Here {cause} goes with times {effect}, other terms being equal.",
    ]
    if summary["se"].notna().all():
        sentences.append(
            "Where a slope's interval includes 0, the data are compatible with no effect."
        )
    return " ".join(sentences)
