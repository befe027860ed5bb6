"""The checks of the keywords from which a user makes a market."""

import datetime as dt
import numbers
from collections.abc import Mapping

import numpy as np
import pandas as pd

from gpupricer.batch.faults import require_in_range
from gpupricer.distinct import Distinct
from gpupricer.errors import ChainError
from gpupricer.market.calendars import Calendar
from gpupricer.market.carry import TermStructure
from gpupricer.market.clock import Clock, clock_of
from gpupricer.market.dated_curves import curves_for_rows
from gpupricer.market.dated_lists import DatedList, checked_list, lists_in_table
from gpupricer.market.listings import Listing, underlying_of
from gpupricer.market.trading_clock import TradingClock, clock_in
from gpupricer.model.curves import Curves
from gpupricer.model.terms import LABELS
from gpupricer.text.dates import is_day_first, parse_moment


def clock_at(as_of: object, calendar: Calendar) -> Clock | None:
    """Of one row. A bare date is taken at its close."""
    if as_of is None:
        return None
    if (moment := parse_moment(str(as_of), is_day_first([str(as_of)]))) is None:
        raise ChainError(f"as_of is {as_of!r}; give a date such as 2025-01-31, perhaps with a time")
    one = np.zeros(1, dtype=np.intp)
    return clock_of(
        Distinct(one, [Listing(calendar)]), Distinct(one, [moment]), Distinct(one, [None]), Distinct(one, [""])
    )


def checked_number(name: str, given: object) -> float:
    if not isinstance(given, numbers.Real) or not np.isfinite(float(given)):
        raise ValueError(f"{name} is {given!r}; give one finite number")
    return float(given)


def checked_term(name: str, given: object) -> float:
    require_in_range(name, value := checked_number(name, given))
    return value


def checked_label(name: str, given: str) -> str:
    if (label := str(given).strip().lower()) not in LABELS[name].codes:
        raise ValueError(f"{name} is {given!r}; give {LABELS[name].wanted}")
    return label


def term_structure_of(name: str, given: object, clock: Clock | None) -> TermStructure:
    """From a number, or from a curve by years, tenors or dates."""
    if not isinstance(given, Mapping):
        return TermStructure.flat(name, checked_term(name, given))
    curves = curves_for_rows(name, Distinct(np.zeros(1, dtype=np.intp), [given]), lambda: _needed(name, clock))
    assert isinstance(curves, Curves)
    if np.isnan(curves.points).any():
        raise ValueError(f"every date of the {name} curve has passed; give one after as_of")
    return TermStructure.of_curve(name, curves.points.reshape(-1, 2))


def dated_list_of(name: str, given: object, symbol: str | None, clock: Clock | None) -> DatedList:
    """From pairs, a mapping or a frame. Of a frame with several symbols, the market's own rows count."""
    if isinstance(given, pd.DataFrame) and isinstance(given := lists_in_table(name, given), dict):
        own = [pairs for key, pairs in given.items() if underlying_of(key) == symbol]
        if given and not own:
            raise ChainError(f"the {name} are of {', '.join(list(given)[:5])}; give symbol= as one of those")
        given = own[0] if own else ()
    entries = () if given is None else checked_list(name, given)
    if any(isinstance(when, dt.datetime) for when, _ in entries):
        _needed(name, clock)
    return entries


def trading_clock_of(given: object, now: Clock | None) -> TradingClock | None:
    if (clock := clock_in(given)) and now is None:
        raise ChainError("a trading clock needs the market's date; give as_of=, or leave out clock=")
    return clock


def _needed(name: str, clock: Clock | None) -> Clock:
    if clock is None:
        raise ChainError(f"{name} by date need the market's date; give as_of=, or times in years")
    return clock
