"""The table of what each method supports."""

from jaxsurv.core.estimators.registry import BY_NAME
from jaxsurv.render.blocks import Table

_COLUMNS = {
    "truncation": "truncation",
    "left censoring": "left_censoring",
    "intervals": "intervals",
    "strata": "strata",
    "time-varying": "subjects",
    "scale": "scale",
    "sandwich": "sandwich",
    "score tests": "score",
    "several slopes": "several_slopes",
}


def methods_table() -> Table:
    """With each method's default settings."""
    supports = [kind().supports for kind in BY_NAME.values()]
    table = {"method": list(BY_NAME)}
    for title, name in _COLUMNS.items():
        table[title] = ["yes" if getattr(one, name) else "no" for one in supports]
    table["most rows"] = [f"{one.most_rows:,}" if one.most_rows else "any" for one in supports]
    return table
