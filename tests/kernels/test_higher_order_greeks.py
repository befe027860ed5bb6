"""`greeks="all"`, against closed forms and differences of QuantLib's prices."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from batches import market_batch, mixed_batch
from scipy.stats import norm

import gpupricer as gp

HIGHER_ORDER = ("vanna", "volga", "charm")
PUT = {"kind": "put", "spot": 100.0, "strike": 100.0, "expiry": 0.5, "volatility": 0.25, "rate": 0.05}


def errors(found, expected, spot, expiry):
    scales = expiry**-0.5, 1 / (spot * expiry), expiry
    return np.array(
        [abs(getattr(found, name) - each) * by for name, each, by in zip(HIGHER_ORDER, expected, scales, strict=True)]
    )


@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize("sign", [1, -1])
def test_europeans(sign, backend):
    """Haug, The Complete Guide to Option Pricing Formulas, chapter 2."""
    strike, expiry, volatility, rate, leak = np.array([80, 100, 130.0]), np.array([[0.01], [0.5], [4]]), 0.3, 0.05, 0.02
    deviation, kept = volatility * np.sqrt(expiry), np.exp(-leak * expiry)
    plus = (np.log(100 / strike) + (rate - leak) * expiry) / deviation + deviation / 2
    minus, flux = plus - deviation, kept * norm.pdf(plus)
    charm = sign * leak * kept * norm.cdf(sign * plus) - flux * ((rate - leak) / deviation - minus / (2 * expiry))
    expected = -flux * minus / volatility, 100 * flux * np.sqrt(expiry) * plus * minus / volatility, charm
    terms = {
        "strike": strike,
        "expiry": expiry,
        "volatility": volatility,
        "dividend_yield": leak,
        "exercise": "european",
    }
    found = gp.price(**PUT | terms | {"kind": "call" if sign > 0 else "put"}, greeks="all", backend=backend)
    assert errors(found, expected, 100, expiry).max() < 1e-7
    assert not found.exercise_now.any()


def by_quantlib(kind, spot, strike, days, volatility, rate, leak, paid, waited=0):
    start = ql.Date(1, 1, 2025)
    ql.Settings.instance().evaluationDate = today = start + waited
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, each, ql.Actual365Fixed())) for each in (leak, rate)]
    surface = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(today, ql.NullCalendar(), volatility, ql.Actual365Fixed())
    )
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, surface)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(today, start + days))
    if paid:
        dividends = ql.DividendVector([start + day for day, _ in paid], [amount for _, amount in paid])
        option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, dividends, 1200, 1200, 2))
    else:
        option.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme()))
    return option.NPV()


@pytest.mark.parametrize(
    ("kind", "strike", "days", "volatility", "leak", "paid"),
    [
        ("put", 100, 180, 0.25, 0.0, []),
        ("put", 112, 400, 0.2, 0.01, []),
        ("put", 98, 30, 0.3, 0.0, []),
        ("call", 90, 700, 0.3, 0.09, []),
        ("put", 105, 300, 0.3, 0.0, [(40, 1.0), (220, 1.0)]),
        ("call", 92, 200, 0.25, 0.0, [(150, 3.0)]),
    ],
)
def test_americans_against_quantlib(kind, strike, days, volatility, leak, paid):
    def value(up=0, wilder=0, waited=0):
        return by_quantlib(kind, 100 + up * step, strike, days, volatility + wilder * move, 0.05, leak, paid, waited)

    step, move, expiry = 4 * volatility * (days / 365) ** 0.5, 0.04 * volatility, days / 365
    vanna = (value(1, 1) - value(-1, 1) - value(1, -1) + value(-1, -1)) / (4 * step * move)
    volga = (value(0, 1) - 2 * value() + value(0, -1)) / move**2
    charm = (value(1, 0, 1) - value(-1, 0, 1) - value(1, 0, -1) + value(-1, 0, -1)) / (4 * step / 365)
    terms = {"kind": kind, "strike": strike, "expiry": expiry, "volatility": volatility, "dividend_yield": leak}
    found = gp.price(**PUT | terms, dividends=[(day / 365, amount) for day, amount in paid] or None, greeks="all")
    assert errors(found, (vanna, volga, charm), 100, expiry).max() < 1e-2


@pytest.mark.parametrize("kind", ["put", "cash_call"])
def test_a_curve_is_shifted_in_parallel(kind):
    def value(up=0, wilder=0):
        curve = {time: level + 1e-3 * wilder for time, level in {0.1: 0.6, 1: 0.2}.items()}
        return gp.price(**terms | {"spot": 100 + 0.1 * up, "volatility": curve}, greeks="all")

    terms = PUT | {"kind": kind, "strike": 115, "exercise": "european", "events": [(0.2, 0.1)]}
    vanna = (value(1, 1).price - value(-1, 1).price - value(1, -1).price + value(-1, -1).price) / 4e-4
    volga = (value(0, 1).price - 2 * value().price + value(0, -1).price) / 1e-6
    assert (value().vanna, value().volga) == pytest.approx((vanna, volga), rel=1e-3)


def test_exercise_now():
    """Wilmott, Dewynne and Howison's put is exercised below a spot of about 7.5."""
    terms = {"kind": "put", "strike": 10, "volatility": 0.4, "rate": 0.1, "greeks": "all", "errors": "coerce"}
    spots, expiries = [7, 8, 12, 7, 7, 7, np.nan], [0.25, 0.25, 0, 0, 0.25, np.inf, 1]
    found = gp.price(
        **terms, spot=spots, expiry=expiries, exercise=["american"] * 3 + ["european"] * 2 + ["american"] * 2
    )
    assert found.exercise_now.tolist() == [True, False, False, True, False, False, False]
    assert (found.vanna[0], found.volga[0], found.charm[0]) == (0, 0, 0)
    assert np.isnan(found.vanna).tolist() == [False] * 6 + [True]
    assert not gp.price(**terms, spot=7, expiry=0.25, dividends=[(0.01, 0.5)]).exercise_now


