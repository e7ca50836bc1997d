"""Turns the failures of the libraries that read binary files into our own error."""

from collections.abc import Iterator
from contextlib import contextmanager

from jaxsurv.errors import DataError, DataWarning


@contextmanager
def reading(kind: str, hint: str = "") -> Iterator[None]:
    try:
        yield
    except (DataError, DataWarning):
        raise
    except ImportError as error:
        raise DataError(
            f"Reading {kind} files needs the package {error.name}. Install it, or save the data "
            "as CSV."
        ) from None
    except Exception as error:  # on damaged bytes these libraries raise errors of every type
        reason = ascii(str(error).partition("\n")[0][:200] or type(error).__name__)
        raise DataError(
            f"Cannot read this {kind} file: it is damaged, or of another kind "
            f"({reason}). {hint}Save it again, or as CSV."
        ) from None
