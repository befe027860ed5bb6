"""From a fit's rows to the market of one snapshot."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.fitting.fit import Fit
from gpupricer.groups import medians
from gpupricer.market.calendars import Calendar, Moments
from gpupricer.market.carry import Carry, TermStructure
from gpupricer.market.dated_lists import DatedList
from gpupricer.market.estimates import Estimates
from gpupricer.market.market import Market
from gpupricer.market.poor_ranges import PoorRange
from gpupricer.market.state import ListedExpiry, MarketState
from gpupricer.market.trading_clock import TradingClock
from gpupricer.market.volatility import FittedVolatility
from gpupricer.model.curves import Curves
from gpupricer.model.terms import Exercise


class Particulars(NamedTuple):
    """What a snapshot's rows said before their dates became years."""

    symbol: str | None
    as_of: dt.datetime | None
    calendar: Calendar
    settlements: tuple[dt.datetime, ...]
    dividends: DatedList
    proportional_dividends: DatedList
    events: DatedList
    dividend_model: str
    clock: TradingClock | None
    estimates: Estimates
    expirations: Moments  # the listed date of each of the rows


def market_of(fit: Fit, rows: Ints, particulars: Particulars) -> Market:
    """`rows` are those of one snapshot that have a price, in order of expiry."""
    snapshot, terms = int(fit.chain.grouping.snapshots[rows[0]]), fit.carry.terms.take(rows)
    distributions = fit.smiles.distributions[snapshot]
    assert distributions is not None
    expiries, places = np.unique(fit.smiles.listed_expiry[rows], return_inverse=True)

    def term_structure(name: str, values: Floats) -> TermStructure:
        if isinstance(curves := getattr(terms, name), Curves):
            return TermStructure.of_curve(name, curves.points if curves.points.ndim == 2 else curves.points[-1])
        levels = medians(places, values, len(expiries))
        return (
            TermStructure.flat(name, levels[0])
            if (levels == levels[0]).all()
            else TermStructure(name, expiries, levels)
        )

    is_of_futures = bool(terms.is_on_future.all())
    if is_of_futures:
        futures = medians(places, fit.carry.forwards[rows], len(expiries))
        spot, yields = futures[0], TermStructure("dividend_yield", expiries, np.log(futures[0] / futures) / expiries)
    else:
        spot, yields = np.nanmedian(terms.numbers("spot")), term_structure("dividend_yield", fit.carry.yields[rows])
    carry = Carry(
        as_of=particulars.as_of,
        calendar=particulars.calendar,
        spot=float(spot),
        rate=term_structure("rate", terms.numbers("rate")),
        dividend_yield=yields,
        is_of_futures=is_of_futures,
        dividends=particulars.dividends,
        proportional_dividends=particulars.proportional_dividends,
        events=particulars.events,
        dividend_model=particulars.dividend_model,
        clock=particulars.clock,
    )
    signs = fit.carry.terms.signs
    poor_ranges = tuple(
        PoorRange(
            float(fit.smiles.listed_expiry[row]), float(signs[row]), each.lowest, each.highest, each.cause.on_a_row
        )
        for each in fit.misfits
        if fit.chain.grouping.snapshots[row := each.rows[0]] == snapshot
    )
    state = MarketState(
        symbol=particulars.symbol,
        exercise=Exercise.NAMES[np.bincount(terms.styles).argmax()],
        carry=carry,
        volatility=FittedVolatility(distributions),
        settlements=particulars.settlements,
        listed=_listed(fit, rows, particulars.expirations),
        estimates=particulars.estimates,
        poor_ranges=poor_ranges,
        warnings=tuple(str(each) for each in fit.findings if each.snapshot == snapshot),
    )
    return Market._of(state)


def _listed(fit: Fit, rows: Ints, dates: Moments) -> tuple[ListedExpiry, ...]:
    expiries, firsts, places = np.unique(fit.smiles.listed_expiry[rows], return_index=True, return_inverse=True)
    sides = fit.chain.sides
    is_quoted = ((sides.bid <= sides.ask) & ~sides.is_single)[rows]
    is_inside = is_quoted & (sides.outside(fit.result.price)[rows] == 0)
    counts = (np.bincount(places, each).astype(int).tolist() for each in (is_quoted, is_inside))
    return tuple(map(ListedExpiry, expiries.tolist(), dates[firsts].astype("datetime64[D]").tolist(), *counts))
