"""A frame's rows as text. Arrow spells a column at a time, where a writer that takes a cell at a time is far slower."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

_ROWS_AT_ONCE, _MOST_THREADS = 1 << 14, 8


def in_blocks(frame: pd.DataFrame, spell: Callable[[pd.DataFrame, int], pa.Array]) -> Iterator[pa.Buffer]:
    """The bytes of all rows, in order. `spell` gives the text of each row of a block, given where that starts."""

    def block(start: int) -> pa.Buffer:
        texts = spell(frame.iloc[start : start + _ROWS_AT_ONCE], start)
        return texts.buffers()[2][: pc.sum(pc.binary_length(texts)).as_py()]

    starts, threads = range(0, len(frame), _ROWS_AT_ONCE), min(pa.cpu_count(), _MOST_THREADS)
    with ThreadPoolExecutor(threads) as pool:
        for first in range(0, len(starts), 2 * threads):  # so that a slow reader leaves few blocks waiting
            yield from pool.map(block, starts[first : first + 2 * threads])


def joined(parts: Sequence[pa.Array | str], separator: str = "", null_as: str | None = None) -> pa.Array:
    """Row by row. Without `null_as`, a row that has a null is one."""
    nulls = {} if null_as is None else {"null_handling": "replace", "null_replacement": null_as}
    texts = [pa.scalar(part, pa.large_string()) if isinstance(part, str) else part for part in (*parts, separator)]
    return pc.binary_join_element_wise(*texts, **nulls)


def spelt_numbers(values: np.ndarray) -> pa.Array:
    """The shortest digits that read back as the same number, and null for NaN."""
    return pa.array(values, from_pandas=True).cast(pa.large_string())


def each_distinct(column: pd.Series, spell: Callable[[pa.Array], pa.Array]) -> pa.Array:
    """`spell` gets the column's distinct values as Python would print them. What is missing stays null."""
    if not isinstance(column.dtype, pd.StringDtype):
        column = column.astype(object).map(str, na_action="ignore")
    texts = pa.array(column, pa.large_string(), from_pandas=True)
    encoded = (texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts).dictionary_encode()
    return spell(encoded.dictionary).take(encoded.indices)


def mended(texts: pa.Array, pattern: str, mend: Callable[[str], str]) -> pa.Array:
    """Only the few that match the pattern go through Python."""
    matches = pc.match_substring_regex(texts, pattern)
    replacements = pa.array(map(mend, texts.filter(matches).to_pylist()), texts.type)
    return pc.replace_with_mask(texts, matches, replacements)
