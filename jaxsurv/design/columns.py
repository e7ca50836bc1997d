"""Takes columns from a pandas or polars frame, and reads each as numbers, events or labels."""

import re
from collections.abc import Iterable, Sequence
from typing import Any
from unicodedata import normalize

import narwhals as nw
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from jaxsurv.errors import DataError, warn
from jaxsurv.io.limits import MOST_LEVELS, check_limit, check_rows
from jaxsurv.io.tables.cells import MISSING_MARKS, SPREADSHEET_ERRORS, widened
from jaxsurv.options import by_interface, option
from jaxsurv.text import listing, name_rows, name_values, quoted, suggestion

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

_LOOKS_NUMERIC = re.compile(r"\s*[-+\u2212]?[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?\s*%?\s*")
_FEW_CODES = 10


def column_names(data: Any) -> list[Any]:
    return list((data if isinstance(data, pd.DataFrame) else _foreign(data)).columns)


def take_columns(data: Any, names: Iterable[str]) -> pd.DataFrame:
    """The named columns as a pandas frame, with the rows' own labels."""
    known = column_names(data)
    found: dict[str, str] = {}
    spellings: dict[str, str] = {}
    for name in names:
        if (own := find_column(name, known)) is None:
            raise DataError(f"There is no column {name!r}. {suggestion(name, known)}")
        # Other checks compare names, as when they keep the outcome out of the formula.
        if not is_spelt_alike(name, first := spellings.setdefault(own, name)):
            raise DataError(
                f"Both {first!r} and {name!r} name the column {own!r}. Spell it one way."
            )
        found[name] = own
    check_rows("The table", len(data))
    if isinstance(data, pd.DataFrame):
        columns = {name: _with_numpy(data[own]) for name, own in found.items()}
        return pd.DataFrame(columns, copy=False).set_axis(data.index)
    return pd.DataFrame({name: _to_pandas(_foreign(data)[own]) for name, own in found.items()})


def with_column(data: Any, name: str, values: NDArray[Any]) -> Any:
    """A frame of the same library."""
    if isinstance(data, pd.DataFrame):
        return data.assign(**{name: values})
    frame = _foreign(data)
    return frame.with_columns(nw.new_series(name, values, backend=frame.implementation)).to_native()


def complete_columns(data: Any, names: Iterable[str]) -> pd.DataFrame:
    """`take_columns`, for new rows, in which no value may be missing."""
    frame = take_columns(data, names)
    if gaps := {name: gap for name in frame if (gap := is_missing(frame[name])).any()}:
        raise missing_values(frame, gaps)
    return frame


def find_column(name: str, known: Sequence[Any]) -> str | None:
    """The data's own spelling of a name. Case counts only where it tells two columns apart."""
    plain = normalize("NFC", name).casefold()
    near = [
        own for own in known if isinstance(own, str) and normalize("NFC", own).casefold() == plain
    ]
    matches = [own for own in near if is_spelt_alike(own, name)] or near
    if len(matches) > 1:
        raise DataError(
            f"Several columns are called {name!r}: {listing(map(quoted, matches))}. Name one "
            "exactly, or give each its own name."
        )
    return matches[0] if matches else None


def is_spelt_alike(one: str, other: str) -> bool:
    """An accent may be one character or two, and look the same."""
    return normalize("NFC", one) == normalize("NFC", other)


