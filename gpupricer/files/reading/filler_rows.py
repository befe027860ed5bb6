"""Rows of a table that hold no contract."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpupricer.files.reading.cells.numbers import plain_numbers
from gpupricer.files.reading.table import Column, Table
from gpupricer.text.names import normalised
from gpupricer.text.numbers import is_blank

_STRIKE_OR_SYMBOL = r"^\W{0,4}(\w{3} ?)?\d[^A-Za-z]*(\w{3})?\s*$|\d[CPcp]\d|\d-[CPcp]|\d [CP]\d|\d[CP]E$"
_RULER_OR_UNIT = re.compile(r"[-=_*+ ]{3,}|```\w*|[(\[]\D*[)\]]|(?i:[$€£¥₹%#-]|usd|eur|gbp|inr|pct|years?|days?)")
_TOTAL = re.compile(r"(?i)(grand |sub)?totals?\b|sum\b|average\b")


def without_filler(table: Table, key: Column) -> Table:
    """Drops blank rows, repeated headers, section titles and footers. A row that may be a bad contract stays.

    `key` is the column of strikes or of contract symbols. A row with a value there is a contract, or else a total.
    """
    if (numbers := plain_numbers(key)) is not None:  # much faster than the pattern
        is_contract = ~np.isnan(numbers)
    else:
        is_contract = pc.match_substring_regex(key, _STRIKE_OR_SYMBOL).fill_null(False).to_numpy(zero_copy_only=False)
    recent = np.flatnonzero(is_contract)[-50:]
    doubtful = sorted({*np.flatnonzero(~is_contract).tolist(), *range(len(is_contract))[-3:]})
    samples = [column.take(recent).to_pylist() for column in table.columns]
    rows = zip(*(column.take(pa.array(doubtful, pa.int64())).to_pylist() for column in table.columns), strict=True)
    filler = [
        index
        for index, row in zip(doubtful, rows, strict=True)
        if _is_filler([(cell or "").strip() for cell in row], bool(is_contract[index]), table.names, samples)
    ]
    if not filler:
        return table
    kept = np.delete(np.arange(len(table.lines)), filler)
    return table._replace(columns=[column.take(kept) for column in table.columns], lines=table.lines[kept])


def _is_filler(row: list[str], has_key: bool, names: list[str], samples: list[list[str]]) -> bool:
    filled = [(cell, sample) for cell, sample in zip(row, samples, strict=True) if cell]
    if all(is_blank(cell) for cell, _ in filled):
        return True
    if _TOTAL.match(filled[0][0]) and not any(cell.lower() in ("c", "p", "call", "put") for cell in row):
        return True
    if has_key:
        return False
    if all(normalised(cell) == normalised(name) for cell, name in zip(row, names, strict=True)):
        return True
    is_ruler = all(_RULER_OR_UNIT.fullmatch(cell) for cell, _ in filled)
    first, sample = filled[0]
    is_foreign = not any((known or "").strip().startswith(first) for known in sample)
    is_prose = is_foreign and re.search(r"[^\W\d]{3}", first) and first.lower() not in ("call", "put")
    return is_ruler or bool(is_prose and len(filled) <= max(len(row) // 3, 2))
