"""What the command line prints of standardised curves and means."""

import pandas as pd

from jaxsurv.render.blocks import Block, Heading, intervals
from jaxsurv.text import number, plain


def standardised_blocks(frame: pd.DataFrame, column: str, given: str | None) -> list[Block]:
    when = frame.columns[1]
    what = "survival" if when == "time" else "restricted mean"
    first = frame["group"] == frame["group"].iloc[0]
    columns = {
        "group": [f"{column} = {plain(group)}" for group in frame["group"]],
        when: [*map(plain, frame[when])],
        what: [*map(number, frame["estimate"])],
        "95% interval": intervals(frame["lower"], frame["upper"]),
        "difference": [*frame["difference"].map(number).mask(first, "")],
    }
    limits = intervals(frame["difference_lower"], frame["difference_upper"])
    columns["its interval"] = ["" if own else text for own, text in zip(first, limits, strict=True)]
    condition = "" if given is None else f", given {given} is reached"
    return [Heading(f"Standardised {what}{condition}"), columns]
