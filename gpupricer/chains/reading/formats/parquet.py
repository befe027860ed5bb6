"""Parquet, whose columns have their own types."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpupricer.chains import ChainError
from gpupricer.chains.reading.limits import MOST_BYTES, Allowance
from gpupricer.chains.reading.table import Table

_ROWS_AT_ONCE, _LEAST_ROWS = 1 << 17, 1 << 4


def read_parquet(data: bytes) -> Table:
    try:
        return from_arrow(pa.concat_tables(parquet_batches(pa.BufferReader(data))))
    except (ChainError, MemoryError):
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise ChainError(f"it is a damaged Parquet file ({error}); write or fetch it again") from None


def parquet_batches(source: Path | pa.BufferReader, row_groups: Sequence[int] | None = None) -> Iterator[pa.Table]:
    """The whole file within one allowance, or some row groups, of which only a batch at a time is in memory.

    A string is stored once however many rows have it. So it stays in its dictionary until those rows are counted.
    """
    import pyarrow.parquet as pq

    plain, is_whole, allowance = pq.ParquetFile(source), row_groups is None, Allowance()
    layout, schema = plain.metadata, plain.schema_arrow
    groups = range(layout.num_row_groups) if row_groups is None else row_groups
    chunks = [layout.row_group(group).column(place) for group in groups for place in range(layout.num_columns)]
    allowance.spend(cells=sum(chunk.num_values for chunk in chunks) * is_whole)
    texts = [chunk for chunk in chunks if chunk.physical_type.endswith("BYTE_ARRAY")]
    # Arrow makes no dictionary of these. No value is longer than its chunk, which bounds the size of a batch.
    others = [chunk for chunk in texts if chunk.physical_type != "BYTE_ARRAY" or "DELTA" in " ".join(chunk.encodings)]
    longest = max((chunk.total_uncompressed_size for chunk in others), default=1)
    at_once = int(np.clip(MOST_BYTES // max(longest, 1), _LEAST_ROWS, _ROWS_AT_ONCE))
    kept = {chunk.path_in_schema for chunk in texts} - {chunk.path_in_schema for chunk in others}
    file = pq.ParquetFile(source, metadata=layout, read_dictionary=kept, buffer_size=1 << 20, pre_buffer=False)
    waiting: list[pa.Table] = []
    for batch in file.iter_batches(at_once, row_groups=groups, use_threads=is_whole):
        allowance.spend(size=sum(map(_size_of_text, batch.columns)))
        waiting.append(pa.Table.from_batches([batch]))
        if not is_whole and sum(map(len, waiting)) >= _ROWS_AT_ONCE:
            yield pa.concat_tables(waiting).cast(schema)
            waiting, allowance = [], Allowance()
    if waiting or is_whole:
        yield pa.concat_tables(waiting).cast(schema) if waiting else schema.empty_table()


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
