"""QuantLib as the peer: one contract at a time, with only `NPV()` on the clock."""

import time

import numpy as np
import QuantLib as ql

TODAY = ql.Date(2, 1, 2025)


def quantlib_prices(rows, engine):
    """Prices and seconds per contract. `engine(process, dividends)` makes the engine; times must be whole days."""
    ql.Settings.instance().evaluationDate = TODAY
    prices, seconds = [], 0.0
    for row in rows.itertuples():
        option = _option(row, engine)
        start = time.perf_counter()
        prices.append(option.NPV())
        seconds += time.perf_counter() - start
    return np.array(prices), seconds / len(rows)


def finite_differences(space_steps, time_steps):
    return lambda process, dividends: ql.FdBlackScholesVanillaEngine(process, dividends, time_steps, space_steps)


def boundary_method(scheme):
    """`scheme` is "fast", "accurate" or "highPrecision"."""
    return lambda process, _: ql.QdFpAmericanEngine(process, getattr(ql.QdFpAmericanEngine, f"{scheme}Scheme")())


def tree(steps):
    return lambda process, _: ql.BinomialVanillaEngine(process, "crr", steps)


def _date(years):
    return TODAY + round(float(years) * 365)


def _option(row, engine):
    def curve(rate):
        return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))

    volatility = ql.BlackConstantVol(TODAY, ql.NullCalendar(), row.volatility, ql.Actual365Fixed())
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(row.spot)),
        curve(row.dividend_yield),
        curve(row.rate),
        ql.BlackVolTermStructureHandle(volatility),
    )
    expiry = _date(row.expiry)
    pairs = [pair.split(":") for pair in row.dividends.split(";")] if isinstance(row.dividends, str) else []
    dividends = [ql.FixedDividend(float(amount), _date(when)) for when, amount in pairs if _date(when) <= expiry]
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Call if row.kind == "call" else ql.Option.Put, float(row.strike)),
        ql.AmericanExercise(TODAY, expiry) if row.exercise == "american" else ql.EuropeanExercise(expiry),
    )
    option.setPricingEngine(engine(process, ql.DividendSchedule(dividends)))
    return option
