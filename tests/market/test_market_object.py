"""`Market`: made by hand and fitted, against `price` and closed forms."""

import copy
import datetime as dt
import pickle

import numpy as np
import pandas as pd
import pytest
from known_smiles import MODELS, RATE, SPOT, YIELD, forward_at, known_chain
from scipy.special import ndtr

import gpupricer as gp

DAY = 1 / 365
TERMS = {"symbol": "ZZQ", "as_of": "2025-03-03", "spot": 102, "rate": 0.04, "volatility": 0.25}
LISTS = {"dividends": [("2025-05-12", 0.9)], "events": [("2025-04-30 16:30", 0.05)]}
PAID, EVENTS = [(0.2, 2.0), (0.7, 2.0)], [(0.1, 0.06)]


@pytest.fixture(scope="module")
def by_hand():
    return gp.Market(**TERMS, **LISTS)


@pytest.fixture(scope="module")
def plain():
    return gp.fit_market(known_chain(exercise="european", spread=0.001), rate=RATE)


@pytest.fixture(scope="module")
def paying():
    return gp.fit_market(known_chain(step=5, dividends=PAID, events=EVENTS), rate=RATE, dividends=PAID, events=EVENTS)


def black_call(forward, strike, expiry, volatility):
    total = volatility * np.sqrt(expiry)
    plus = np.log(forward / strike) / total + total / 2
    return np.exp(-RATE * expiry) * (forward * ndtr(plus) - strike * ndtr(plus - total))


def true_call(strike, expiry):
    return black_call(forward_at(expiry), strike, expiry, MODELS["index"](np.log(strike / forward_at(expiry)), expiry))


def test_a_market_by_hand_prices_as_price_does(by_hand):
    found = by_hand.price(kind=[["call"], ["put"]], strike=[90, 105], expiry="2025-06-20", greeks=True)
    in_years = {"expiry": 109 * DAY, "dividends": [(67 * DAY, 0.9)], "events": [((58 + 1 / 48) * DAY, 0.05)]}
    expected = gp.price(
        kind=[["call"], ["put"]], strike=[90, 105], spot=102, rate=0.04, volatility=0.25, **in_years, greeks=True
    )
    assert (found.price.shape, found.status.shape) == ((2, 2), (2, 2))
    assert found.price == pytest.approx(expected.price, abs=1e-4)
    assert found.delta == pytest.approx(expected.delta, abs=1e-4)


def test_what_a_market_shows(by_hand):
    assert (by_hand.symbol, by_hand.spot, by_hand.warnings) == ("ZZQ", 102, [])
    assert by_hand.as_of == pd.Timestamp("2025-03-03 16:00", tz="America/New_York")
    assert by_hand.dividends.dropna(axis=1).to_numpy().tolist() == [[pd.Timestamp("2025-05-12"), 0.9, False]]
    assert list(by_hand.events) == ["date", "deviation", "implied", "error"]
    assert (by_hand.rate(expiry=1), by_hand.dividend_yield(expiry=1)) == (0.04, 0)
    forward = (102 - 0.9 * np.exp(-0.04 * 67 * DAY)) * np.exp(0.04)
    assert by_hand.forward(expiry=[0, 1]) == pytest.approx([102, forward])
    again = gp.Market(**TERMS, dividends=by_hand.dividends, events=by_hand.events)
    assert again.price(kind="put", strike=100, expiry=1).price == by_hand.price(kind="put", strike=100, expiry=1).price
    assert repr(by_hand) == "<Market of ZZQ at 2025-03-03 16:00 EST: spot 102, dividends 1, events 1>"


def test_it_never_changes(by_hand):
    with pytest.raises(AttributeError, match="never changes"):
        by_hand.spot = 1
    by_hand.warnings.append("mine")
    table = by_hand.dividends
    table.loc[0, "amount"] = 5
    assert (by_hand.warnings, by_hand.dividends.amount[0]) == ([], 0.9)


