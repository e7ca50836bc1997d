"""The largest inputs that are accepted. Each is checked before the memory is asked for."""

from jaxsurv.errors import DataError

MOST_ROWS = 50_000_000
MOST_COLUMNS = 50_000
MOST_FILE_BYTES = 4 * 10**9
MOST_FILE_CELLS = 500_000_000
MOST_LEVELS = 200
MOST_SLOPES = 500
MOST_DESIGN_CELLS = 200_000_000
MOST_FORMULA_CHARACTERS = 20_000
MOST_INTERACTING = 8
MOST_BASIS_COLUMNS = 50

PENALISE = "To predict from many columns, use a penalty: jaxsurv.sklearn.AFTRegressorCV in Python."


def check_limit(subject: str, size: int, noun: str, most: int, hint: str) -> None:
    if size > most:
        raise DataError(f"{subject} has {size:,} {noun}, and the limit is {most:,}. {hint}")


def check_rows(subject: str, rows: int) -> None:
    hint = "Use a sample of them, or merge equal rows and give frequency weights."
    check_limit(subject, rows, "rows", MOST_ROWS, hint)


def check_file_shape(rows: int, columns: int) -> None:
    hint = "Save only the columns that you need."
    check_rows("The file", rows)
    check_limit("The file", columns, "columns", MOST_COLUMNS, hint)
    check_limit("The file", rows * columns, "cells", MOST_FILE_CELLS, hint)


def check_file_bytes(size: int) -> None:
    check_limit("The file", size, "bytes", MOST_FILE_BYTES, "Save only the columns that you need.")
