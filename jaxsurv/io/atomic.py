"""Writes a file whole or not at all."""

import os
import secrets
import shutil
from pathlib import Path

from jaxsurv.errors import DataError


def write_atomically(path: str | os.PathLike[str], content: bytes, *, mark: bytes) -> None:
    """Replaces only a file of the same kind, which has `mark` near its start."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        if target.exists() and not _is_replaceable(target, mark):
            raise DataError(
                f"{os.fspath(path)!r} exists, and is not a file of this kind. Choose another "
                "name, or remove it first."
            )
        try:
            with draft.open("xb") as file:
                if target.exists():
                    shutil.copymode(target, draft)
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise DataError(f"Cannot write {os.fspath(path)!r}: {error.strerror}.") from None


def _is_replaceable(target: Path, mark: bytes) -> bool:
    if not target.is_file():
        return False
    with target.open("rb") as file:
        start = file.read(1024)
    return not start or mark in start
