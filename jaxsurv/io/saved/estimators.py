"""An estimator and its settings as JSON."""

from dataclasses import fields
from typing import Any

import numpy as np

from jaxsurv import core
from jaxsurv.core.estimators.registry import BY_NAME
from jaxsurv.errors import DataError

_KINDS: dict[str, Any] = {
    **BY_NAME,
    "taper": core.Taper,
    "paper-taper": core.PaperTaper,
    "m-taper": core.MTaper,
}


def to_json(value: Any) -> Any:
    for name, kind in _KINDS.items():
        if type(value) is kind:
            return {"name": name, **{f.name: to_json(getattr(value, f.name)) for f in fields(kind)}}
    if value is None or isinstance(value, str):
        return value
    if np.asarray(value).dtype.kind in "biuf":
        return np.asarray(value).item()
    raise DataError(
        f"A fit by {type(value).__name__} cannot be saved: it holds your own function, and a "
        "saved fit holds no code, so that loading one is safe. Use a built-in method, or refit "
        "when you need it."
    )


def from_json(saved: Any) -> Any:
    """Raises a KeyError, TypeError or ValueError if `saved` is not what `to_json` gives."""
    if isinstance(saved, list):
        raise TypeError("a setting is a list")
    if not isinstance(saved, dict):
        return saved
    settings = {name: from_json(value) for name, value in saved.items() if name != "name"}
    return _KINDS[saved["name"]](**settings)
