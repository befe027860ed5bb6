"""Rows that hold a call and a put side by side."""

import re
from collections import Counter

import numpy as np
import pyarrow as pa

from gpupricer.files.reading.column_names import meaning_of, split_side
from gpupricer.files.reading.table import Column, Table
from gpupricer.text.names import normalised

_QUOTED = ("bid", "ask", "last", "volatility")


def one_contract_per_row(table: Table, strike: int | None) -> Table:
    """Splits rows that have a call's and a put's columns into two, and adds a column for the kind."""
    sides = _sides_by_name(table.names) or (_sides_by_place(table, strike) if strike is not None else None)
    if sides is None:
        return table
    count = len(table.lines)
    halves: dict[str, dict[str | None, Column]] = {}
    spelling: dict[str, str] = {}
    for (side, name), column in zip(sides, table.columns, strict=True):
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
    return table._replace(names=["kind", *spelling.values()], columns=columns, lines=np.repeat(table.lines, 2))


def _sides_by_name(names: list[str]) -> list[tuple[str | None, str]] | None:
    sides = list(map(split_side, names))
    quoted = {side for side, name in sides if meaning_of(name) in _QUOTED or name in ("price", "mid", "mark")}
    return sides if quoted >= {"call", "put"} else None


def _sides_by_place(table: Table, strike: int) -> list[tuple[str | None, str]] | None:
    """Names that stand on both sides of the strike. Calls are on the left, unless a label says otherwise."""
    names = [re.sub(r"\.1$", "", name.strip()) for name in table.names]  # pandas numbers a repeated name
    left, right = (Counter(map(normalised, part)) for part in (names[:strike], names[strike + 1 :]))
    repeated = (left.keys() & right.keys()) | {"calls", "puts"}
    if not any(meaning_of(name) in _QUOTED for name in repeated):
        return None
    labels = [normalised(cell).rstrip("s") for row in (*table.titles[-1:], names) for cell in row]
    first = next((label for label in labels if label in ("call", "put")), "call")
    order = (first, "put" if first == "call" else "call")
    return [(order[place > strike] if normalised(name) in repeated else None, name) for place, name in enumerate(names)]
