"""Keeps programs between runs: JAX's cache has their machine code, and ours their traces.

No trouble with either stops a fit.
"""

import hashlib
import io
import os
import pickle
import re
import sys
import types
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import equinox
import jax
import jaxlib
import numpy as np
from jax.experimental.compilation_cache import compilation_cache
from platformdirs import user_cache_dir

_MOST_BYTES = 200 * 2**20
_TROUBLE = r"Error (?:reading|writing) persistent compilation cache entry for .(?P<program>\w+)"
_DIGEST_BYTES = hashlib.sha256().digest_size
# Packages whose code the name of a trace accounts for.
_KNOWN = ("builtins", "equinox", "jax", "jaxlib", "jaxsurv", "numpy")
# Read at once, because the files may change while this code goes on running.
_SOURCE = sorted(Path(__file__).parents[1].rglob("*.py"))
_INSTALLED = (
    hashlib.sha256(b"".join(map(Path.read_bytes, _SOURCE))).digest(),
    sys.version,
    *(package.__version__ for package in (equinox, jax, jaxlib, np)),
)

_folder: Path | None = None


def enable_cache() -> Path | None:
    """Keeps compiled programs on disk, as the command line does, so that later runs start sooner.

    It turns on JAX's own cache, which then keeps this process's other JAX programs too. The folder
    is in your cache folder, or in the one that `JAXSURV_CACHE` names.

    Returns:
        The folder. None if `JAXSURV_CACHE` is `off`, if you have set up a cache for JAX yourself,
        or if the folder cannot be made or others can write to it.
    """
    global _folder
    if _folder is None and (folder := _usable_folder()) is not None:
        _folder = folder
        _trim(folder, _MOST_BYTES)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        compilation_cache.reset_cache()  # JAX looks for a cache only once
        _repair_on_warning(folder)
    return _folder


def _usable_folder() -> Path | None:
    chosen = os.environ.get("JAXSURV_CACHE")
    if chosen == "off" or (not chosen and jax.config.values["jax_compilation_cache_dir"]):
        return None
    folder = Path(chosen or user_cache_dir("jaxsurv")).expanduser().absolute() / "compiled"
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        about = folder.stat()
    except OSError:
        return None
    # Entries are code, so nobody else may be able to write them.
    shared = os.name == "posix" and (about.st_uid != os.getuid() or about.st_mode & 0o022)
    return None if shared else folder


def _trim(folder: Path, room: int) -> None:
    """Removes the oldest entries."""
    with suppress(OSError):
        for entry in sorted(folder.glob("*-cache"), key=lambda entry: -entry.stat().st_mtime):
            room -= entry.stat().st_size
            if room <= 0:
                entry.unlink(missing_ok=True)


def _repair_on_warning(folder: Path) -> None:
    """JAX only warns of a damaged entry, and never replaces it. So all of that name go."""
    show = warnings.showwarning

    def repair_or_show(message: Warning | str, *place: Any, **more: Any) -> None:
        if not (trouble := re.match(_TROUBLE, str(message))):
            return show(message, *place, **more)
        with suppress(OSError):
            for entry in folder.glob(f"{trouble['program']}-*-cache"):
                entry.unlink(missing_ok=True)

    warnings.showwarning = repair_or_show
    warnings.filterwarnings("always", _TROUBLE)


def traced_once(
    function: Callable[..., Any], arrays: Sequence[tuple[Any, Any]], *, identity: object
) -> Callable[..., Any]:
    """`function`, for arrays of these shapes and types, from a stored trace if there can be one.

    `identity` is all that the trace depends on, besides the installed code and JAX's settings.
    """
    if _folder is None or not _SOURCE:
        return function
    try:
        path = _folder / f"trace-{_name(identity)}-cache"
        trace, outline = _read(path) or _written(path, function, arrays)
        exported = jax.export.deserialize(trace)
    except Exception:  # a fault of the function itself comes up again when `jit` traces it
        return function
    structure = jax.tree.structure(outline)
    return lambda *leaves: jax.tree.unflatten(structure, exported.call(*leaves))


def _read(path: Path) -> Any:
    with suppress(OSError):
        stored = path.read_bytes()
        digest, content = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        if digest == hashlib.sha256(content).digest():
            return pickle.loads(content)
    return None


def _written(path: Path, function: Callable[..., Any], arrays: Sequence[tuple[Any, Any]]) -> Any:
    """The trace, and its result with a zero for each array: that pickles, unlike a `PyTreeDef`."""
    outlines = []

    def flat(*leaves: Any) -> list[Any]:
        result = function(*leaves)
        outlines.append(jax.tree.map(lambda _: 0, result))
        return jax.tree.leaves(result)

    exported = jax.export.export(jax.jit(flat))(*(jax.ShapeDtypeStruct(*one) for one in arrays))
    entry = exported.serialize(), outlines[0]
    with suppress(OSError):
        content = pickle.dumps(entry)
        path.write_bytes(hashlib.sha256(content).digest() + content)
    return entry


def _name(identity: object) -> str:
    described, settings = io.BytesIO(), (jax.default_backend(), repr(jax.config.values))
    _Describer(described).dump((identity, _INSTALLED, settings))
    return hashlib.sha256(described.getvalue()).hexdigest()


class _Describer(pickle.Pickler):
    """Gives equal objects equal bytes, and classes and functions their full names."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.fast = True

    def persistent_id(self, value: object) -> str | None:
        if not isinstance(value, type | types.FunctionType):
            return None
        if value.__module__.partition(".")[0] not in _KNOWN or "<" in value.__qualname__:
            raise pickle.PicklingError("The code of a user's class or function may have changed.")
        return f"{value.__module__}.{value.__qualname__}"
