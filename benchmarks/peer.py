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


def in_market(terms, steps):
    """One contract, by finite differences. Its curves get a point each day, as QuantLib joins them its own way."""
    ql.Settings.instance().evaluationDate = TODAY
    expiry, count = _date(terms["expiry"]), ql.Actual365Fixed()
    times = np.arange(expiry - TODAY + 2) / 365

    def discounting(curve):
        zero = np.interp(times, list(curve), list(curve.values()))
        return ql.YieldTermStructureHandle(ql.DiscountCurve(list(map(_date, times)), np.exp(-zero * times), count))

    points = terms["volatility"]
    volatility = ql.BlackVarianceCurve(TODAY, list(map(_date, points)), list(points.values()), count)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(terms["spot"])),
        discounting(terms["dividend_yield"]),
        discounting(terms["rate"]),
        ql.BlackVolTermStructureHandle(volatility),
    )
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Call if terms["kind"] == "call" else ql.Option.Put, terms["strike"]),
        ql.AmericanExercise(TODAY, expiry),
    )
    dividends = ql.DividendSchedule([ql.FixedDividend(amount, _date(time)) for time, amount in terms["dividends"]])
    engine = ql.FdBlackScholesVanillaEngine
    model = engine.Escrowed if terms["dividend_model"] == "escrowed" else engine.Spot
    option.setPricingEngine(
        engine(process, dividends, steps, steps, 0, ql.FdmSchemeDesc.Douglas(), False, -ql.nullDouble(), model)
    )
    return option.NPV()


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
