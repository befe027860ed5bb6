"""Frames that are in memory already."""

from typing import Any, Protocol

import pandas as pd
import pyarrow as pa

from gpupricer.files.reading.formats.parquet import from_arrow
from gpupricer.files.reading.table import Table


class Framed(Protocol):
    """A frame of any library."""

    @property
    def columns(self) -> object: ...


def is_frame(source: object) -> bool:
    return isinstance(source, pd.DataFrame) or any(hasattr(source, name) for name in ("__arrow_c_stream__", "collect"))


def collected(frame: Any) -> Any:
    """A Polars LazyFrame or an Arrow RecordBatch as a whole table, and any other frame as it is."""
    if isinstance(frame, pa.RecordBatch):
        return pa.Table.from_batches([frame])
    return frame.collect() if hasattr(frame, "collect") and hasattr(frame, "collect_schema") else frame


def read_frame(frame: Any) -> Table:
    """Named levels of a pandas index count as columns."""
    if not isinstance(frame, pd.DataFrame):
        frame = collected(frame)
        return from_arrow(frame.to_arrow() if hasattr(frame, "to_arrow") else pa.table(frame))
    frame = frame.reset_index([name for name in frame.index.names if name is not None and name not in frame])
    columns = [_as_arrow(values) for _, values in frame.items()]
    return from_arrow(pa.table(columns, names=list(map(str, frame.columns))))


def _as_arrow(values: pd.Series) -> pa.Array:
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # numbers and text in one column
        return pa.array(values.map(str, na_action="ignore"), pa.string(), from_pandas=True)
