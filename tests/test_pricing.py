"""Laws that every price obeys."""

import numpy as np
import pytest
from batches import KINDS, mixed_batch, mixes_styles
from hypothesis import given, settings
from hypothesis import strategies as st

import gpupricer as gp

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=40)
markets = st.fixed_dictionaries(
    {
        "spot": st.just(100.0),
        "strike": st.floats(40, 250),
        "expiry": st.floats(0.003, 3),
        "volatility": st.floats(0.05, 1),
        "rate": st.floats(-0.05, 0.15),
        "dividend_yield": st.floats(-0.03, 0.1),
    }
)
kinds = st.sampled_from(["call", "put"])
dividends = st.lists(st.tuples(st.floats(0, 3), st.floats(0, 3)), max_size=3)
# Each method with the error that it may make.
each_method = pytest.mark.parametrize(
    ("method", "slack"), [("auto", 2e-5), ("crank-nicolson", 5e-5), ("implicit", 1e-3), ("binomial", 1.5e-4)]
)


def logarithmic(lowest, highest):
    return st.floats(np.log(lowest), np.log(highest)).map(lambda x: min(float(np.exp(x)), highest))


def discounted(market):
    stock = market["spot"] * np.exp(-market["dividend_yield"] * market["expiry"])
    return stock, market["strike"] * np.exp(-market["rate"] * market["expiry"])


@each_method
@seeded
@given(market=markets)
def test_put_call_parity(method, slack, market):
    call, put = gp.price(kind=["call", "put"], exercise="european", **market, method=method).price
    stock, cash = discounted(market)
    assert call - put == pytest.approx(stock - cash, abs=slack * max(100, market["strike"]))


@each_method
@seeded
@given(market=markets)
def test_no_arbitrage_bounds(method, slack, market):
    call, put = gp.price(kind=["call", "put"], **market, method=method).price
    (stock, cash), strike = discounted(market), market["strike"]
    allowed = slack * max(100, strike)
    assert max(100 - strike, stock - cash, 0) - allowed <= call <= max(100, stock) + allowed
    assert max(strike - 100, cash - stock, 0) - allowed <= put <= max(strike, cash) + allowed


@each_method
@seeded
@given(market=markets, kind=kinds, dividends=dividends, dates=st.lists(st.floats(0, 3), max_size=5))
def test_more_chances_to_exercise_are_worth_more(method, slack, market, kind, dividends, dates):
    styles = {"exercise": ["european", "bermudan", "american"], "exercise_times": dates}
    prices = gp.price(kind=kind, **market, dividends=dividends, **styles, method=method).price
    assert np.diff(prices).min() >= -slack * max(100, market["strike"])


@mixes_styles
@pytest.mark.parametrize("method", ["auto", gp.CrankNicolson(80, 30), gp.Binomial(200)], ids=repr)
@seeded
@given(seed=st.integers(0, 2**31), count=st.integers(2, 40))
def test_the_same_alone_as_in_a_batch(method, seed, count):
    terms = mixed_batch(count, seed)
    alone = gp.price(**{name: values[seed % count] for name, values in terms.items()}, method=method).price
    assert gp.price(**terms, method=method).price[seed % count] == pytest.approx(alone, abs=1e-9)


anything = st.fixed_dictionaries(
    {
        "kind": st.sampled_from(["call", "put"] * 4 + KINDS),
        "exercise": st.sampled_from(["american", "european", "bermudan"]),
        "spot": st.just(0.0) | st.just(100.0) | logarithmic(1e-6, 1e9),
        "strike": st.just(0.0) | st.floats(50, 200) | logarithmic(1e-6, 1e9),
        "expiry": st.just(0.0) | logarithmic(1e-8, 100) | st.floats(0, 100),
        "volatility": st.just(0.0) | logarithmic(1e-8, 10) | st.floats(0, 10),
        "rate": st.floats(-1, 1) | st.floats(-0.05, 0.1),
        "dividend_yield": st.floats(-1, 5) | st.floats(-0.05, 0.1),
        "dividends": st.lists(st.tuples(logarithmic(1e-4, 100), logarithmic(1e-3, 1e3)), max_size=2),
        "exercise_times": st.lists(st.floats(0, 10), max_size=2),
    }
)


@mixes_styles
@pytest.mark.filterwarnings("ignore:dividend_yield is")
@pytest.mark.parametrize(
    ("options", "slack"),
    [
        ({"tolerance": 1e-3}, 1e-3),
        ({"method": "analytic"}, 1e-9),
        ({"method": "andersen-lake"}, 1e-3),
        ({"method": gp.Binomial(200)}, 0.05),
        ({"method": gp.CrankNicolson(100, 100)}, 0.05),
        ({"method": gp.Implicit(100, 100, solver="psor", grid="spot", max_iterations=300)}, 0.05),
        ({"method": gp.Explicit(60, grid="heat")}, 0.05),
        ({"method": gp.Serk(60, 60, 10)}, 0.05),
    ],
    ids=lambda value: getattr(value.get("method"), "_name", value.get("method")) if isinstance(value, dict) else "",
)
@settings(seeded, max_examples=150)
@given(terms=anything, greeks=st.booleans())
def test_the_whole_range_gives_a_sound_price_or_a_reason(options, slack, terms, greeks):
    assert_sound(terms, slack, **options, greeks=greeks)


def assert_sound(terms, slack, **options):
    terms = terms | {"upper_strike": 1.2 * terms["strike"] + 1}
    result, (lower, upper) = gp.price(**terms, **options, errors="coerce"), gp.bounds(**terms, errors="coerce")
    if not result.ok:
        assert np.isnan(result.price)
        assert result.message.item()
        return
    allowed = slack * max(terms["spot"], terms["strike"], 1, upper)
    assert np.isfinite(result.to_frame().select_dtypes(float)).all(axis=None)
    assert lower - allowed <= result.price <= upper + allowed


def curves_of(values):
    return st.dictionaries(st.sampled_from([1e-6, 0.01, 0.3, 1.0, 7.0, 100.0]), values, min_size=1, max_size=3)


moments = st.sampled_from([0.0, 1e-9, 0.3, 1.0]) | logarithmic(1e-4, 100)
any_market = st.fixed_dictionaries(
    {},
    optional={
        "rate": curves_of(st.floats(-1, 1) | st.floats(-0.05, 0.1)),
        "dividend_yield": curves_of(st.floats(-1, 1) | st.floats(-0.05, 0.1)),
        "volatility": st.sampled_from([{0.3: 0.0, 1: 0.3}, {0.25: 0.4, 1: 0.2}, {0.01: 0.01, 7: 3}]),
        "events": st.lists(st.tuples(moments, st.floats(0, 2)), max_size=2),
        "proportional_dividends": st.lists(st.tuples(moments, st.floats(0, 0.99)), max_size=2),
        "dividend_model": st.just("escrowed"),
        "exercise_from": moments,
    },
)


@mixes_styles
@pytest.mark.filterwarnings("ignore:dividend_yield is")
@pytest.mark.parametrize(
    ("options", "slack"), [({"tolerance": 1e-3}, 1e-3), ({"method": gp.CrankNicolson(60, 30)}, 0.1)]
)
@settings(seeded, max_examples=100)
@given(terms=anything, market=any_market, greeks=st.booleans())
def test_any_market_gives_a_sound_price_or_a_reason(options, slack, terms, market, greeks):
    assert_sound(terms | market, slack, **options, greeks=greeks)
