"""Reads Parquet and Stata files, whose columns come with names and types."""

import io
import re
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.errors import DataError, warn
from jaxsurv.io.limits import check_file_bytes, check_file_shape
from jaxsurv.io.tables.cells import widened
from jaxsurv.io.tables.columns import check_names
from jaxsurv.io.tables.libraries import reading
from jaxsurv.text import name_values

_NO_EVENT = re.compile(r"\b(alive|living|surviv\w+|censor\w*|no|not|none)\b", re.IGNORECASE)
_EVENT = re.compile(r"dead|died|death|deceased|event|fail\w*|yes", re.IGNORECASE)


def read_parquet(raw: bytes) -> pd.DataFrame:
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
        for column in table.columns:
            # As floats, long identifiers with a gap among them would merge.
            exact = pd.Int64Dtype() if column.null_count else None
            mapper = {pa.int64(): exact}.get
            columns.append(column.to_pandas(date_as_object=False, types_mapper=mapper))
        return _as_frame(table.column_names, columns)


def read_stata(raw: bytes) -> pd.DataFrame:
    with reading("Stata"), np.errstate(all="ignore"):
        with pd.read_stata(io.BytesIO(raw), iterator=True) as file:
            check_file_shape(0, len(file.variable_labels()))
            codes = file.read(convert_categoricals=False)  # type: ignore[attr-defined]
            check_file_shape(*codes.shape)
            labelled = _with_labels(raw, codes) if file.value_labels() else codes
        columns = [_labels_or_codes(labelled[name], codes[name]) for name in codes]
        return _as_frame(list(codes), columns)


def _with_labels(raw: bytes, codes: pd.DataFrame) -> pd.DataFrame:
    try:
        return pd.read_stata(io.BytesIO(raw))
    except ValueError:
        warn(
            "The file gives two codes the same label, so every labelled column was read as its "
            "codes. In a formula, write C(name) for those that are groups."
        )
        return codes


def _labels_or_codes(labels: "pd.Series[Any]", codes: "pd.Series[Any]") -> "pd.Series[Any]":
    if not isinstance(labels.dtype, pd.CategoricalDtype):
        return codes.mask(codes == "") if pd.api.types.is_string_dtype(codes) else codes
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
            "those mean missing, set them to missing."
        )
    return codes


def _as_frame(names: list[str], columns: list["pd.Series[Any]"]) -> pd.DataFrame:
    """Rows count from 1, as the programs that write these files show them."""
    if not columns or columns[0].empty:
        raise DataError("The file needs at least one column and one row of data.")
    wide = [c.astype(np.int64) if c.dtype in ("i1", "i2", "i4") else widened(c) for c in columns]
    frame = pd.DataFrame(dict(zip(check_names(names, "The file"), wide, strict=True)))
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
