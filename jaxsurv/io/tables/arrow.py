"""Turns a column of Arrow's into the column that pandas would hold with NumPy."""

from typing import Any

import pandas as pd
import pyarrow as pa


def from_arrow(values: Any) -> "pd.Series[Any]":
    """Its rows are labelled from 0."""
    column = values if isinstance(values, pa.ChunkedArray) else pa.array(values)
    # As floats, long identifiers with a gap among them would merge.
    exact = (
        {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()} if column.null_count else {}
    )
    series: pd.Series[Any] = column.to_pandas(date_as_object=False, types_mapper=exact.get)
    return series