@pytest.mark.parametrize("terms", [mixed_batch(16, 3, ("call", "put")), market_batch(10, 3)])
def test_the_backends_agree_and_the_other_outputs_stay(terms):
    five, found, other = (
        gp.price(**terms, greeks=greeks, backend=backend).to_frame()
        for greeks, backend in [(True, "numba"), ("all", "numba"), ("all", "numpy")]
    )
    pd.testing.assert_frame_equal(found[five.columns], five, check_exact=True)
    pd.testing.assert_frame_equal(found, other, rtol=1e-5, atol=1e-5)


def test_at_an_implied_volatility_on_dask_and_in_desk_units():
    known = gp.price(**PUT, greeks="all")
    terms = {name: value for name, value in PUT.items() if name != "volatility"}
    found = gp.implied_volatility(price=da.from_array(np.array([known.price, -1])), **terms, greeks="all").to_frame()
    assert found.volga.tolist() == pytest.approx([float(known.volga), np.nan], rel=1e-2, nan_ok=True)
    assert found.exercise_now.dtype == bool
    desk = gp.price_chain(pd.DataFrame([PUT]), greeks="all", units="desk").iloc[0]
    assert [getattr(known, name) / desk[name] for name in HIGHER_ORDER] == pytest.approx([100, 100**2, 365])


def test_wrong_requests():
    with pytest.raises(ValueError, match="give greeks=True"):
        gp.price(**PUT, greeks="all", method="binomial")
    with pytest.raises(ValueError, match="give True, False or 'all'"):
        gp.price(**PUT, greeks="every")


def test_a_payoff_that_needs_a_grid():
    """With a dividend of next to nothing, a European straddle is still a call and a put."""
    terms = PUT | {"exercise": "european", "strike": 110, "greeks": "all"}
    found, parts = (
        gp.price(**terms | {"kind": "straddle"}, dividends=[(0.2, 1e-6)]),
        gp.price(**terms | {"kind": ["c", "p"]}),
    )
    assert errors(found, [getattr(parts, name).sum() for name in HIGHER_ORDER], 100, 0.5).max() < 1e-2
