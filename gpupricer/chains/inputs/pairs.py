"""Dividends and events, from the ways in which a chain's user can give them."""

import datetime as dt
import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from gpupricer.arrays import Array, Floats, Ints
from gpupricer.chains import ChainError
from gpupricer.chains.distinct import Distinct
from gpupricer.chains.inputs.list_columns import entries_of, factorized, is_printed_list, printed_entries
from gpupricer.chains.market.clock import Clock
from gpupricer.chains.market.listings import OPEN, symbol_key
from gpupricer.chains.reading.cells.dates import MOST_YEARS, DateLike, is_day_first, parse_moment
from gpupricer.chains.reading.cells.numbers import parse_number
from gpupricer.chains.reading.column_names import normalised
from gpupricer.chains.reading.formats import load_tables
from gpupricer.chains.reading.table import distinct
from gpupricer.model.terms import PAIRS, ScheduleLike

_Listed: TypeAlias = Iterable[tuple[float | DateLike, float]] | Mapping[Any, float]
PairsLike: TypeAlias = _Listed | Mapping[str, _Listed] | ScheduleLike | pd.DataFrame | os.PathLike[str]
_Pair: TypeAlias = tuple[float | dt.datetime, float]
_COLUMNS = {
    "symbol": ("symbol", "ticker", "underlying"),
    "date": ("exdate", "exdividenddate", "exdivdate", "date", "time"),
    "amount": ("amount", "dividend", "dividends", "cashamount"),
    "fraction": ("fraction",),
    "deviation": ("deviation", "move"),
}


class DatedPairs(NamedTuple):
    """Lists of equal length, of which the last is empty. Each entry has a time in years or a date."""

    symbols: tuple[str, ...] | None  # one for each list but the last; None if the lists are not by symbol
    years: Floats
    dates: list[list[dt.datetime | None]]
    numbers: Floats

    def for_rows(self, places: Ints, clock: Callable[[], Clock]) -> Floats:
        """A date counts from its open."""
        times = self.years[places]
        if any(map(any, self.dates)):
            dated = clock().years_to(Distinct(places % len(self.dates), self.dates), OPEN)
            times = np.where(np.array(self.dates, dtype=bool)[places], dated, times)
        return np.stack([times, self.numbers[places]], axis=-1)


def parse_pairs(name: str, given: Array) -> DatedPairs:
    """From pairs, a mapping of dates to numbers, a mapping by symbol of either, a frame or a file."""
    if isinstance(given, DatedPairs):
        return given
    if isinstance(given, str | os.PathLike):
        try:
            return parse_pairs(name, _read_table(given))
        except ChainError as error:
            raise ChainError(f"the {name} file {given}: {error}") from None
    if isinstance(given, pd.DataFrame):
        given = _lists_in(name, given)
    term = PAIRS[name]
    is_by_symbol = isinstance(given, Mapping) and not any(isinstance(v, numbers.Real) for v in given.values())
    try:
        lists = [_pairs(name, each) for each in (given.values() if is_by_symbol else [given])]
    except ChainError:
        raise
    except (TypeError, ValueError):
        raise ChainError(
            f"{name} must be (date or years, {term.entry}) pairs, or a mapping of them by symbol"
        ) from None
    if bad := [number for pairs in lists for _, number in pairs if not 0 <= number <= term.highest]:
        raise ChainError(f"{name} has the {term.entry} {bad[0]:g}; give {term.wanted_entry}")
    return _padded(lists, tuple(map(symbol_key, given)) if is_by_symbol else None)


def pairs_in_column(name: str, column: pd.Series) -> tuple[DatedPairs, Ints]:
    """Cells are lists of pairs, or text such as "0.25:0.5;0.75:0.5". An unreadable one fails only its own row."""

    def pairs_in(cell: Array) -> list[_Pair]:
        try:
            if is_printed_list(cell):
                entries = printed_entries(cell)
                return _pairs(name, zip(entries[::2], entries[1::2], strict=True))
            return _pairs(name, [entry.rsplit(":", 1) for entry in entries_of(cell)] if isinstance(cell, str) else cell)
        except (TypeError, ValueError):
            return [(np.nan, np.nan)]

    places, cells = factorized(column)
    return _padded(list(map(pairs_in, cells)), None), places


def years_or_date(name: str, when: object) -> float | dt.datetime:
    text = str(when)
    if (years := parse_number(text.replace(",", "."))) is not None and not years > MOST_YEARS:
        return years
    if (moment := parse_moment(text, is_day_first([text]))) is None:
        raise ChainError(f"{name} has the time {when!r}; give years, or a date such as 2025-01-31")
    return moment


def _pairs(name: str, listed: Array) -> list[_Pair]:
    entries = listed.items() if hasattr(listed, "items") else listed
    pairs = [(years_or_date(name, when), _number(name, number)) for when, number in entries]
    if name == "events":
        return pairs
    # A stock opens without its dividend, whatever time the ex-date is written with.
    return [(dt.datetime.combine(when, dt.time()) if isinstance(when, dt.date) else when, n) for when, n in pairs]


def _number(name: str, given: object) -> float:
    for decimal in ".,":
        if (value := parse_number(str(given), decimal)) is not None and not np.isnan(value):
            return value
    raise ChainError(f"{name} has the {PAIRS[name].entry} {given!r}; give a number")


def _padded(lists: list[list[_Pair]], symbols: tuple[str, ...] | None) -> DatedPairs:
    longest = max(map(len, lists), default=0)
    rows = [[*pairs, *[(0.0, 0.0)] * (longest - len(pairs))] for pairs in (*lists, [])]
    dates = [[when if isinstance(when, dt.datetime) else None for when, _ in row] for row in rows]
    years = [[0.0 if isinstance(when, dt.datetime) else when for when, _ in row] for row in rows]
    return DatedPairs(symbols, np.array(years), dates, np.array([[number for _, number in row] for row in rows]))


def _read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    table, *others = load_tables(path, {name for names in _COLUMNS.values() for name in names}, None)
    if others:
        raise ChainError(f"both {table.label!r} and {others[0].label!r} in it look like that table; keep only one")
    cells = (np.array(texts)[index] for index, texts in map(distinct, table.columns))
    frame = pd.DataFrame(dict(zip(table.names, cells, strict=True)))
    return frame[(frame != "").any(axis=1)]


def _lists_in(name: str, given: pd.DataFrame) -> object:
    """Pairs, or pairs by symbol, from a table with dates, numbers and perhaps symbols."""
    present, entry = {normalised(str(column)): column for column in given.columns}, PAIRS[name].entry
    found = {
        meaning: given[present[each]]
        for meaning, names in _COLUMNS.items()
        for each in reversed(names)
        if each in present
    }
    if not found.keys() >= {"date", entry}:
        date = "date" if name == "events" else "ex_date"
        raise ChainError(f"a table of {name} needs the columns {date} and {entry}, and may have symbol")
    texts = list(map(str, found["date"]))
    day_first = is_day_first(texts)
    pairs = [(parse_moment(text, day_first) or text, number) for text, number in zip(texts, found[entry], strict=True)]
    if "symbol" not in found:
        return pairs
    by_symbol: dict[str, list[object]] = {}
    for symbol, pair in zip(found["symbol"], pairs, strict=True):
        by_symbol.setdefault(symbol_key(symbol), []).append(pair)
    return by_symbol
