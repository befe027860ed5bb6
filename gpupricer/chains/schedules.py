"""Dividends, exercise dates and rate curves, from the ways in which a chain's user can give them."""

import numbers
import os
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpupricer.chains import ChainError
from gpupricer.chains.dates import is_day_first, parse_moment
from gpupricer.chains.layouts import normalised
from gpupricer.chains.markets import DAY, DAYS_PER_YEAR, MARKETS, Moments, years_to_expiry
from gpupricer.chains.numbers import parse_number
from gpupricer.contracts import Floats, Ints

_YEARS_IN = {"d": 1 / DAYS_PER_YEAR, "w": 7 / DAYS_PER_YEAR, "m": 1 / 12, "y": 1.0, "": 1.0}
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
    if isinstance(given, str | os.PathLike | pd.DataFrame):
        given = _dividend_table(given)
    is_by_symbol = isinstance(given, Mapping) and not any(isinstance(v, numbers.Real) for v in given.values())
    try:
        schedules = [_pairs(schedule) for schedule in (given.values() if is_by_symbol else [given])]
    except ChainError:
        raise
    except (TypeError, ValueError):
        raise ChainError("dividends must be (ex-date or years, amount) pairs, or a mapping of them by symbol") from None
    if bad := [amount for pairs in schedules for _, amount in pairs if not 0 <= amount < np.inf]:
        raise ChainError(f"dividends has the amount {bad[0]:g}; give a finite amount of 0 or more")
    return _padded(schedules, tuple(str(symbol).strip().upper() for symbol in given) if is_by_symbol else None)


def dividends_in_column(column: pd.Series) -> tuple[Dividends, Ints]:
    """Cells are lists of pairs, or text such as "0.25:0.5;0.75:0.5". An unreadable one fails only its own row."""

    def pairs_in(cell: Any) -> list[tuple[Any, float]]:
        try:
            return _pairs([entry.rsplit(":", 1) for entry in _entries(cell)] if isinstance(cell, str) else cell)
        except (TypeError, ValueError):
            return [(np.nan, np.nan)]

    index, cells = _factorized(column)
    return _padded(list(map(pairs_in, cells)), None), index


def exercise_times_in_column(column: pd.Series) -> Floats:
    """Cells are lists, or text such as "0.25;0.5". A blank or unreadable one gets a time that a Bermudan refuses."""
    index, cells = _factorized(column)
    schedules = [[parse_number(str(entry).replace(",", ".")) for entry in _entries(cell)] for cell in cells]
    times = np.full((len(cells) + 1, max(map(len, schedules), default=0) + 1), np.nan)
    times[-1] = np.inf
    for row, schedule in zip(times, schedules, strict=False):
        row[: len(schedule)] = [np.inf if time is None else time for time in schedule]
    return times[index]


def parse_curve(given: Mapping[Any, Any]) -> tuple[Floats, Floats]:
    """Tenors in years, ascending, and their zero rates. A tenor is a number of years, or text such as "3m"."""
    points = []
    for tenor, rate in given.items():
        match = re.fullmatch(r"(\d*\.?\d+) ?([dwmy]?)[a-z]*", str(tenor).strip().lower())
        value = parse_number(str(rate))
        if match is None or value is None or not abs(value) <= 1:
            raise ChainError(
                f"the rate curve has {tenor}: {rate}; give tenors such as 0.25 or '3m', and rates such as 0.05"
            )
        points.append((float(match[1]) * _YEARS_IN[match[2]], value))
    if not points:
        raise ChainError("the rate curve is empty; give a rate for at least one tenor")
    tenors, rates = np.array(sorted(points)).T
    return tenors, rates


def _entries(cell: Any) -> list[Any]:
    if isinstance(cell, str):
        return [entry for entry in cell.split(";") if entry.strip()]
    return list(cell) if np.ndim(cell) else [cell]


def _factorized(column: pd.Series) -> tuple[Ints, list[Any]]:
    try:
        index, cells = pd.factorize(column)
    except (TypeError, NotImplementedError):  # lists cannot be hashed
        present = column.notna().to_numpy()
        index, cells = np.where(present, np.cumsum(present) - 1, -1), column[present]
    return index, list(cells)


def _pairs(schedule: Any) -> list[tuple[Any, float]]:
    pairs = []
    for when, amount in schedule.items() if hasattr(schedule, "items") else schedule:
        years = parse_number(str(when).replace(",", "."))
        if years is None or years > 1000:
            moment = parse_moment(str(when), is_day_first([str(when)], None))
            if moment is None:
                raise ChainError(f"dividends has the time {when!r}; give years, or an ex-date such as 2025-01-31")
        value = parse_number(str(amount))
        value = parse_number(str(amount), ",") if value is None else value
        if value is None:
            raise ChainError(f"dividends has the amount {amount!r}; give a number")
        pairs.append((np.datetime64(moment.date()) if years is None or years > 1000 else years, value))  # type: ignore[union-attr]
    return pairs


def _padded(schedules: list[list[tuple[Any, float]]], symbols: tuple[str, ...] | None) -> Dividends:
    shape = (len(schedules) + 1, max(map(len, schedules), default=0))
    years, dates, amounts = np.zeros(shape), np.full(shape, "NaT", dtype="datetime64[D]"), np.zeros(shape)
    for row, pairs in enumerate(schedules):
        for place, (when, amount) in enumerate(pairs):
            (dates if isinstance(when, np.datetime64) else years)[row, place] = when
            amounts[row, place] = amount
    return Dividends(symbols, years, dates, amounts)


def _dividend_table(given: Any) -> Any:
    """Pairs, or pairs by symbol, from a table with the columns ex_date, amount and perhaps symbol."""
    if not isinstance(given, pd.DataFrame):
        from gpupricer.chains.sheet import distinct
        from gpupricer.chains.sources import load_sheet

        try:
            sheet = load_sheet(given, {name for names in _DIVIDEND_COLUMNS.values() for name in names}, None)
        except ChainError as error:
            raise ChainError(f"the dividends file {given}: {error}") from None
        cells = (np.array(texts)[index] for index, texts in map(distinct, sheet.columns))
        given = pd.DataFrame(dict(zip(sheet.names, cells, strict=True)))
        given = given[(given != "").any(axis=1)]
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
    day_first = is_day_first(texts, None)
    pairs = [
        (parse_moment(text, day_first) or text, amount) for text, amount in zip(texts, found["amount"], strict=True)
    ]
    if "symbol" not in found:
        return pairs
    by_symbol: dict[str, list[Any]] = {}
    for symbol, pair in zip(found["symbol"], pairs, strict=True):
        by_symbol.setdefault(str(symbol).strip().upper(), []).append(pair)
    return by_symbol
