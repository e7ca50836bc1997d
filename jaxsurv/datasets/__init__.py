"""Public data sets that come with the package. `describe` gives each one's columns and credit."""

from importlib import resources
from typing import TYPE_CHECKING

from jaxsurv.errors import check_choice

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["describe", "load", "names"]


def names() -> list[str]:
    """Returns the names that `load` and the command line accept."""
    files = [item.name for item in resources.files(__name__).iterdir()]
    return sorted(name.removesuffix(".csv") for name in files if name.endswith(".csv"))


def load(name: str) -> "pd.DataFrame":
    """Returns a fresh copy of a data set, with its description in `attrs["description"]`."""
    from jaxsurv.io.tables.files import read_table

    description = describe(name)
    with resources.as_file(resources.files(__name__) / f"{name}.csv") as path:
        frame = read_table(path)
    frame.attrs["description"] = description
    return frame


def describe(name: str) -> str:
    """Returns what a data set holds, where it comes from, and its licence."""
    check_choice("name", name, names())
    return (resources.files(__name__) / f"{name}.txt").read_text(encoding="utf-8")
