"""Parquet, whose columns have their own types."""

import numpy as np
import pyarrow as pa

from gpupricer.chains import ChainError
from gpupricer.chains.reading.formats.sources import MOST_BYTES, TOO_LARGE
from gpupricer.chains.reading.table import Table


def read_parquet(data: bytes) -> Table:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        if file.metadata.num_rows * file.metadata.num_columns * 8 > 2 * MOST_BYTES:
            raise ChainError(TOO_LARGE)
        table = file.read()
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise ChainError(f"it is a damaged Parquet file ({error}); write or fetch it again") from None
    return from_arrow(table)


def from_arrow(table: pa.Table) -> Table:
    places = [place for place, name in enumerate(table.column_names) if not name.startswith("__index_level_")]
    names, columns = (
        [table.column_names[place] for place in places],
        [table[place].combine_chunks() for place in places],
    )
    columns = [column.dictionary_decode() if pa.types.is_dictionary(column.type) else column for column in columns]
    return Table(names, columns, np.arange(1, table.num_rows + 1), is_typed=True)
