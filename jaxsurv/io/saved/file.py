"""A saved fit's file: its format, version and checksum, and its estimator as JSON."""

import hashlib
import json
import os
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from jaxsurv import core
from jaxsurv.core.estimators.registry import BY_NAME
from jaxsurv.errors import DataError
from jaxsurv.io.atomic import write_atomically
from jaxsurv.version import __version__

_FORMAT = "jaxsurv fit"
VERSION = 3
PLAIN_VERSION = 2  # enough for a fit with no strata, subjects, scale or offset
_KINDS: dict[str, Any] = {
    **BY_NAME,
    "taper": core.Taper,
    "paper-taper": core.PaperTaper,
    "m-taper": core.MTaper,
}
_TABLES = ("measure", "window")  # the settings that may be a list of numbers, or of lists


def write(
    path: str | os.PathLike[str],
    version: int,
    content: dict[str, Any],
    check: Callable[[Any], object],
) -> None:
    """`check` is given what `read` would return. If it raises, nothing is written."""
    whole = {"format": _FORMAT, "version": version, "written_by": __version__, **content}
    whole["checksum"] = checksum(whole)
    check(json.loads(json.dumps(whole)))
    lines = (f" {json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in whole.items())
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    write_atomically(path, text.encode(), mark=json.dumps(_FORMAT).encode())


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    name = repr(os.fspath(path))
    try:
        whole = json.loads(Path(path).expanduser().read_bytes(), parse_constant=_not_strict)
    except OSError as error:
        raise DataError(f"Cannot read {name}: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise DataError(
            f"{name} is damaged, or is no saved fit: it is not JSON ({error})."
        ) from None
    if not isinstance(whole, dict) or whole.get("format") != _FORMAT:
        raise DataError(f"{name} is not a saved fit. Make one with fit.save, or with --save.")
    version = whole.get("version")
    if type(version) is int and version > VERSION:
        raise DataError(
            f"{name} has format version {version}, which is newer than this jaxsurv reads "
            f"({VERSION}). Upgrade jaxsurv."
        )
    if version not in range(1, VERSION + 1) or whole.pop("checksum", None) != checksum(whole):
        raise DataError(f"{name} is damaged: it has changed since it was saved. Save it again.")
    return whole


def checksum(content: dict[str, Any]) -> str:
    """Of the values alone, so that a tool may change the layout, or write 1.0 as 1."""
    values = json.loads(json.dumps(content), parse_int=float)
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def _not_strict(constant: str) -> NoReturn:
    raise ValueError(f"it holds {constant}")


def to_json(value: Any, setting: str | None = None) -> Any:
    for name, kind in _KINDS.items():
        if type(value) is kind:
            settings = {f.name: to_json(getattr(value, f.name), f.name) for f in fields(kind)}
            return {"name": name, **settings}
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, tuple) and setting in _TABLES:
        return [to_json(part, setting) for part in value]
    if np.asarray(value).dtype.kind in "biuf":
        return np.asarray(value).tolist() if setting in _TABLES else np.asarray(value).item()
    what, remedy = f"by {type(value).__name__}", "Use a built-in method"
    if setting in _TABLES:
        what, remedy = f"with this {setting}", f"Give the {setting} as a list of points"
    raise DataError(
        f"A fit {what} cannot be saved: it holds your own function, and a saved fit holds no "
        f"code, so that loading one is safe. {remedy}, or refit when you need it."
    )


def from_json(saved: Any, setting: str | None = None) -> Any:
    """Raises a KeyError, TypeError or ValueError if `saved` is not what `to_json` gives."""
    if isinstance(saved, list) and setting not in _TABLES:
        raise TypeError("a setting is a list")
    if not isinstance(saved, dict):
        return saved
    settings = {name: from_json(value, name) for name, value in saved.items() if name != "name"}
    return _KINDS[saved["name"]](**settings)
