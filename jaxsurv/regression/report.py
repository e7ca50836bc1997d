"""The printed report of a fit."""

from collections.abc import Sequence

import pandas as pd

from jaxsurv.text import number, p_value, paragraph, table


def render(
    heading: str, description: str, summary: pd.DataFrame | None, time: str, warnings: Sequence[str]
) -> str:
    blocks = [f"{heading}\n{paragraph(description)}"]
    if summary is None:
        blocks.append("The fit did not converge, so there are no estimates.")
    else:
        blocks += [_estimates(summary), paragraph(_how_to_read(summary, time))]
    blocks += [paragraph(f"Warning: {message}") for message in warnings]
    return "\n\n".join(blocks)


def _estimates(summary: pd.DataFrame) -> str:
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
    return table(columns)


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
