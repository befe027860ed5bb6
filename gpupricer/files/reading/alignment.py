"""Rows that have more or fewer cells than the header has names.

Each way of setting the cells under the names is tried, and judged by how many then stand under a name that they
cannot have: a word under the strike, say. If the best ways differ in what they make of a term, none is taken.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from enum import Flag, auto
from functools import lru_cache, reduce
from itertools import combinations
from math import comb
from operator import or_
from typing import NamedTuple, TypeAlias

from gpupricer.errors import ChainError
from gpupricer.files.reading.column_meanings import SPELLINGS
from gpupricer.files.reading.column_names import meaning_of, meaning_on_either_side, split_side
from gpupricer.files.reading.table import Row
from gpupricer.files.reading.vendors import vendor_of
from gpupricer.model.terms import FRACTIONS, PAIRS
from gpupricer.text.dates import parse_moment
from gpupricer.text.names import normalised
from gpupricer.text.numbers import is_blank, parse_number


class CellType(Flag):
    """What a cell could be. A blank could be anything."""

    KIND = auto()
    DATE = auto()
    NUMBER = auto()
    COUNT = auto()
    PERCENT = auto()
    TEXT = auto()
    ANY = KIND | DATE | NUMBER | COUNT | PERCENT | TEXT


_Alignment: TypeAlias = tuple[int | None, ...]  # for each cell, the place of its name
_SHAPES: dict[str | None, CellType] = {
    "kind": CellType.KIND,
    "expiry": CellType.NUMBER | CellType.DATE,
    "expiration": CellType.DATE,
    "as_of": CellType.DATE,
    **dict.fromkeys(("spot", "strike", "bid", "ask", "last", "days"), CellType.NUMBER),
    **dict.fromkeys(FRACTIONS, CellType.NUMBER | CellType.PERCENT),
    **dict.fromkeys(("exercise", "contract", *PAIRS), CellType.TEXT),
}
_COUNTS = re.compile(r"(total)?volume|open(int|interest)|oi|.*size")
_ESSENTIAL = ("kind", "spot", "strike", "expiry", "expiration", "volatility", "rate", "bid", "ask")
_SAMPLE, _MOST_READINGS, _MOST_NAMES = 50, 500, 500


class Aligned(NamedTuple):
    names: Row
    rows: Sequence[Row]
    damage: dict[int, str]
    assumptions: tuple[str, ...]


def aligned(names: Row, rows: Sequence[Row], lines: Sequence[int]) -> Aligned:
    """Where all rows are out of step it mends the header, and then single short rows. A long one is damaged."""
    names, assumptions = _fitted_header(names, rows)
    rows, count, damage, moved = list(rows), len(names), {}, []
    whole = [row for row in rows if len(row) == count and list(row) != list(names)][:_SAMPLE]
    short_rows = _ShortRows(names, whole)
    for place, (line, row) in enumerate(zip(lines, rows, strict=True)):
        if any(map(str.strip, row[count:])):
            damage[line] = f"{_counts(row, names)}; quote any cell that contains the separator"
        elif len(row) < count and _may_be_contract(row, names):
            reading = short_rows.reading(row)
            if reading is None:
                damage[line] = f"{_counts(row, names)}, and they do not show which is missing; add its separator"
            elif reading != _in_order(len(row)):
                cells = dict(zip(reading, row, strict=True))
                rows[place] = [cells.get(name, "") for name in range(count)]
                moved.append(f"line {line} is taken to lack {_lacking(names, reading)}")
    if moved:
        assumptions += (f"{len(moved):,} of the rows lack cells in the middle: {moved[0]}",)
    return Aligned(names, rows, damage, assumptions)


def _fitted_header(names: Row, rows: Sequence[Row]) -> tuple[Row, tuple[str, ...]]:
    rows, count = [row for row in rows if _may_be_contract(row, names) and list(row) != list(names)], len(names)
    widths = Counter(map(len, rows))
    width = max(widths, key=widths.__getitem__, default=count)
    if width == count or 2 * widths[width] <= len(rows) or width < count <= max(widths):
        return names, ()
    sample = [row for row in rows if len(row) == width][:_SAMPLE]
    shapes = _commonest_shapes(sample)
    best = _best_readings(list(map(_shapes_under, names)), shapes)
    is_blank_end = not any(cell.strip() for row in (names, *sample) for cell in row[min(width, count) :])
    if is_blank_end and _in_order(width, count) in best:  # a separator at the end of the header, or of the rows
        return names[:width], ()
    best = _likeliest(best, names)
    counts = f"header has {count} names and its rows have {width} cells"
    if not _agree(best, names, shapes):
        remedy = (
            "name each column, and quote any cell that contains the separator"
            if width > count
            else "remove the names that have no column"
        )
        raise ChainError(f"its {counts}, which do not show what belongs together; {remedy}")
    reading = best[0]
    outcome = (
        f"column {reading.index(None) + 1} has no name" if width > count else f"they lack {_lacking(names, reading)}"
    )
    return ["" if place is None else names[place] for place in reading], (f"the {counts}; it is taken that {outcome}",)


class _ShortRows:
    """They are judged by the whole rows too, which show what an unknown name holds and which cells may be blank."""

    def __init__(self, names: Row, whole: Sequence[Row]) -> None:
        seen = [{_shape_of(row[place]) for row in whole} for place in range(len(names))]
        self._names = names
        self._known: dict[str, _Alignment | None] = {}
        self._allowed = [
            reduce(or_, shapes - {CellType.ANY}) if known is CellType.ANY and shapes - {CellType.ANY} else known
            for known, shapes in zip(map(_shapes_under, names), seen, strict=True)
        ]
        self._is_optional = [
            CellType.ANY in shapes or meaning_on_either_side(name) not in _ESSENTIAL
            for name, shapes in zip(names, seen, strict=True)
        ]

    def reading(self, row: Row) -> _Alignment | None:
        """Rows that differ only in their digits are read alike, or a large file would take minutes."""
        if (outline := re.sub(r"\d+", "0", "\n".join(row))) not in self._known:
            self._known[outline] = self._reading(list(map(_shape_of, row)))
        return self._known[outline]

    def _reading(self, shapes: Sequence[CellType]) -> _Alignment | None:
        """People and spreadsheets leave out blank cells at the end, so that reading wins a tie."""
        best = _best_readings(self._allowed, shapes)
        if _in_order(len(shapes)) in best and all(self._is_optional[len(shapes) :]):
            return _in_order(len(shapes))
        return best[0] if _agree(best, self._names, shapes) else None


def _best_readings(allowed: Sequence[CellType], shapes: Sequence[CellType]) -> list[_Alignment]:
    """Those that leave out the latest names come first."""
    readings = _readings(len(allowed), len(shapes))
    costs: list[dict[int | None, float]]
    costs = [{None: 0.0} | {place: _cost(each, shape) for place, each in enumerate(allowed)} for shape in shapes]
    totals = [sum(cost[place] for place, cost in zip(reading, costs, strict=True)) for reading in readings]
    least = min(totals)
    return [reading for reading, total in zip(readings, totals, strict=True) if total == least]


def _cost(allowed: CellType, shape: CellType) -> float:
    """A kind or a date under its own name also beats one under a name that could hold anything."""
    if not allowed & shape:
        return 1.0
    return -1 / 1024 if allowed in (CellType.KIND, CellType.DATE) and CellType.NUMBER not in shape else 0.0


def _readings(names: int, cells: int) -> list[_Alignment]:
    """Spare cells are taken to stand together, and so are spare names where there would be too many ways."""
    places = tuple(range(names))
    if cells > names:
        return [(*places[:gap], *[None] * (cells - names), *places[gap:]) for gap in range(names, -1, -1)]
    if comb(names, cells) <= _MOST_READINGS:
        return list(combinations(places, cells))
    return [places[:gap] + places[gap + names - cells :] for gap in range(cells, -1, -1)]


def _likeliest(readings: list[_Alignment], names: Row) -> list[_Alignment]:
    """The rows have a strike and a kind, and may well stop short of a last column that is no term's."""

    def those_without(is_spared: Callable[[str], bool]) -> list[_Alignment]:
        spared = {place for place, name in enumerate(names) if is_spared(name)}
        return [reading for reading in readings if spared >= {*range(len(names))} - {*reading}]

    may_lack = vendor_of(names).may_lack.split()
    inessential = those_without(lambda name: meaning_on_either_side(name) not in _ESSENTIAL)
    return (
        those_without(lambda name: normalised(name) in may_lack)
        or (inessential if _in_order(len(readings[0])) in inessential else [])
        or those_without(lambda name: meaning_on_either_side(name) not in ("strike", "kind"))
        or readings
    )


