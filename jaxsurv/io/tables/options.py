"""The options of reading a file. `--help` loads this module, so it must not import pandas."""

from dataclasses import dataclass
from typing import Literal

from jaxsurv.options import described


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """Whatever is left as None is found from the file."""

    sheet: str | None = described("The sheet of an Excel file.", metavar="NAME")
    header_line: int | None = described(
        "The line, or sheet row, of the column names.", metavar="LINE"
    )
    no_header: bool = described(
        "The file has no column names. Call them 'column 1', 'column 2' and so on.", default=False
    )
    delimiter: str | None = described(
        "The file's delimiter, if it is not detected.", metavar="CHARACTER"
    )
    decimal: Literal[".", ","] | None = described("The file's decimal mark.")
    encoding: str | None = described("The file's encoding.", metavar="NAME")
    missing_marks: list[str] | None = described(
        "Another word for missing. May be repeated.", metavar="WORD"
    )