def _with_numpy(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """With its rows labelled from 0, since the frame's labels may repeat."""
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column.reset_index(drop=True)
    from jaxsurv.io.tables.arrow import from_arrow

    return from_arrow(column.array)


def _foreign(data: Any) -> nw.DataFrame[Any]:
    frame = nw.from_native(data, eager_only=True, pass_through=True)
    if not isinstance(frame, nw.DataFrame):
        raise DataError(
            f"The data must be a pandas or polars DataFrame, not {type(data).__name__}. "
            "For a file, use jaxsurv.read_table."
        )
    return frame


def _to_pandas(column: nw.Series[Any]) -> Any:
    if isinstance(column.dtype, nw.Enum):
        return pd.Categorical(column.to_list(), categories=list(column.dtype.categories))
    if isinstance(column.dtype, nw.Categorical):
        return pd.Categorical(column.to_list())
    if column.dtype.is_integer() and column.null_count():  # as floats, long identifiers would merge
        return pd.array(column.to_list())
    if isinstance(column.dtype, nw.Datetime) and column.dtype.time_zone is not None:
        utc = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return pd.DatetimeIndex(utc.to_numpy(), tz="UTC")
    if column.dtype.is_nested():
        return pd.Series(column.to_list(), dtype=object)
    return column.to_numpy()


def is_missing(column: "pd.Series[Any]") -> Mask:
    """True for NaN, None, `pd.NA`, infinities, blank text and a spreadsheet's errors."""
    missing = column.isna().to_numpy()
    if pd.api.types.is_float_dtype(column.dtype):
        return np.asarray(~np.isfinite(column.to_numpy(float, na_value=np.nan)))
    if is_numeric(column) or column.dtype.kind in "mMc":
        return missing
    try:
        blanks = [value for value in column.dropna().unique() if _is_blank(value)]
    except TypeError:
        raise DataError(
            f"Column {column.name!r} holds lists or other objects. Give each row one number or "
            "label."
        ) from None
    return np.asarray(missing | column.isin(blanks).to_numpy())


def missing_values(
    frame: pd.DataFrame, gaps: dict[Any, Mask], remedy: str = "Fill them in, or drop those rows."
) -> DataError:
    places = "; column ".join(f"{name!r} in {name_rows(frame, gap)}" for name, gap in gaps.items())
    return DataError(f"Values are missing or infinite: column {places}. {remedy}")


def _is_blank(value: object) -> bool:
    if isinstance(value, str):
        return not value.strip() or value in SPREADSHEET_ERRORS
    return value in (np.inf, -np.inf)


def is_numeric(column: "pd.Series[Any]") -> bool:
    if column.dtype == object:
        kinds = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")
        return pd.api.types.infer_dtype(column) in kinds
    return column.dtype.kind in "biuf"


def as_numbers(column: "pd.Series[Any]") -> Floats:
    """The values of a column with none missing. Text is never converted: its format is a guess."""
    if is_numeric(column):
        return column.to_numpy(np.float64)
    _refuse_dates(column)
    odd = pd.to_numeric(column.astype(str), errors="coerce").isna().to_numpy()
    if odd.any():
        raise DataError(
            f"Column {column.name!r} must hold numbers, but has {name_values(column[odd])} in "
            f"{name_rows(column, odd)}. Write plain numbers, and leave missing ones empty."
        )
    # Converting these would turn 12.500, in a file with decimal commas, into 12.5.
    if (pointed := column.astype(str).str.fullmatch(r"[-+]?\d{1,3}\.\d{3}").to_numpy(bool)).any():
        raise DataError(
            f"Column {column.name!r} must hold numbers, but has the text "
            f"{name_values(column[pointed])} in {name_rows(column, pointed)}. If the point marks "
            f"thousands, remove it. If not, read a text or Excel file with "
            f"{option('decimal', '.')}, or store the column as numbers."
        )
    name = repr(column.name)
    how = by_interface(f"Convert it: df[{name}] = df[{name}].astype(float)", "Save it as numbers")
    raise DataError(
        f"Column {name} must hold numbers, but its type is {column.dtype} in {name_rows(column)}. "
        f"{how}."
    )


def finite_numbers(name: str, values: ArrayLike) -> Floats:
    """An argument that is one number or a list of them."""
    array = np.atleast_1d(values)
    if array.ndim > 1 or array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise DataError(f"{name} must be finite numbers, not {values!r}.")
    return array.astype(float)


def finite_number(name: str, value: Any) -> float:
    if np.ndim(value):
        raise DataError(f"{name} must be one number, not {value!r}.")
    return float(finite_numbers(name, value)[0])


def _refuse_dates(column: "pd.Series[Any]") -> None:
    kinds = ("date", "datetime", "datetime64", "timedelta", "timedelta64", "period")
    if pd.api.types.infer_dtype(column) in kinds:
        example = by_interface("(date - birth).dt.days / 365.25", "the years since birth")
        raise DataError(
            f"Column {column.name!r} holds dates or durations, as in {name_rows(column[:1])}. "
            f"Give a number, such as {example}. Only an outcome's times can be dates, each a "
            "column of its own, with an origin."
        )


def as_labels(column: "pd.Series[Any]") -> pd.Categorical:
    """The levels that occur: in their declared order if the column has one, and else sorted."""
    try:
        labels = pd.Categorical(column).remove_unused_categories()
    except (TypeError, NotImplementedError):
        raise DataError(f"Column {column.name!r} cannot be read as labels. Make it text.") from None
    for mark in labels.categories.intersection(list(MISSING_MARKS)):
        warn(
            f"Column {column.name!r} has the label {mark!r} in "
            f"{name_rows(column[labels == mark])}, and it is kept as a label. If it means missing, "
            f"leave those cells empty, or list it in {option('missing_marks')} when you read the "
            "file."
        )
    return labels


def as_factor(column: "pd.Series[Any]") -> pd.Categorical:
    """Labels that name a few groups."""
    hint = "If it is an identifier, leave it out; if not, merge some groups."
    check_limit(f"Column {column.name!r}", column.nunique(), "different labels", MOST_LEVELS, hint)
    labels = as_labels(widened(column))
    if all(isinstance(level, float) and level.is_integer() for level in labels.categories):
        labels = labels.rename_categories(int)
    _warn_of_near_duplicates(column, labels.categories)
    return labels


def bare_label(label: object) -> str:
    """Labels that differ only in case, outer spaces, a full stop or Unicode form are likely one."""
    return normalize("NFKC", str(label)).casefold().strip().rstrip(".")


def _warn_of_near_duplicates(column: "pd.Series[Any]", levels: Iterable[Any]) -> None:
    seen: dict[str, Any] = {}
    for level in levels:
        earlier = seen.setdefault(bare_label(level), level)
        if earlier is not level:
            warn(
                f"Column {column.name!r} has both {quoted(earlier)} "
                f"({name_rows(column[column == earlier])}) and {quoted(level)} "
                f"({name_rows(column[column == level])}), which count as different. If they mean "
                "the same, spell them alike."
            )


def as_covariate(column: "pd.Series[Any]") -> Floats | pd.Categorical:
    """Numbers or a factor, by the column's type. Numbers spoilt by a stray word are neither."""
    if is_numeric(column):
        return as_numbers(column)
    _refuse_dates(column)
    if not isinstance(column.dtype, pd.CategoricalDtype):
        _check_not_numbers(column)
    return as_factor(column)


def _check_not_numbers(column: "pd.Series[Any]") -> None:
    """Refuses text that is mostly numbers, unless they are a few whole codes, such as stages."""
    levels = {level: str(level).strip() for level in column.unique()[: 10 * MOST_LEVELS]}
    words = [level for level, text in levels.items() if not _LOOKS_NUMERIC.fullmatch(text)]
    if 2 * len(words) >= len(levels):
        return
    name = str(column.name)
    hint = f"To use it as a factor, write C({name if name.isidentifier() else f'`{name}`'})."
    hint = hint if len(levels) <= MOST_LEVELS else ""
    whole = all(text.isdigit() for level, text in levels.items() if level not in words)
    if len(levels) > _FEW_CODES or not whole:
        try:
            as_numbers(column)
        except DataError as error:
            raise DataError(f"{error} {hint}".rstrip()) from None
    if words:
        warn(
            f"Column {name!r} has {name_values(words)} in {name_rows(column[column.isin(words)])} "
            "among numbers, so each value was taken as a group. For one slope, write plain "
            f"numbers, and leave missing ones empty. {hint}"
        )
