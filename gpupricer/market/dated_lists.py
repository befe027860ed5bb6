"""Dividends and events, each of which is given by a date or in years, and the times at which they count."""

import datetime as dt
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pandas as pd

from gpupricer.arrays import Array, Floats
from gpupricer.distinct import Distinct
from gpupricer.errors import ChainError
from gpupricer.market.clock import Clock
from gpupricer.market.listings import OPEN, symbol_key
from gpupricer.model.terms import PAIRS
from gpupricer.text.dates import MOST_YEARS, is_day_first, parse_moment
from gpupricer.text.names import normalised
from gpupricer.text.numbers import parse_number

DatedList: TypeAlias = tuple[tuple[float | dt.datetime, float], ...]  # of (when, amount or deviation)
TO_IMPLY = -np.inf  # in the place of an event's deviation, which the quotes are to give
TABLE_COLUMNS = {
    "symbol": ("symbol", "ticker", "underlying"),
    "date": ("exdate", "exdividenddate", "exdivdate", "date", "time"),
    "amount": ("amount", "dividend", "dividends", "cashamount"),
    "fraction": ("fraction",),
    "deviation": ("deviation", "move"),
}


def schedules_of(
    name: str, lists: Distinct[DatedList], clock: Callable[[], Clock], expiry: Callable[[], Floats]
) -> Floats:
    """(rows, entries, 2), as `price` takes them. The rows' clock and expiries are only asked for if there are dates."""
    longest = max(map(len, lists.values), default=0)
    padded = lists.map(lambda pairs: [*pairs, *[(0.0, 0.0)] * (longest - len(pairs))])
    dates = padded.map(lambda pairs: [when if isinstance(when, dt.datetime) else None for when, _ in pairs])
    undated = [[(0.0 if isinstance(when, dt.datetime) else when, n) for when, n in pairs] for pairs in padded.values]
    schedules = np.array(undated, dtype=np.float64).reshape(len(undated), longest, 2)[lists.places]
    if any(map(any, dates.values)):
        times = clock().years_to(dates, OPEN) if name == "events" else clock().years_to_drops(dates, expiry())
        is_dated = np.array(dates.values, dtype=bool)[lists.places]
        schedules[..., 0] = np.where(is_dated, times, schedules[..., 0])
    return schedules


def checked_list(name: str, listed: Array, *, may_imply: bool = False) -> DatedList:
    """From pairs or a mapping, with an error for anything that no contract could be priced with."""
    term = PAIRS[name]
    try:
        pairs = dated_list(name, listed, may_imply=may_imply)
    except ChainError:
        raise
    except (TypeError, ValueError):
        raise ChainError(
            f"{name} must be (date or years, {term.entry}) pairs, or a mapping of them by symbol"
        ) from None
    if bad := [
        number for _, number in pairs if not 0 <= number <= term.highest and not (may_imply and number == TO_IMPLY)
    ]:
        raise ChainError(f"{name} has the {term.entry} {bad[0]:g}; give {term.wanted_entry}")
    return pairs


def lists_in_table(name: str, given: pd.DataFrame) -> object:
    """Pairs, or pairs by symbol, from a table with dates, numbers and perhaps symbols."""
    present, entry = {normalised(str(column)): column for column in given.columns}, PAIRS[name].entry
    found = {
        meaning: given[present[each]]
        for meaning, names in TABLE_COLUMNS.items()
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


def as_text(pairs: DatedList) -> str:
    """As a chain's cell holds them, with every digit."""
    return ";".join(f"{when_as_text(when)}:{number!r}" for when, number in pairs)


def when_as_text(when: float | dt.datetime) -> str:
    return when.isoformat(" ").removesuffix(" 00:00:00") if isinstance(when, dt.datetime) else repr(when)


def years_or_date(name: str, when: object) -> float | dt.datetime:
    text = str(when)
    if (years := parse_number(text.replace(",", "."))) is not None and not years > MOST_YEARS:
        return years
    if (moment := parse_moment(text, is_day_first([text]))) is None:
        raise ChainError(f"{name} has the time {when!r}; give years, or a date such as 2025-01-31")
    return moment


def dated_list(name: str, listed: Array, *, may_imply: bool = False) -> DatedList:
    entries = listed.items() if hasattr(listed, "items") else listed
    pairs = [(years_or_date(name, when), _number(name, number, may_imply)) for when, number in entries]
    if name == "events":
        return tuple(pairs)
    # A stock opens without its dividend, whatever time the ex-date is written with.
    return tuple((dt.datetime.combine(when, dt.time()) if isinstance(when, dt.date) else when, n) for when, n in pairs)


def is_implied(given: object) -> bool:
    return isinstance(given, str) and given.strip().lower() == "implied"


def _number(name: str, given: object, may_imply: bool) -> float:
    if may_imply and is_implied(given):
        return TO_IMPLY
    for decimal in ".,":
        if (value := parse_number(str(given), decimal)) is not None and value > -np.inf:
            return value
    raise ChainError(f"{name} has the {PAIRS[name].entry} {given!r}; give a number")
