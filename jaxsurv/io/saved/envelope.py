"""The file around a saved fit: its format's name, its version and a checksum."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any, NoReturn

from jaxsurv.errors import DataError
from jaxsurv.io.atomic import write_atomically
from jaxsurv.version import __version__

_FORMAT = "jaxsurv fit"
VERSION = 1


def write(path: str | os.PathLike[str], content: dict[str, Any]) -> None:
    whole = {"format": _FORMAT, "version": VERSION, "written_by": __version__, **content}
    whole["checksum"] = checksum(whole)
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
    if version != VERSION or whole.pop("checksum", None) != checksum(whole):
        raise DataError(f"{name} is damaged: it has changed since it was saved. Save it again.")
    return whole


def checksum(content: dict[str, Any]) -> str:
    """Of the values alone, so that a tool may change the layout, or write 1.0 as 1."""
    values = json.loads(json.dumps(content), parse_int=float)
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def _not_strict(constant: str) -> NoReturn:
    raise ValueError(f"it holds {constant}")
