"""What centring, polynomials and splines learn from the rows, in our own layout.

formulaic's layout is private to it, and it silently refits any state that it misses. So each call's
state is kept as named lists of numbers, whose lengths follow from the formula alone.
"""

import ast
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxsurv.errors import DataError
from jaxsurv.io.limits import MOST_BASIS_COLUMNS

Numbers = dict[str, list[float]]

# Each function's arguments after the first, in order, with their defaults.
_SETTINGS: dict[str, dict[str, Any]] = {
    "center": {},
    "scale": {"center": True, "scale": True, "ddof": 1},
    "poly": {"degree": 1, "raw": False},
    "bs": {
        "df": None,
        "knots": None,
        "degree": 3,
        "include_intercept": False,
        "lower_bound": None,
        "upper_bound": None,
        "extrapolation": "raise",
    },
    "cr": {"df": None, "knots": None},
    "ns": {"df": None, "knots": None},
}
_NATURAL = ("cr", "ns")
BASES = ("poly", "bs", *_NATURAL)


@dataclass(frozen=True)
class Call:
    """A call of a function that learns. `key` is its text with aliases, `name` with the user's."""

    key: str
    name: str
    function: str
    settings: dict[str, Any]

    @property
    def width(self) -> int:
        """How many columns it gives."""
        settings = self.settings
        if self.function == "poly":
            return int(settings["degree"])
        if self.function in BASES:
            fixed = settings.get("degree", 1) + bool(settings.get("include_intercept"))
            return int(settings["df"] or len(settings["knots"] or ()) + fixed)
        return 1

    @property
    def lengths(self) -> dict[str, int]:
        settings, width = self.settings, self.width
        match self.function:
            case "poly":
                return {} if settings["raw"] else {"centres": width, "norms": width + 1}
            case "bs":
                inner = width - settings["degree"] - bool(settings["include_intercept"])
                return {"knots": inner + 2}
            case "cr" | "ns":
                return {"knots": width + 1, "means": width + 1}
        return {"centre": 1, "spread": 1}

    def is_valid(self, numbers: Numbers) -> bool:
        if {name: len(values) for name, values in numbers.items()} != self.lengths:
            return False
        knots = np.array(numbers.get("knots", [0, 1]))
        rising = knots[1:] > knots[:-1] if self.function in _NATURAL else knots[1:] >= knots[:-1]
        return bool(
            all(np.isfinite(values).all() for values in numbers.values())
            and rising.all()
            and knots[0] < knots[-1]
            and min(numbers.get("norms", []) + numbers.get("spread", []), default=1) > 0
        )

    def from_formulaic(self, state: dict[str, Any]) -> Numbers:
        found: dict[str, Any] = {}
        if self.function == "poly" and state:
            found["centres"] = [value for _, value in sorted(state["alpha"].items())]
            found["norms"] = [value for _, value in sorted(state["norms2"].items())]
        elif self.function == "bs":
            repeats = self.settings["degree"]
            found["knots"] = state["knots"][repeats : len(state["knots"]) - repeats]
        elif self.function in _NATURAL:
            found = {"knots": state["knots"], "means": state["constraints"]}
        elif self.function != "poly":
            found["centre"] = 0 if state["center"] is None else state["center"]
            found["spread"] = 1 if state["scale"] is None else state["scale"]
        return {name: np.ravel(values).astype(float).tolist() for name, values in found.items()}

    def for_formulaic(self, numbers: Numbers) -> dict[str, Any]:
        if self.function == "poly":
            names = {"centres": "alpha", "norms": "norms2"}
            return {names[name]: dict(enumerate(values)) for name, values in numbers.items()}
        if self.function not in BASES:
            return {"center": numbers["centre"][0], "scale": numbers["spread"][0]}
        knots = numbers["knots"]
        bounds = {"lower_bound": knots[0], "upper_bound": knots[-1]}
        if self.function == "bs":
            return {**bounds, "knots": np.pad(knots, self.settings["degree"], "edge").tolist()}
        return {**bounds, "knots": list(knots), "constraints": np.array([numbers["means"]])}


def learns(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and ast.unparse(node.func) in _SETTINGS


def read_call(node: ast.Call, name: str) -> Call:
    function = ast.unparse(node.func)
    defaults = _SETTINGS[function]
    given = [
        *zip(defaults, node.args[1:], strict=False),
        *((k.arg, k.value) for k in node.keywords),
    ]
    if len(node.args) > len(defaults) + 1 or any(key not in defaults for key, _ in given):
        raise DataError(
            f"In {name!r}, {function} takes only: {', '.join(['a column', *defaults])}."
        )
    settings = dict(defaults)
    for key, written in given:
        try:
            settings[str(key)] = value = ast.literal_eval(written)
        except (ValueError, TypeError):
            value = ...
        if wanted := _unmet_need(str(key), value):
            raise DataError(f"In {name!r}, {key} must be {wanted}, written out plainly.")
    return Call(ast.unparse(node), name, function, settings)


def _unmet_need(setting: str, value: object) -> str | None:
    most = MOST_BASIS_COLUMNS
    if value is None and setting in ("df", "knots", "lower_bound", "upper_bound"):
        return None
    if setting in ("df", "degree"):
        least = int(setting == "df")
        fits = type(value) is int and least <= value <= most
        return None if fits else f"a whole number from {least} to the limit of {most}"
    if setting == "knots":
        numbers = isinstance(value, list) and all(isinstance(v, int | float) for v in value)
        fits = isinstance(value, list) and numbers and len(value) <= most and sorted(value) == value
        return None if fits else f"a rising list of at most {most} numbers"
    if setting == "extrapolation":
        return None if isinstance(value, str) else "a word, such as 'extend'"
    return None if isinstance(value, int | float) else "a number, True or False"
