"""A book's value and profits, against closed forms and against pricing on shifted markets."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from known_smiles import RATE, known_chain
from scipy.special import ndtr

import gpupricer as gp

FLAT = {"spot": 100, "rate": 0.04, "volatility": 0.25}
MONDAY = {"symbol": "ZZQ", "as_of": "2025-03-03", **FLAT}
PAYS_ON_MONDAY = gp.Market(**MONDAY, dividends=[("2025-03-10", 2.0)])


def book_of(*rows, when="expiration", **columns):
    return pd.DataFrame(rows, columns=["kind", "strike", when, "quantity"]).assign(**columns)


def black(sign, spot, strike, expiry, volatility, rate):
    total, forward = volatility * np.sqrt(expiry), spot * np.exp(rate * expiry)
    d1 = np.log(forward / strike) / total + total / 2
    return sign * np.exp(-rate * expiry) * (forward * ndtr(sign * d1) - strike * ndtr(sign * (d1 - total)))


def test_a_calendar_spread_from_its_marks_through_an_expiry():
    signs, strikes, expiry = np.array([1, 1, -1]), np.array([100, 100, 90]), np.array([30, 120, 120]) / 365
    volatilities, sizes = np.array([0.3, 0.27, 0.31]), np.array([-1000, 1000, 500])
    marks = black(signs, 100, strikes, expiry, volatilities, 0.04)
    book = book_of(
        ("stock", None, None, 200),
        *zip(["call", "call", "put"], strikes, expiry, sizes / 100, strict=True),
        when="expiry",
    )
    book = book.assign(mark=[100, *marks], exercise="european")
    later = [5, *black(signs[1:], 105, strikes[1:], 90 / 365, volatilities[1:], 0.04)]
    assert gp.value_book(book, rate=0.04).volatility[1:].to_numpy() == pytest.approx(volatilities)
    assert gp.scenarios(book, rate=0.04, spot=0.05, days=30).profit[0] == pytest.approx(1000 + sizes @ (later - marks))
    moved = gp.scenarios(book.assign(rate=0.04), rate=0.01, volatility=0.02).profit[0]
    assert moved == pytest.approx(sizes @ (black(signs, 100, strikes, expiry, volatilities + 0.02, 0.05) - marks))


def test_cash_greeks_are_changes_of_the_value():
    valued = gp.value_book(book_of(("put", 95, 0.5, -3), when="expiry", exercise="european"), gp.Market(**FLAT)).iloc[0]

    def value(spot=100, expiry=0.5, volatility=0.25, rate=0.04):
        return -300 * black(-1, spot, 95, expiry, volatility, rate)

    expected = {
        "value": value(),
        "shares": (value(100.01) - value(99.99)) / 0.02,
        "cash_delta": 100 * (value(100.01) - value(99.99)) / 0.02,
        "cash_gamma": 100 * (value(100.01) - 2 * value() + value(99.99)) / 0.01**2,
        "cash_vega": value(volatility=0.255) - value(volatility=0.245),
        "cash_rho": value(rate=0.045) - value(rate=0.035),
        "cash_theta": value(expiry=0.5 - 0.5 / 365) - value(expiry=0.5 + 0.5 / 365),
    }
    assert valued[list(expected)].to_dict() == pytest.approx(expected, rel=1e-4)


@pytest.fixture(scope="module", params=["fitted", "curves"])
def market(request):
    if request.param == "fitted":
        return gp.fit_market(known_chain(step=5), rate=RATE, dividends=[])
    curves = {"rate": {0.1: 0.05, 1: 0.03}, "volatility": {0.1: 0.3, 1: 0.24}}
    return gp.Market(spot=200, **curves, dividends=[(0.02, 1), (0.27, 1)], events=[(0.01, 0.05), (0.2, 0.04)])


@pytest.mark.parametrize("sticky", ["strike", "delta"])
def test_each_scenario_is_the_book_on_a_shifted_market(market, sticky):
    book = book_of(("put", 190, 0.25, 1), ("put", 230, 0.5, -2), ("call", 215, 0.4, 3), when="expiry")
    found = gp.scenarios(
        book,
        market,
        spot=[-0.5, 0, 0.08],
        volatility=[[-0.05], [0.1]],
        rate=0.01,
        days=[[0], [9]],
        sticky=sticky,
        by="strike",
    )
    assert found.days.tolist() == [0, 0, 0, 9, 9, 9]
    now = gp.price_chain(book, market=market).price
    for _, row in found.iterrows():
        shifted = market.shifted(row.spot, row.volatility, row.rate, row.days, sticky)
        later = gp.price_chain(book.assign(expiry=book.expiry - row.days / 365), market=shifted).price
        assert row[book.strike].to_numpy() == pytest.approx((100 * book.quantity * (later - now)).to_numpy(), abs=1e-3)
        assert row.profit == pytest.approx(row[book.strike].sum())


@pytest.mark.parametrize("days", [4, 5, 7, 20])
def test_a_covered_call_is_assigned_before_the_dividend(days):
    book = book_of(("stock", None, None, 100), ("call", 70, "2025-03-21", -1), symbol="ZZQ")
    valued = gp.value_book(book, PAYS_ON_MONDAY)
    assert valued.exercise_date[1] == pd.Timestamp("2025-03-07")
    found = gp.scenarios(book, PAYS_ON_MONDAY, spot=[0, 0.1], days=days, by="kind")
    assert found.stock.tolist() == pytest.approx([0, 1000])
    assert found.profit.tolist() == pytest.approx([100 * 70 * -np.expm1(-0.04 * 4 / 365)] * 2, abs=0.05)


def test_what_expires_meets_only_the_dividends_before_it():
    book = book_of(("put", 110, "2025-03-07", 1), ("put", 110, "2025-03-14", 1), symbol="ZZQ", exercise="european")
    found = gp.scenarios(book.assign(leg=["misses", "meets"]), PAYS_ON_MONDAY, days=30, by="leg")
    final = found[["misses", "meets"]].to_numpy()[0] + gp.value_book(book, PAYS_ON_MONDAY).value
    assert final.tolist() == pytest.approx([1000, 1200])


def test_a_put_is_exercised_on_the_first_day_that_it_is_worth_its_payoff():
    market, strikes = gp.Market(**FLAT), np.array([90, 110, 150])
    found = gp.value_book(book_of(*[("put", k, 0.5, 1) for k in strikes], when="expiry"), market).exercise_date
    left = np.arange(183, 0, -1) / 365
    is_exercised = gp.price(kind="put", strike=110, expiry=left, **FLAT, method=gp.Binomial(4000)).price <= 10
    assert found.tolist() == pytest.approx([np.nan, 0.5 - left[is_exercised][0], 0], abs=2.5 / 365, nan_ok=True)


def test_a_future_follows_the_forward():
    book, market = book_of(("future", None, 0.5, 2), when="expiry", multiplier=50), gp.Market(**FLAT)
    valued = gp.value_book(book, market).iloc[0]
    assert (valued.price, valued.shares, valued.rho) == pytest.approx(np.array([100, 100, 50]) * np.exp(0.02), rel=1e-5)
    assert gp.scenarios(book, market, spot=0.1, days=365).profit[0] == pytest.approx(100 * (110 - 100 * np.exp(0.02)))
    assert "multiplier" in gp.value_book(book.drop(columns="multiplier"), market).message[0]


def test_no_sum_hides_a_position_without_a_value():
    book = book_of(("stock", None, None, 10), ("call", 50, "2025-06-20", 1), ("bond", None, None, 5))
    book = book.assign(symbol=["ZZQ", "ZZW", "T"])
    assert gp.value_book(book, PAYS_ON_MONDAY).status.tolist() == ["ok", "missing_input", "unsupported"]
    with pytest.warns(UserWarning, match=r"row 1, ZZW 2025-06-20 50 call \(no market.*row 2, T bond"):
        found = gp.scenarios(book, PAYS_ON_MONDAY, spot=0.1, by="symbol").iloc[0]
    assert found[["profit", "ZZQ", "ZZW"]].tolist() == pytest.approx([np.nan, 100, np.nan], nan_ok=True)
    with pytest.raises(gp.ChainError, match="ZZW"):
        gp.scenarios(book, PAYS_ON_MONDAY, errors="raise")


def test_shocks_by_symbol_and_other_frames():
    book = pl.DataFrame({"symbol": ["A", "B"], "kind": "stock", "quantity": [1, -2], "mark": [10.0, 20.0]})
    found = gp.scenarios(book, spot={"a": [0.1, 0.2], "B": 0.5})
    assert found[["spot_A", "profit"]].to_numpy() == pytest.approx(np.array([[0.1, -19], [0.2, -18]]))
    assert gp.value_book(book)["value"].to_list() == [10, -40]


@pytest.mark.parametrize(
    ("shocks", "message"),
    [
        ({"spot": -10}, "relative move"),
        ({"volatility": 5}, "5 points"),
        ({"days": -1}, "back in time"),
        ({"spot": [0, 0.1], "days": [1, 2, 3]}, "do not broadcast"),
        ({"spot": {"ZZW": 0.1}}, "not for 'ZZQ'"),
        ({"spot": np.zeros((4096, 1)), "rate": np.zeros(4096)}, "at most"),
        ({"by": "desk"}, "no column"),
    ],
)
def test_wrong_shocks_are_refused(shocks, message):
    with pytest.raises(ValueError, match=message):
        gp.scenarios(book_of(("stock", None, None, 1), symbol="ZZQ"), PAYS_ON_MONDAY, **shocks)


def test_each_part_of_a_profit_is_its_closed_form():
    book = book_of(("call", 100, 0.5, 1), ("put", 101, 2 / 365, 1), when="expiry", symbol="ZZQ", exercise="european")
    after = gp.Market(symbol="ZZQ", as_of="2025-03-05", spot=97, rate=0.05, volatility=0.3)
    found, left = gp.explain(book, gp.Market(**MONDAY), after), 0.5 - 2 / 365
    steps = [
        (100, 0.5, 0.25, 0.04),
        (100, left, 0.25, 0.04),
        (97, left, 0.25, 0.04),
        (97, left, 0.3, 0.04),
        (97, left, 0.3, 0.05),
    ]
    call = 100 * np.diff([black(1, spot, 100, *others) for spot, *others in steps])
    put = 100 * np.diff([black(-1, 100, 101, 2 / 365, 0.25, 0.04), 1, 4, 4, 4])
    assert found[["time", "spot", "volatility", "carry"]].to_numpy() == pytest.approx(np.array([call, put]))
    assert found.profit.tolist() == pytest.approx([call.sum(), put.sum()])
    with pytest.raises(gp.ChainError, match="order of time"):
        gp.explain(book, after, gp.Market(**MONDAY))


def test_a_profit_over_an_ex_date_has_the_dividend_and_the_assignment():
    book = book_of(("stock", None, None, 100), ("call", 70, "2025-03-21", -1), symbol="ZZQ")
    found = gp.explain(book, PAYS_ON_MONDAY, gp.Market(**MONDAY | {"as_of": "2025-03-10", "spot": 95}))
    assert found.profit[0] == pytest.approx(100 * (95 + 2 - 100))
    assert found.spot.tolist() == pytest.approx([-300, 300])
