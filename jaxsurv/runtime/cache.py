"""Keeps compiled programs between runs of the command line. No trouble with it stops a fit."""

import os
import re
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_dir

_SETTING = "JAXSURV_CACHE"
_MOST_BYTES = 200 * 2**20
_TROUBLE = re.compile("Error (reading|writing) persistent compilation cache")


def use_cache() -> None:
    """Must come before JAX is imported. A cache that the user set up for JAX is left to it."""
    if (folder := _folder()) is not None:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
        _trim(folder, _MOST_BYTES)


def clear_if_damaged(warning: str) -> bool:
    """Whether a warning is about the cache. JAX never repairs an entry, so then it is emptied."""
    if not _TROUBLE.match(warning):
        return False
    if (folder := _folder()) is not None:
        _trim(folder, 0)
    return True


def _trim(folder: Path, room: int) -> None:
    """Removes the oldest entries."""
    with suppress(OSError):
        for entry in sorted(folder.glob("*-cache"), key=lambda entry: -entry.stat().st_mtime):
            room -= entry.stat().st_size
            if room <= 0:
                entry.unlink()


def _folder() -> Path | None:
    chosen = os.environ.get(_SETTING)
    if chosen == "off" or (not chosen and "JAX_COMPILATION_CACHE_DIR" in os.environ):
        return None
    folder = Path(chosen or user_cache_dir("jaxsurv")).expanduser() / "compiled"
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        about = folder.stat()
    except OSError:
        return None
    # Entries are machine code, so nobody else may be able to write them.
    shared = os.name == "posix" and (about.st_uid != os.getuid() or about.st_mode & 0o022)
    return None if shared else folder
