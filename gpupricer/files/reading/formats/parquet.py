"""Parquet, whose columns have their own types."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpupricer.errors import ChainError
from gpupricer.files.reading.limits import MOST_BYTES, Allowance
from gpupricer.files.reading.table import Table

_ROWS_AT_ONCE, _ROWS_OF_PLAIN_TEXT = 1 << 17, 1 << 9


def read_parquet(data: bytes) -> Table:
    try:
        return from_arrow(pa.concat_tables(parquet_batches(pa.BufferReader(data))))
    except (ChainError, MemoryError):
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise ChainError(f"it is a damaged Parquet file ({error}); write or fetch it again") from None


def parquet_batches(source: Path | pa.BufferReader, row_groups: Sequence[int] | None = None) -> Iterator[pa.Table]:
    """The whole file within one allowance, or some row groups, of which only a batch at a time is in memory."""
    import pyarrow.parquet as pq

    file, is_whole, allowance = pq.ParquetFile(source), row_groups is None, Allowance()
    allowance.spend(cells=file.metadata.num_rows * file.metadata.num_columns * is_whole)
    waiting: list[pa.RecordBatch] = []
    rows = 0
    for batch in _packed_batches(source, row_groups):
        batch.validate(full=True)
        allowance.spend(size=sum(map(_size_of_text, batch.columns)))
        waiting.append(batch.cast(file.schema_arrow))
        if (rows := rows + len(batch)) >= _ROWS_AT_ONCE and not is_whole:
            yield pa.Table.from_batches(waiting)
            waiting, rows, allowance = [], 0, Allowance()
    if waiting or is_whole:
        yield pa.Table.from_batches(waiting, file.schema_arrow)


def _packed_batches(source: Path | pa.BufferReader, row_groups: Sequence[int] | None) -> Iterator[pa.RecordBatch]:
    """A string is stored once however many rows have it, and here it stays in its dictionary.

    A chunk's own metadata would tell its encoding, but Arrow ends the process on asking for one that is damaged.
    """
    import pyarrow.parquet as pq

    opened = partial(pq.ParquetFile, source, buffer_size=1 << 20, pre_buffer=False)
    leaves = list(opened().schema)
    texts = [leaf.path for leaf in leaves if leaf.physical_type == "BYTE_ARRAY"]
    at_once = max(min(MOST_BYTES // (1 + sum(max(leaf.length, 0) for leaf in leaves)), _ROWS_AT_ONCE), 1)
    options, done = {"row_groups": row_groups, "use_threads": row_groups is None}, 0
    try:
        for batch in opened(read_dictionary=texts).iter_batches(at_once, **options):
            yield batch
            done += len(batch)
    except (OSError, pa.ArrowNotImplementedError):  # text in a delta encoding, or damage that will show again
        for batch in opened().iter_batches(min(at_once, _ROWS_OF_PLAIN_TEXT), **options):
            yield batch[min(done, len(batch)) :]
            done = max(done - len(batch), 0)


def _size_of_text(column: pa.Array) -> int:
    """In bytes, once each row has its own copy."""
    if pa.types.is_dictionary(column.type) and not pa.types.is_primitive(column.type.value_type):
        return int(pc.sum(pc.binary_length(column.dictionary).take(column.indices)).as_py() or 0)
    if pa.types.is_struct(column.type):
        return sum(map(_size_of_text, column.flatten()))
    if pa.types.is_nested(column.type):
        return _size_of_text(column.values)
    return 0 if pa.types.is_primitive(column.type) else int(column.nbytes)


def from_arrow(table: pa.Table) -> Table:
    places = [place for place, name in enumerate(table.column_names) if not name.startswith("__index_level_")]
    columns = [table[place].combine_chunks() for place in places]
    columns = [column.dictionary_decode() if pa.types.is_dictionary(column.type) else column for column in columns]
    names = [table.column_names[place] for place in places]
    return Table(names, columns, np.arange(1, table.num_rows + 1), is_typed=True)
