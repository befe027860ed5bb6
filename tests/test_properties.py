"""Laws that every price obeys."""

import numpy as np
import pytest
from batches import mixed_batch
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


@pytest.mark.parametrize("method", ["auto", gp.CrankNicolson(80, 30), gp.Binomial(200)], ids=repr)
@seeded
@given(seed=st.integers(0, 2**31), count=st.integers(2, 40))
def test_the_same_alone_as_in_a_batch(method, seed, count):
    terms = mixed_batch(count, seed)
    alone = gp.price(**{name: values[seed % count] for name, values in terms.items()}, method=method).price
    assert gp.price(**terms, method=method).price[seed % count] == pytest.approx(alone, abs=1e-9)
