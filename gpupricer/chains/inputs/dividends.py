"""Cash dividends, from the ways in which a chain's user can give them."""

import numbers
import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from gpupricer.arrays import Floats, Ints
from gpupricer.chains import ChainError
from gpupricer.chains.inputs.list_columns import entries_of, factorized
from gpupricer.chains.market.clock import DAY, DAYS_PER_YEAR, Moments, years_to_expiry
from gpupricer.chains.market.listings import MARKETS, symbol_key
from gpupricer.chains.reading.cells.dates import DateLike, is_day_first, parse_moment
from gpupricer.chains.reading.cells.numbers import parse_number
from gpupricer.chains.reading.column_names import normalised
from gpupricer.chains.reading.formats import load_table
from gpupricer.chains.reading.formats.sources import Source
from gpupricer.chains.reading.table import distinct
from gpupricer.model.terms import ScheduleLike

_Pairs: TypeAlias = Iterable[tuple[float | DateLike, float]] | Mapping[Any, float]
DividendsLike: TypeAlias = _Pairs | Mapping[str, _Pairs] | ScheduleLike | pd.DataFrame | os.PathLike[str]
_Entry: TypeAlias = tuple[float | np.datetime64, float]
_MOST_YEARS = 1000  # a larger number is a date, such as 20250131
_DIVIDEND_COLUMNS = {
    "symbol": ("symbol", "ticker", "underlying"),
    "ex_date": ("exdate", "exdividenddate", "exdivdate", "date", "time"),
    "amount": ("amount", "dividend", "dividends", "cashamount"),
}


class Clock(NamedTuple):
    """What turns a date into years from each row's quote."""

    as_of: Moments | None
    expiration: Moments | None
    expiry: Floats
    market: Ints

    def years_to_open(self, dates: Moments) -> Floats:
        """(rows, dates). A date on or before the quote's is 0, which is ignored."""
        if self.as_of is None:
            raise ChainError("dividends by ex-date need the quote's date; give as_of= (--as-of), or times in years")
        quote_day = self.as_of.astype("datetime64[D]")
        # A frame keeps only the quote's date, but its expiry still holds the time of day.
        until_close = np.zeros(len(quote_day))
        if self.expiration is not None:
            until_close = (self.expiry - years_to_expiry(quote_day, self.expiration, self.market)) * DAYS_PER_YEAR
            until_close = np.where(np.abs(until_close) < 1, until_close, 0)
        session = np.array([market.session for market in MARKETS])[self.market] / 24
        days = (dates - quote_day[:, None]) / DAY
        return np.where(days <= 0, 0, days + (until_close - session)[:, None]) / DAYS_PER_YEAR


class Dividends(NamedTuple):
    """Schedules of equal length. Each entry has a time in years or an ex-date."""

    symbols: tuple[str, ...] | None  # one for each schedule but the last, which is empty; None if all rows share one
    years: Floats
    dates: Moments
    amounts: Floats

    def for_rows(self, index: Ints, clock: Clock) -> Floats:
        times = self.years[index]
        if not np.isnat(self.dates).all():
            times = np.where(np.isnat(self.dates[index]), times, clock.years_to_open(self.dates[index]))
        return np.stack([times, self.amounts[index]], axis=-1)


def parse_dividends(given: Any) -> Dividends:
    """From pairs, a mapping of dates to amounts, a mapping by symbol of either, a frame or a file."""
    if isinstance(given, Dividends):
        return given
    if isinstance(given, str | os.PathLike):
        try:
            return parse_dividends(_read_table(given))
        except ChainError as error:
            raise ChainError(f"the dividends file {given}: {error}") from None
    if isinstance(given, pd.DataFrame):
        given = _schedules_in(given)
    is_by_symbol = isinstance(given, Mapping) and not any(isinstance(v, numbers.Real) for v in given.values())
    try:
        schedules = [_pairs(schedule) for schedule in (given.values() if is_by_symbol else [given])]
    except ChainError:
        raise
    except (TypeError, ValueError):
        raise ChainError("dividends must be (ex-date or years, amount) pairs, or a mapping of them by symbol") from None
    if bad := [amount for pairs in schedules for _, amount in pairs if not 0 <= amount < np.inf]:
        raise ChainError(f"dividends has the amount {bad[0]:g}; give a finite amount of 0 or more")
    return _padded(schedules, tuple(map(symbol_key, given)) if is_by_symbol else None)


