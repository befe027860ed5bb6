"""Rows that hold a call and a put, and rows that hold no contract at all."""

import re
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpupricer.chains.layouts import meaning_of, normalised, split_side
from gpupricer.chains.numbers import plain_numbers
from gpupricer.chains.sheet import Column, Sheet

_QUOTED = ("bid", "ask", "last", "volatility")
_STRIKE_OR_SYMBOL = r"^\W{0,4}(\w{3} ?)?\d[^A-Za-z]*(\w{3})?\s*$|\d[CPcp]\d|\d-[CPcp]"
_RULER_OR_UNIT = re.compile(r"[-=_*+ ]{3,}|```\w*|[(\[]\D*[)\]]")
_TOTAL = re.compile(r"(?i)(grand |sub)?totals?\b|sum\b|average\b")


def without_notes(sheet: Sheet, key: Column) -> Sheet:
    """Drops blank rows, repeated headers, section titles and footers. A row that may be a bad contract stays.

    `key` is the column of strikes or of contract symbols. A row with a value there is a contract, or else a total.
    """
    if (numbers := plain_numbers(key)) is not None:  # much faster than the pattern
        is_contract = ~np.isnan(numbers)
    else:
        is_contract = pc.match_substring_regex(key, _STRIKE_OR_SYMBOL).fill_null(False).to_numpy(zero_copy_only=False)
    recent = np.flatnonzero(is_contract)[-50:]
    doubtful = sorted({*np.flatnonzero(~is_contract).tolist(), *range(len(is_contract))[-3:]})
    samples = [column.take(recent).to_pylist() for column in sheet.columns]
    rows = zip(*(column.take(pa.array(doubtful, pa.int64())).to_pylist() for column in sheet.columns), strict=True)
    notes = [
        index
        for index, row in zip(doubtful, rows, strict=True)
        if _is_note([(cell or "").strip() for cell in row], bool(is_contract[index]), sheet.names, samples)
    ]
    if not notes:
        return sheet
    kept = np.delete(np.arange(len(sheet.lines)), notes)
    return sheet._replace(columns=[column.take(kept) for column in sheet.columns], lines=sheet.lines[kept])


def _is_note(row: list[str], has_key: bool, names: list[str], samples: list[list[str]]) -> bool:
    filled = [(cell, sample) for cell, sample in zip(row, samples, strict=True) if cell]
    if not filled or (
        _TOTAL.match(filled[0][0]) and not any(cell.lower() in ("c", "p", "call", "put") for cell in row)
    ):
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


def one_contract_per_row(sheet: Sheet, strike: int | None) -> Sheet:
    """Splits rows that have a call's and a put's columns into two, and adds a column for the kind."""
    sides = _sides_by_name(sheet.names) or (_sides_by_place(sheet, strike) if strike is not None else None)
    if sides is None:
        return sheet
    count = len(sheet.lines)
    halves: dict[str, dict[str | None, Column]] = {}
    spelling: dict[str, str] = {}
    for (side, name), column in zip(sides, sheet.columns, strict=True):
        key = "contract" if meaning_of(name) == "contract" else normalised(name) or name
        while side in halves.get(key, ()) or (key in halves and (side is None) != (None in halves[key])):
            key += "+"
        halves.setdefault(key, {})[side] = column
        spelling.setdefault(key, "contract" if key == "contract" else name)
    interleaved = np.arange(2 * count).reshape(2, count).T.ravel()
    columns = [pa.array(["call", "put"]).take(np.tile([0, 1], count))]
    for found in halves.values():
        pair = [found.get(side, found.get(None)) for side in ("call", "put")]
        kinds = {column.type for column in pair if column is not None}
        kind = kinds.pop() if len(kinds) == 1 else pa.string()
        pair = [pa.nulls(count, kind) if column is None else column.cast(kind) for column in pair]
        columns.append(pa.concat_arrays(pair).take(interleaved))
    return sheet._replace(names=["kind", *spelling.values()], columns=columns, lines=np.repeat(sheet.lines, 2))


def _sides_by_name(names: list[str]) -> list[tuple[str | None, str]] | None:
    sides = list(map(split_side, names))
    quoted = {side for side, name in sides if meaning_of(name) in _QUOTED or name in ("price", "mid", "mark")}
    return sides if quoted >= {"call", "put"} else None


def _sides_by_place(sheet: Sheet, strike: int) -> list[tuple[str | None, str]] | None:
    """Names that stand on both sides of the strike. Calls are on the left, unless a label says otherwise."""
    names = [re.sub(r"\.1$", "", name.strip()) for name in sheet.names]  # pandas numbers a repeated name
    left, right = (Counter(map(normalised, part)) for part in (names[:strike], names[strike + 1 :]))
    repeated = (left.keys() & right.keys()) | {"calls", "puts"}
    if not any(meaning_of(name) in _QUOTED for name in repeated):
        return None
    labels = [normalised(cell).rstrip("s") for row in (*sheet.titles[-1:], names) for cell in row]
    first = next((label for label in labels if label in ("call", "put")), "call")
    order = (first, "put" if first == "call" else "call")
    return [(order[place > strike] if normalised(name) in repeated else None, name) for place, name in enumerate(names)]