def test_an_expiry_is_years_a_tenor_or_a_date():
    market = gp.Market(**TERMS | {"rate": {"1m": 0.03, "2026-03-03": 0.05}})
    forms = [46 * DAY, "46d", "2025-04-18", dt.date(2025, 4, 18), np.datetime64("2025-04-18")]
    # Good Friday is a holiday, so that expiration settles the day before.
    assert market.rate(expiry=forms) == pytest.approx(
        np.interp(DAY * np.array([46, 46, 45, 45, 45]), [1 / 12, 1], [0.03, 0.05])
    )
    index = gp.Market(**TERMS | {"symbol": "SPXW"})
    at_the_open = (18 - 6.5 / 24) * DAY
    assert (index.symbol, index.forward(expiry="2025-03-21")) == (
        "SPX",
        pytest.approx(102 * np.exp(0.04 * at_the_open)),
    )
    assert index.price(kind="put", strike=150, expiry=1).price < 48  # European, as its symbol says


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"spot": -1}, "spot is -1"),
        ({"volatility": [0.2, 0.3]}, "give one finite number"),
        ({"rate": 4}, "rate is 4"),
        ({"as_of": "soon"}, "as_of is 'soon'"),
        ({"as_of": None, "dividends": LISTS["dividends"]}, "give as_of="),
        ({"dividends": [(0.5, -1)]}, "amount -1"),
        ({"exercise": "asian"}, "exercise is 'asian'"),
    ],
)
def test_wrong_terms_are_refused(wrong, message):
    with pytest.raises(ValueError, match=message):
        gp.Market(**TERMS | wrong)


def test_wrong_contracts_raise_or_say_why(plain):
    with pytest.raises(ValueError, match=r"contract 1: strike is -5"):
        plain.price(kind="put", strike=[200, -5], expiry=1)
    with pytest.raises(ValueError, match="has no as_of"):
        plain.price(kind="put", strike=200, expiry="2025-06-20")
    with pytest.raises(ValueError, match="expiry is 'later'"):
        plain.forward(expiry="later")
    kinds, expiries = ["put", "cash_put", "put", "put"], [0, 1, np.inf, -1]
    found = plain.price(kind=kinds, strike=210, expiry=expiries, exercise="american", errors="coerce")
    assert [gp.Status(each).name for each in found.status] == ["OK", "UNSUPPORTED", "UNSUPPORTED", "EXPIRED"]
    assert (found.price[0], np.isnan(found.price[1:]).all(), "european" in found.message[1]) == (10, True, True)


def test_a_fitted_market_prices_what_is_not_listed(plain):
    strikes, expiries = np.array([171.3, 201.1, 233.3]), np.array([[0.25], [0.4], [1.0]])
    assert plain.price(kind="call", strike=strikes, expiry=expiries).price == pytest.approx(
        true_call(strikes, expiries), abs=0.03
    )
    assert plain.dividend_yield(expiry=[0.25, 0.4]) == pytest.approx(YIELD, abs=1e-4)
    assert plain.volatility(strike=strikes, expiry=0.4) == pytest.approx(
        plain.smiles.volatility(strike=strikes, expiry=0.4)
    )


def test_digitals_and_spreads_take_the_whole_smile(plain):
    def digital(strike):
        return (true_call(strike - 0.01, 0.5) - true_call(strike + 0.01, 0.5)) / 0.02

    low, high, discount = 180, 215, np.exp(-RATE * 0.5)
    spread = true_call(low, 0.5) - true_call(high, 0.5)
    expected = {
        "cash_call": (3 * digital(low), 3e-3),
        "cash_put": (3 * (discount - digital(low)), 3e-3),
        "asset_call": (true_call(low, 0.5) + low * digital(low), 0.2),
        "asset_put": (discount * forward_at(0.5) - true_call(low, 0.5) - low * digital(low), 0.2),
        "call_spread": (spread, 0.01),
        "put_spread": (discount * (high - low) - spread, 0.01),
        "supershare": (3 * (digital(low) - digital(high)) / (high - low), 2e-4),
    }
    found = plain.price(kind=list(expected), strike=low, upper_strike=high, payout=3, expiry=0.5, greeks=True)
    assert found.price.tolist() == [pytest.approx(value, abs=error) for value, error in expected.values()]
    up, down = (
        plain.shifted(spot=move).price(kind=list(expected), strike=low, upper_strike=high, payout=3, expiry=0.5)
        for move in (1e-4, -1e-4)
    )
    assert found.delta == pytest.approx((up.price - down.price) / (2e-4 * SPOT), rel=1e-3)


