"""Reads Parquet, Stata, SPSS and SAS files, whose columns come with names and types."""

import io
import re
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.errors import DataError, warn
from jaxsurv.io.limits import check_file_bytes, check_file_shape
from jaxsurv.io.tables.arrow import from_arrow
from jaxsurv.io.tables.cells import tidy, widened
from jaxsurv.io.tables.columns import check_names
from jaxsurv.io.tables.libraries import reading
from jaxsurv.options import option
from jaxsurv.text import name_values, quoted

_NO_EVENT = re.compile(r"\b(alive|living|surviv\w+|censor\w*|no|not|none)\b", re.IGNORECASE)
_EVENT = re.compile(r"dead|died|death|deceased|event|fail\w*|yes", re.IGNORECASE)
_TRANSPORT_RECORD = 80  # bytes
_READSTAT = {"SPSS": "read_sav", "SAS": "read_sas7bdat", "SAS transport": "read_xport"}


def read_parquet(raw: bytes, marks: set[str]) -> pd.DataFrame:
    with reading("Parquet"):
        import pyarrow as pa
        from pyarrow import parquet

        file = parquet.ParquetFile(pa.BufferReader(raw), page_checksum_verification=True)
        facts = file.metadata
        check_file_shape(facts.num_rows, facts.num_columns)
        groups = map(facts.row_group, range(facts.num_row_groups))
        check_file_bytes(sum(group.total_byte_size for group in groups))
        table = file.read(use_threads=False)
        table.validate(full=True)
        columns = []
        for field, column in zip(table.schema, map(from_arrow, table.columns), strict=True):
            # polars declares no order for a Categorical, and writes its levels as they come.
            if any(key.startswith(b"_PL_CATEGORICAL") for key in field.metadata or ()):
                column = column.cat.reorder_categories(column.cat.categories.sort_values())
            columns.append(_unmarked(widened(column), marks))
        return _as_frame(table.column_names, columns)


def read_stata(raw: bytes, marks: set[str]) -> pd.DataFrame:
    with reading("Stata"), np.errstate(all="ignore"):
        with pd.read_stata(io.BytesIO(raw), iterator=True) as file:
            check_file_shape(0, len(file.variable_labels()))
            codes = file.read(convert_categoricals=False)  # type: ignore[attr-defined]
            check_file_shape(*codes.shape)
            labelled = _with_labels(raw, codes) if file.value_labels() else codes
        columns = [_labels_or_codes(labelled[name], widened(codes[name]), marks) for name in codes]
        return _as_frame(list(codes), columns)


def read_spss_or_sas(raw: bytes, kind: str, encoding: str | None, marks: set[str]) -> pd.DataFrame:
    if kind == "SAS transport":
        _check_transport(raw)
    # pandas.read_sas would turn a transport file's zeros into 5e-79.
    with reading(kind, f"If its text is not UTF-8, set {option('encoding')}. "):
        import pyreadstat

        read = getattr(pyreadstat, _READSTAT[kind])
        facts = read(io.BytesIO(raw), metadataonly=True, encoding=encoding)[1]
        check_file_shape(facts.number_rows or 0, facts.number_columns)
        frame = read(io.BytesIO(raw), dates_as_pandas_datetime=True, encoding=encoding)[0]
        columns = []
        for name in frame:
            codes = _whole(frame[name])
            labels = _labelled(codes, facts.variable_value_labels.get(name))
            columns.append(_labels_or_codes(labels, codes, marks))
        return _as_frame(list(frame), columns)


def _check_transport(raw: bytes) -> None:
    """Nothing in it counts the rows, so the reader would not notice either fault."""
    if len(raw) % _TRANSPORT_RECORD:
        raise DataError(
            "This SAS transport file is damaged: it ends within a record. Copy it again."
        )
    if raw.count(b"HEADER RECORD*******MEMB") > 1:
        raise DataError("This SAS transport file holds several data sets. Export one by itself.")


def _whole(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """SPSS and SAS hold every number as a float."""
    is_whole = column.dtype.kind == "f" and ((column % 1 == 0) & (column.abs() < 2**53)).all()
    return column.astype(np.int64) if is_whole else column


def _labelled(codes: "pd.Series[Any]", names: dict[Any, str] | None) -> "pd.Series[Any]":
    if not names or codes.dtype.kind not in "if":
        return codes
    try:
        return codes.astype("category").cat.rename_categories(names)
    except ValueError:
        warn(
            f"Column {codes.name!r} gives two codes the same label, so it was read as its codes. "
            "If they are groups, put it in C() in a formula."
        )
        return codes


def _with_labels(raw: bytes, codes: pd.DataFrame) -> pd.DataFrame:
    try:
        return pd.read_stata(io.BytesIO(raw))
    except ValueError:
        warn(
            "The file gives two codes the same label, so every labelled column was read as its "
            "codes. In a formula, write C(name) for those that are groups."
        )
        return codes


def _labels_or_codes(
    labels: "pd.Series[Any]", codes: "pd.Series[Any]", marks: set[str]
) -> "pd.Series[Any]":
    codes = _unmarked(codes, marks | {""} if pd.api.types.is_string_dtype(codes) else marks)
    if not isinstance(labels.dtype, pd.CategoricalDtype):
        return codes
    labels = _unmarked(labels, marks).where(codes.notna())
    codes = codes.where(labels.notna())
    pairs = pd.DataFrame({"code": codes, "label": labels}).dropna().drop_duplicates()
    named = {code: label for code, label in pairs.itertuples(index=False) if isinstance(label, str)}
    if pairs["code"].isin([0, 1]).all():
        # An event's column needs its codes, unless the labels say that 1 is not the event.
        backwards = _NO_EVENT.search(named.get(1, "")) or _EVENT.fullmatch(named.get(0, ""))
        return labels if backwards else codes
    if len(named) == len(pairs):
        return labels
    if named:
        warn(
            f"Column {codes.name!r} has labels for only some of its values, so it was read as "
            f"numbers, among them {name_values(named)} for {name_values(named.values())}. If "
            f"those mean missing, list them in {option('missing_marks')}."
        )
    return codes


def _unmarked(column: "pd.Series[Any]", marks: set[str]) -> "pd.Series[Any]":
    """With the values that `marks` spell out made missing."""
    if not marks:
        return column
    values = column.dropna().unique().tolist()
    spelt = (tidy(value) if isinstance(value, str) else quoted(value) for value in values)
    return column.mask(
        column.isin([v for v, word in zip(values, spelt, strict=True) if word in marks])
    )


def _as_frame(names: list[str], columns: list["pd.Series[Any]"]) -> pd.DataFrame:
    """Rows count from 1, as the programs that write these files show them."""
    if not columns or columns[0].empty:
        raise DataError("The file needs at least one column and one row of data.")
    wide = [c.astype(np.int64) if c.dtype in ("i1", "i2", "i4") else c for c in columns]
    frame = pd.DataFrame(dict(zip(check_names(names, "The file"), wide, strict=True)))
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