def _agree(readings: list[_Alignment], names: Row, shapes: Sequence[CellType]) -> bool:
    """On every cell that is filled and has a meaning."""
    known = {place for place, name in enumerate(names) if meaning_on_either_side(name)}
    filled = [cell for cell, shape in enumerate(shapes) if shape is not CellType.ANY]
    return all(len({each[cell] if each[cell] in known else None for each in readings}) == 1 for cell in filled)


def _in_order(cells: int, names: int = _MOST_NAMES) -> _Alignment:
    return tuple(place if place < names else None for place in range(cells))


def _may_be_contract(row: Row, names: Row) -> bool:
    """And not a title, a footer or a blank line."""
    return len(names) < 2 * len(row) and max(len(names), len(row)) <= _MOST_NAMES and any(row)


def _commonest_shapes(rows: Sequence[Row]) -> list[CellType]:
    """A column is one of counts only if all its cells are."""
    found: list[CellType] = []
    for cells in zip(*rows, strict=True):
        shapes = [_shape_of(cell) for cell in cells if not is_blank(cell.strip())] or [CellType.ANY]
        commonest = Counter(shapes).most_common(1)[0][0]
        found.append(CellType.NUMBER if CellType.COUNT in commonest and CellType.NUMBER in shapes else commonest)
    return found


@lru_cache(maxsize=4096)
def _shape_of(cell: str) -> CellType:
    if is_blank(cell := cell.strip()):
        return CellType.ANY
    if cell.lower() in SPELLINGS["kind"]:
        return CellType.KIND | CellType.TEXT
    numbers = [number for mark in ".," if (number := parse_number(cell, mark)) is not None]
    may_be_date = not numbers or cell[:5].isdigit()
    date = CellType.DATE if may_be_date and (parse_moment(cell) or parse_moment(cell, day_first=True)) else CellType(0)
    if not numbers:
        return date or CellType.TEXT
    if cell.endswith("%"):
        return CellType.PERCENT
    return CellType.NUMBER | date | (CellType.COUNT if any(number % 1 == 0 for number in numbers) else CellType(0))


def _shapes_under(name: str) -> CellType:
    name = normalised(split_side(name)[1])
    if name in ("maturity", "exp"):
        return _SHAPES["expiry"]
    return CellType.COUNT if _COUNTS.fullmatch(name) else _SHAPES.get(meaning_of(name), CellType.ANY)


def _lacking(names: Row, reading: _Alignment) -> str:
    return ", ".join(repr(name) for place, name in enumerate(names) if place not in reading)


def _counts(row: Row, names: Row) -> str:
    return f"it has {len(row)} cells where the header has {len(names)}"