@pytest.mark.parametrize("expiry", [0.05, 0.25, 0.8, 2.0])
def test_black_volatility_density_and_strike_are_those_of_the_real_spot(paying, expiry):
    forward = paying.forward(expiry=expiry)
    strikes = forward * np.exp(np.linspace(-2.5, 2, 10) * 0.22 * expiry**0.5)
    step = 0.02 * forward * expiry**0.5
    below, calls, above = paying.price(
        kind="call",
        strike=[strikes - step, strikes, strikes + step],
        expiry=expiry,
        exercise="european",
        tolerance=1e-7,
    ).price
    assert black_call(
        forward, strikes, expiry, paying.black_volatility(strike=strikes, expiry=expiry)
    ) == pytest.approx(calls, abs=1e-5 * SPOT)
    butterflies = np.exp(RATE * expiry) * (below - 2 * calls + above) / step**2
    assert paying.smiles.density(strike=strikes, expiry=expiry) == pytest.approx(
        butterflies, abs=0.01 * butterflies.max()
    )
    strike = paying.smiles.strike(delta=0.25, expiry=expiry)
    total = paying.black_volatility(strike=strike, expiry=expiry) * expiry**0.5
    assert ndtr(np.log(forward / strike) / total + total / 2) == pytest.approx(0.25, abs=1e-8)


def test_a_shock_keeps_each_strike_s_volatility_or_moves_the_smile(paying):
    strikes, before = np.array([170, 200, 220]), paying.volatility(strike=[170, 200, 220], expiry=0.5)
    shocked = paying.shifted(spot=-0.1, volatility=0.02, rate=0.01, days=10)
    assert (shocked.spot, shocked.rate(expiry=1), paying.spot) == (pytest.approx(180), pytest.approx(RATE + 0.01), SPOT)
    assert shocked.volatility(strike=strikes, expiry=0.5 - 10 * DAY) == pytest.approx(before + 0.02)
    sliding = shocked.shifted(spot=0.05, days=5, sticky="delta")
    ratio = sliding.forward(expiry=0.5 - 15 * DAY) / shocked.forward(expiry=0.5 - 10 * DAY)
    assert sliding.volatility(strike=strikes * ratio, expiry=0.5 - 15 * DAY) == pytest.approx(before + 0.02)
    assert paying.shifted(volatility=-1).volatility(strike=200, expiry=1) == 0
    for wrong in ({"spot": -1}, {"days": -1}, {"sticky": "spot"}, {"rate": np.nan}):
        with pytest.raises(ValueError, match=f"{min(wrong)} is"):
            paying.shifted(**wrong)


@pytest.mark.parametrize(
    ("days", "spot", "dividends", "events"), [(58, 112.2, 1, 1), (69, 112.2, 1, 0), (70, 111.3, 0, 0)]
)
def test_days_pass_after_the_shock(by_hand, days, spot, dividends, events):
    later = by_hand.shifted(spot=0.1, days=days)
    assert (later.spot, len(later.dividends), len(later.events)) == (pytest.approx(spot), dividends, events)
    then = gp.Market(**TERMS | {"as_of": later.as_of, "spot": spot}, **LISTS)
    assert later.as_of.date() == dt.date(2025, 3, 3) + dt.timedelta(days)
    contracts = {"kind": ["call", "put"], "strike": 105, "expiry": "2025-06-20"}
    assert later.price(**contracts).price == pytest.approx(then.price(**contracts).price, abs=1e-9)


def test_pickles_and_copies_are_whole(paying, by_hand):
    for market in (paying.shifted(spot=0.02, days=3), by_hand):
        expected = market.price(kind="put", strike=market.spot, expiry=0.6).price
        for other in (pickle.loads(pickle.dumps(market)), copy.deepcopy(market)):
            assert other.price(kind="put", strike=market.spot, expiry=0.6).price == expected
        smiles = pickle.loads(pickle.dumps(market.smiles))
        assert smiles.density(strike=market.spot, expiry=0.6) == market.smiles.density(strike=market.spot, expiry=0.6)
