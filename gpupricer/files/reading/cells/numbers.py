"""A column of numbers, and the decimal mark that it uses."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpupricer.arrays import Floats, Mask
from gpupricer.errors import ChainError
from gpupricer.files.reading.table import Column, distinct, is_text
from gpupricer.text.numbers import is_blank, parse_number


class Numbers(NamedTuple):
    values: Floats
    unreadable: Mask
    has_percent_sign: Mask


def parse_numbers(column: Column, decimal: str) -> Numbers:
    if (values := plain_numbers(column) if decimal == "." or not is_text(column) else None) is not None:
        nowhere = np.zeros(len(values), dtype=bool)
        return Numbers(values, nowhere, nowhere)
    index, texts = distinct(column)
    parsed = [parse_number(text, decimal) for text in texts]
    return Numbers(
        np.array(parsed, dtype=np.float64)[index],
        np.array([number is None for number in parsed])[index],
        np.array(["%" in text for text in texts])[index],
    )


def plain_numbers(column: Column) -> Floats | None:
    """The fast way, for a column that a program wrote."""
    for part in (column[:100], column):  # a failed cast is slow, so try a little first
        try:
            numbers = with_nulls(part).cast(pa.float64(), safe=False)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            return None
    return np.asarray(numbers.to_numpy(zero_copy_only=False, writable=True))


def with_nulls(column: Column) -> Column:
    if not is_text(column) or pc.min(pc.binary_length(column)).as_py() != 0:
        return column
    return pc.if_else(pc.equal(column, ""), None, column)


def typed(column: Column, decimal: str) -> Column:
    """A column of unknown meaning as numbers if that loses nothing, and otherwise as the text that it is."""
    if not is_text(column):
        return column
    sample = [text for text in distinct(column[:200])[1] if not is_blank(text)]
    if sample and not any(parse_number(text, decimal) is None or re.match(r"0\d|\d{16}", text) for text in sample):
        with suppress(pa.ArrowInvalid):
            if all(text.isdigit() for text in sample):
                return with_nulls(column).cast(pa.int64())
        numbers = parse_numbers(column, decimal)
        if not numbers.unreadable.any():
            return pa.array(numbers.values)
    return with_nulls(pc.utf8_trim(column, " "))


def decimal_mark(columns: Iterable[Column], delimiter: str) -> str:
    """The mark that the cells which can only be read one way agree on."""
    columns = [column for column in columns if is_text(column)]
    if not any(b"," in (column.buffers()[2] or pa.py_buffer(b"")).to_pybytes() for column in columns):
        return "."
    readings = {
        text: (parse_number(text, "."), parse_number(text, ","))
        for column in columns
        for text in distinct(column[:20_000])[1]
        if re.search(r"[.,]\d", text)
    }
    points = sum(comma is None and point is not None for point, comma in readings.values())
    commas = sum(point is None and comma is not None for point, comma in readings.values())
    doubtful = next((text for text, both in readings.items() if None not in both), None)
    if points != commas or doubtful is None or delimiter == ",":
        return "," if commas > points else "."
    raise ChainError(
        f"{doubtful!r} could have a decimal mark or a thousands separator; "
        "say which mark is the decimal one with decimal=',' or '.' (--decimal)"
    )
