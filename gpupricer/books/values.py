"""The columns of a book's value and Greeks."""

import numpy as np

from gpupricer.arrays import Array, Floats
from gpupricer.batch.options import OptionKeywords
from gpupricer.books.exercise_times import exercise_times
from gpupricer.books.holdings import Holding, Placed
from gpupricer.books.positions import Positions
from gpupricer.books.revaluation import MarketMoves, revalued
from gpupricer.market.carry import Carry
from gpupricer.market.clock import YEAR
from gpupricer.market.trading_clock import days_a_year
from gpupricer.market.valuation import lenient
from gpupricer.model.curves import DAYS_PER_YEAR
from gpupricer.result import GREEKS
from gpupricer.status import Status

_POINT = 0.01
_BUMP = 1e-6  # for a future's Greeks, which are as good as linear


def prices_of(positions: Positions, placed: Placed) -> Floats:
    """Of one unit. A position without one is refused."""
    prices = np.full(positions.count, np.nan)
    for holding in placed.holdings:
        if holding.is_of_options:
            result, _ = holding.priced(lenient(placed.options))
            positions.note(holding.rows, result.status, result.message)
            prices[holding.rows] = result.price
        else:
            prices[holding.rows] = _of_underlying(positions, holding, placed.options)["price"]
    return prices


def value_columns(positions: Positions, placed: Placed) -> dict[str, Array]:
    numbers = {name: np.full(positions.count, np.nan) for name in ("spot", "volatility", "price", *GREEKS, "days")}
    has_dates = any(holding.market.carry.as_of for holding in placed.holdings) or not placed.holdings
    exercised = np.full(positions.count, np.datetime64("NaT", "us") if has_dates else np.nan)
    for holding in placed.holdings:
        carry, rows = holding.market.carry, holding.rows
        if holding.is_of_options:
            result, terms = holding.priced({**placed.options, "greeks": True})
            positions.note(rows, result.status, result.message)
            own = {name: getattr(result, name) for name in ("price", *GREEKS)}
            own |= {"spot": terms.numbers("forward" if carry.is_of_futures else "spot")}
            own |= {"volatility": terms.numbers("volatility")}
            times = exercise_times(carry, terms, placed.options)
            exercised[rows] = _dates_of(carry, times) if has_dates else times
        else:
            own = _of_underlying(positions, holding, placed.options)
        for name, values in (own | {"days": days_a_year(carry.clock, carry.calendar)}).items():
            numbers[name][rows] = np.where(positions.has_value[rows], values, np.nan)
    days, spots, sizes = numbers.pop("days"), numbers["spot"], positions.sizes
    return numbers | {
        "value": sizes * numbers["price"],
        "shares": sizes * numbers["delta"],
        "cash_delta": sizes * numbers["delta"] * spots,
        "cash_gamma": sizes * numbers["gamma"] * spots * spots * _POINT,
        "cash_vega": sizes * numbers["vega"] * _POINT,
        "cash_theta": sizes * numbers["theta"] / days,
        "cash_rho": sizes * numbers["rho"] * _POINT,
        "exercise_date": exercised,
    }


def _of_underlying(positions: Positions, holding: Holding, options: OptionKeywords) -> dict[str, Array]:
    """The numbers of stock and futures."""
    still, expiry = MarketMoves.none(len(holding.rows)), holding.contracts.numbers("expiry")
    reason = np.full(len(expiry), "the future has expired; leave it out")
    positions.note(holding.rows, np.where(expiry < 0, Status.EXPIRED, Status.OK), reason)

    def price_after(moves: MarketMoves, years: float = 0.0) -> Floats:
        return revalued(holding, moves, years, "strike", options).values

    carry, prices = holding.market.carry, np.where(expiry < 0, np.nan, price_after(still))
    found: dict[str, Array] = {"spot": prices, "price": prices, "delta": 1.0} | dict.fromkeys(GREEKS[1:], 0.0)
    if carry.is_of_futures or np.isnan(expiry).all():
        return found
    slopes = {
        "delta": (price_after(still._replace(spot=still.spot + _BUMP)) - prices) / (_BUMP * carry.spot),
        "rho": (price_after(still._replace(rate=still.rate + _BUMP)) - prices) / _BUMP,
        "theta": (price_after(still, _BUMP) - prices)
        / _BUMP
        * days_a_year(carry.clock, carry.calendar)
        / DAYS_PER_YEAR,
    }
    return (
        found | {"spot": carry.spot} | {name: np.where(np.isnan(expiry), found[name], slopes[name]) for name in slopes}
    )


def _dates_of(carry: Carry, years: Floats) -> Array:
    """The next working day, for a time at a weekend."""
    days = (np.datetime64(carry.as_of, "us") + years * YEAR.astype("timedelta64[us]")).astype("datetime64[D]")
    return days if carry.calendar.never_closes else np.busday_offset(days, 0, roll="forward")
