"""The flags that the commands share."""

from typing import Annotated, Literal

from typer import Argument, Option

Data = Annotated[
    str,
    Argument(
        help="A CSV, TSV, Excel, Parquet or Stata file, or the name of a bundled data set "
        "(see 'jaxsurv datasets')."
    ),
]
Time = Annotated[
    str,
    Option(
        metavar="COLUMN",
        help="Exit times, on the same clock as the entries: a column, or arithmetic such as "
        "'age + futime / 365.25'.",
    ),
]
Event = Annotated[
    str | None, Option(metavar="COLUMN", help="1 for an event, 0 if censored. Omit if none is.")
]
EventValue = Annotated[
    str | None, Option(metavar="CODE", help="The code for an event, if it is not 1.")
]
Entry = Annotated[
    str | None, Option(metavar="COLUMN", help="Entry times: a row is at risk in (entry, exit].")
]
ClosedEntry = Annotated[bool, Option("--closed-entry", help="Use the risk set [entry, exit].")]
LeftCensored = Annotated[
    str | None, Option(metavar="COLUMN", help="1 where the event came at or before the time.")
]
RightTruncation = Annotated[
    str | None, Option(metavar="COLUMN", help="The longest times that could have been seen.")
]
Weights = Annotated[str | None, Option(metavar="COLUMN", help="Row weights.")]
WeightType = Annotated[
    Literal["sampling", "frequency"], Option(help="Relative weights, or counts of copies.")
]
Cluster = Annotated[str | None, Option(metavar="COLUMN", help="Labels of dependent rows.")]
Missing = Annotated[
    Literal["raise", "drop"],
    Option(help="What to do with incomplete rows, and those never at risk."),
]
Origin = Annotated[str | None, Option(metavar="COLUMN", help="The dates that dates count from.")]
Unit = Annotated[
    str | None,
    Option(help="For dates and durations: seconds, minutes, hours, days, weeks, months or years."),
]
DateFormat = Annotated[
    str | None, Option(metavar="FORMAT", help="How dates are written, such as %d/%m/%Y.")
]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The sheet of an Excel file.")]
HeaderLine = Annotated[
    int | None, Option(metavar="LINE", help="The line, or sheet row, of the column names.")
]
Delimiter = Annotated[
    str | None, Option(metavar="CHARACTER", help="The file's delimiter, if it is not detected.")
]
Decimal = Annotated[Literal[".", ","] | None, Option(help="The file's decimal mark.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The file's encoding.")]
MissingMarks = Annotated[
    list[str] | None, Option(metavar="WORD", help="Another word for missing. May be repeated.")
]
Json = Annotated[bool, Option("--json", help="Print JSON in place of the report.")]
