"""CSV and TSV, in which no text can pass for a formula."""

import re
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gpupricer.files.writing.cells import each_distinct, in_blocks, joined, mended, spelt_numbers

_SAMPLE = 1024
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_HARMLESS = re.compile(r" *[-+]?[\d.,]*([eE][-+]?\d+)?%? *")


def delimited(frame: pd.DataFrame, separator: str = ",") -> Iterator[bytes | pa.Buffer]:
    """The file's bytes, piece by piece."""
    escaped = partial(_escaped, separator=separator)
    spellers = [_speller_of(column, separator) for _, column in frame.items()]

    def lines(rows: pd.DataFrame, _: int) -> pa.Array:
        *cells, last = (spell(column) for spell, (_, column) in zip(spellers, rows.items(), strict=True))
        return joined([*cells, joined([last, "\n"], null_as="")], separator, null_as="")

    yield (separator.join(map(escaped, map(str, frame.columns))) + "\n").encode()
    yield from in_blocks(frame, lines)


def _speller_of(column: pd.Series, separator: str) -> Callable[[pd.Series], pa.Array]:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return lambda part: _numbers(part.to_numpy())
    if column.dtype.kind == "M":
        moments = pd.DatetimeIndex(column.dropna().unique()).sort_values()
        texts = pa.array(moments.astype(str), pa.large_string())  # all at once, so that all or none have a time
        # By searching, for an index builds its table at the first look-up, and threads must not do that together.
        return lambda part: texts.take(pa.array(moments.searchsorted(part), mask=part.isna().to_numpy()))
    suspect = rf'^[^\pL\pN]|["\r\n{separator}]'
    return partial(each_distinct, spell=partial(mended, pattern=suspect, mend=partial(_escaped, separator=separator)))


def _numbers(values: np.ndarray) -> pa.Array:
    """Strikes, times and quotes repeat, and finding the repeats costs less than spelling them."""
    if values.dtype.kind != "f":
        return spelt_numbers(values)
    sample = values[:_SAMPLE][~np.isnan(values[:_SAMPLE])]
    if len(np.unique(sample)) > 0.9 * len(sample):
        return _floats(values)
    encoded = pa.array(values).dictionary_encode()
    return _floats(encoded.dictionary.to_numpy()).take(encoded.indices)


def _floats(values: np.ndarray) -> pa.Array:
    """A whole one keeps its ".0", or a reader would take a column of them for integers."""
    texts = spelt_numbers(values)
    if not (values == np.rint(values)).any():
        return texts
    is_bare = pc.ascii_is_decimal(pc.ascii_ltrim(texts, "-"))
    return joined([texts, pa.array(["", ".0"], texts.type).take(is_bare.cast(pa.int8()))])


def _escaped(text: str, separator: str) -> str:
    if _FORMULA.match(text) and not _HARMLESS.fullmatch(text):
        text = f"'{text}"  # which a spreadsheet shows, and does not evaluate
    needs_quotes = any(letter in text for letter in f'"\r\n{separator}')
    return '"' + text.replace('"', '""') + '"' if needs_quotes else text
