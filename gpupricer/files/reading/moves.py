"""A file of market moves, with a row for each scenario."""

import re

import numpy as np
import pyarrow as pa

from gpupricer.arrays import Floats
from gpupricer.errors import ChainError
from gpupricer.files.reading.cells.numbers import decimal_mark
from gpupricer.files.reading.formats.pages import load_pages
from gpupricer.files.reading.formats.sources import Source, name_of
from gpupricer.files.reading.table import Row
from gpupricer.text.names import normalised
from gpupricer.text.numbers import parse_number

_SHOCKS = "spot", "volatility", "rate"
_LARGEST = 1.0  # a larger move is more likely a price or a percentage


def read_moves(source: Source, symbols: list[str]) -> dict[str, Floats | dict[str, Floats]]:
    """The shocks of `scenarios`.

    A column `spot`, `volatility` or `rate` is for every symbol. One such as `volatility_SPY` or `SPY volatility` is for
    one, and a symbol alone is its spot.
    """
    meanings = {name: (name, "") for name in _SHOCKS}
    for symbol in filter(None, symbols):
        key = normalised(symbol)
        meanings |= {spelt: (name, symbol) for name in _SHOCKS for spelt in (name + key, key + name)}
        meanings[key] = "spot", symbol
    try:
        columns = _columns_in(source, meanings)
    except ChainError as error:
        raise ChainError(f"{name_of(source)}: {error}") from None
    found: dict[str, Floats | dict[str, Floats]] = {}
    for name in dict.fromkeys(name for name, _ in columns):
        own = {symbol: columns.get((name, symbol), columns.get((name, ""))) for symbol in symbols}
        if name == "spot" and (lacking := [symbol for symbol, moves in own.items() if moves is None]):
            raise ChainError(f"{name_of(source)} has no moves of {', '.join(lacking[:5])}; add a column of each name")
        found[name] = {symbol: np.zeros(1) if moves is None else moves for symbol, moves in own.items()}
    return found


def _columns_in(source: Source, meanings: dict[str, tuple[str, str]]) -> dict[tuple[str, str], Floats]:
    for rows, delimiter in load_pages(source, meanings, None):
        lines = [(number, row) for number, row in rows.items() if any(map(str.strip, row)) and not _is_total(row)]
        counts = [sum(normalised(cell) in meanings for cell in row) for _, row in lines]
        if any(counts) and (body := lines[(header := counts.index(max(counts))) + 1 :]):
            names = lines[header][1]
            cells = {k: [(number, "".join(row[k : k + 1])) for number, row in body] for k in range(len(names))}
            used = {k: own for k, own in cells.items() if normalised(names[k]) in meanings}
            decimal = decimal_mark([pa.array([text for _, text in own]) for own in used.values()], delimiter)
            return {meanings[normalised(names[k])]: _fractions(names[k], own, decimal) for k, own in used.items()}
    raise ChainError("it has no moves under the name of a symbol of the book, or under spot; add such a header")


def _is_total(row: Row) -> bool:
    return normalised(row[0]) in ("total", "sum", "mean", "average")


def _fractions(name: str, cells: list[tuple[int, str]], decimal: str) -> Floats:
    values, is_in_percent = [], re.search(r"(?i)%|pct|percent", name)
    for number, text in cells:
        value = parse_number(text + "%" * bool(is_in_percent and "%" not in text), decimal)
        if value is None or not (abs(value) < _LARGEST or ("%" in text + name and value > -1)):
            raise ChainError(f"line {number} has {text!r} under {name}; give a move such as -0.012 or -1.2%")
        values.append(value)
    return np.array(values)