def dividends_in_column(column: pd.Series) -> tuple[Dividends, Ints]:
    """Cells are lists of pairs, or text such as "0.25:0.5;0.75:0.5". An unreadable one fails only its own row."""

    def pairs_in(cell: Any) -> list[_Entry]:
        try:
            return _pairs([entry.rsplit(":", 1) for entry in entries_of(cell)] if isinstance(cell, str) else cell)
        except (TypeError, ValueError):
            return [(np.nan, np.nan)]

    index, cells = factorized(column)
    return _padded(list(map(pairs_in, cells)), None), index


def _pairs(schedule: Any) -> list[_Entry]:
    entries = schedule.items() if hasattr(schedule, "items") else schedule
    return [(_years_or_date(when), _amount(amount)) for when, amount in entries]


def _years_or_date(when: object) -> float | np.datetime64:
    text = str(when)
    if (years := parse_number(text.replace(",", "."))) is not None and not years > _MOST_YEARS:
        return years
    if (moment := parse_moment(text, is_day_first([text]))) is None:
        raise ChainError(f"dividends has the time {when!r}; give years, or an ex-date such as 2025-01-31")
    return np.datetime64(moment.date())


def _amount(amount: object) -> float:
    for decimal in ".,":
        if (value := parse_number(str(amount), decimal)) is not None and not np.isnan(value):
            return value
    raise ChainError(f"dividends has the amount {amount!r}; give a number")


def _padded(schedules: list[list[_Entry]], symbols: tuple[str, ...] | None) -> Dividends:
    shape = (len(schedules) + 1, max(map(len, schedules), default=0))
    years = np.zeros(shape)
    dates = np.full(shape, "NaT", dtype="datetime64[D]")
    amounts = np.zeros(shape)
    for row, pairs in enumerate(schedules):
        for place, (when, amount) in enumerate(pairs):
            (dates if isinstance(when, np.datetime64) else years)[row, place] = when
            amounts[row, place] = amount
    return Dividends(symbols, years, dates, amounts)


def _read_table(path: Source) -> pd.DataFrame:
    table = load_table(path, {name for names in _DIVIDEND_COLUMNS.values() for name in names}, None)
    cells = (np.array(texts)[index] for index, texts in map(distinct, table.columns))
    frame = pd.DataFrame(dict(zip(table.names, cells, strict=True)))
    return frame[(frame != "").any(axis=1)]


def _schedules_in(given: pd.DataFrame) -> Any:
    """Pairs, or pairs by symbol, from a table with the columns ex_date, amount and perhaps symbol."""
    present = {normalised(str(name)): name for name in given.columns}
    found = {
        meaning: given[present[name]]
        for meaning, names in _DIVIDEND_COLUMNS.items()
        for name in reversed(names)
        if name in present
    }
    if not found.keys() >= {"ex_date", "amount"}:
        raise ChainError("a table of dividends needs the columns ex_date and amount, and may have symbol")
    texts = list(map(str, found["ex_date"]))
    day_first = is_day_first(texts)
    pairs = [
        (parse_moment(text, day_first) or text, amount) for text, amount in zip(texts, found["amount"], strict=True)
    ]
    if "symbol" not in found:
        return pairs
    by_symbol: dict[str, list[Any]] = {}
    for symbol, pair in zip(found["symbol"], pairs, strict=True):
        by_symbol.setdefault(symbol_key(symbol), []).append(pair)
    return by_symbol
