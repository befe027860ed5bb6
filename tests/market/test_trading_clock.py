"""Volatility and theta in trading time. The expected values count the days by hand, and use Black's formula."""

import pickle

import numpy as np
import pandas as pd
import pytest
from planted import MONTHLIES, WEEKLIES, planted_chain

import gpupricer as gp

NO_WEEKENDS, YEAR = gp.TradingClock(closed_day=0), 252 + 11.3
CALL = {"kind": "call", "spot": 100.0, "strike": 100.0, "exercise": "european"}


@pytest.mark.parametrize(
    ("as_of", "expiration", "quote"),
    [("2026-03-13 16:00", "2026-03-16", 25.1207), ("2026-03-16 16:00", "2026-03-17", 24.4545)],
)
def test_a_weekend_has_no_variance(as_of, expiration, quote):
    chain = pd.DataFrame({"symbol": ["SPXW"], "kind": "call", "strike": 6000, "bid": quote, "ask": quote})
    found = gp.implied_chain(chain, spot=6000, rate=0.04, as_of=as_of, expiration=expiration, clock=NO_WEEKENDS)
    assert found.implied_volatility[0] == pytest.approx(0.16, abs=1e-5)
    assert gp.price_chain(found, spot=6000, rate=0.04, as_of=as_of, expiration=expiration).price[0] == pytest.approx(
        quote
    )


@pytest.mark.parametrize(
    ("as_of", "expiration", "days"),
    [
        ("2026-03-16 12:45", "2026-03-16", 0.4),
        ("2026-03-16 16:00", "2026-03-17 09:30", 0.2),
        ("2026-03-13 16:00", "2026-03-16", 1.2),
        ("2026-03-14 16:00", "2026-03-16", 1.1),
        ("2026-04-02 16:00", "2026-04-06", 1.3),  # over Good Friday
        ("2026-11-27 09:30", "2026-11-27", 0.8),  # a short session counts whole
        ("2026-03-02 16:00", "2026-03-30", 20.8),
    ],
)
def test_the_days_that_count(as_of, expiration, days):
    terms = {**CALL, "volatility": 0.3, "rate": 0.0}
    dates = pd.DataFrame({"as_of": [as_of], "expiration": expiration})
    found = gp.price_chain(dates, **terms, clock="trading", greeks="all", units="desk").iloc[0]
    expected = gp.price(**terms, expiry=days / YEAR, greeks="all")
    for name, divisor in {"price": 1, "gamma": 1, "vega": 100, "volga": 1e4, "theta": YEAR, "charm": YEAR}.items():
        assert found[name] == pytest.approx(getattr(expected, name) / divisor, rel=1e-6), name


def test_a_market_that_never_closes_keeps_the_calendar():
    chain = pd.DataFrame({"symbol": ["BTC"], "as_of": "2026-03-13 08:00", "expiration": "2026-03-16"})
    terms = {**CALL, "volatility": 0.6, "rate": 0.0, "greeks": True, "units": "desk"}
    trading, calendar = (
        gp.price_chain(chain, **terms, clock=each)[["price", "theta"]] for each in ("trading", "calendar")
    )
    pd.testing.assert_frame_equal(trading, calendar)


def test_a_market_by_hand_and_a_shift():
    market = gp.Market(as_of="2026-03-13", spot=100, rate=0, volatility=0.2, clock=NO_WEEKENDS)
    expected = gp.price(**CALL, rate=0, volatility=0.2, expiry=1 / 252).price
    call = {"kind": "call", "strike": 100, "expiry": "2026-03-16", "exercise": "european"}
    assert market.price(**call).price == pytest.approx(expected)
    assert market.shifted(days=2).price(**call).price == pytest.approx(expected)
    assert market.black_volatility(strike=100, expiry="2026-03-16") == pytest.approx(0.2 * np.sqrt(365 / 252 / 3))
    assert (market.clock, pickle.loads(pickle.dumps(market)).clock) == (NO_WEEKENDS, NO_WEEKENDS)


def test_a_fit_is_as_good_on_either_clock_and_flat_on_the_true_one():
    chain = planted_chain(expirations=[*WEEKLIES, *MONTHLIES[:2]], clock="trading", spread=0.003)
    calendar, trading = (gp.fit_chain(chain, rate=0.04, clock=each) for each in ("calendar", "trading"))
    assert trading.price.to_numpy() == pytest.approx(calendar.price, abs=1e-4)
    assert gp.price_chain(trading, volatility="fitted_volatility").price.to_numpy() == pytest.approx(trading.price)
    market = gp.fit_market(chain, rate=0.04, clock="trading")
    # A Friday, the Monday and the Wednesday after it, and a day before the first expiry.
    between = market.term_structure(["2025-03-14", "2025-03-17", "2025-03-19", "2025-03-04"])
    assert between.atm_volatility.tolist() == pytest.approx([0.28] * 4, abs=0.003)
    on_market = gp.price_chain(chain, market=market, greeks=True, units="desk")
    assert on_market.theta.to_numpy() == pytest.approx(trading.theta / YEAR, abs=1e-6)


def test_without_any_trading_time_there_is_no_volatility():
    chain = pd.DataFrame({"as_of": ["2026-03-16 16:00"], "expiration": "2026-03-17 09:30", "bid": 1.0, "ask": 1.1})
    found = gp.implied_chain(chain, **CALL, rate=0, clock=gp.TradingClock(overnight=0)).iloc[0]
    assert (found.status, "counts no time" in found.message) == ("indeterminate", True)


def test_wrong_clocks():
    chain, terms = pd.DataFrame({"expiry": [1.0]}), {**CALL, "volatility": 0.2, "rate": 0}
    with pytest.raises(gp.ChainError, match="give as_of="):
        gp.price_chain(chain, **terms, clock="trading")
    with pytest.raises(gp.ChainError, match="give 'calendar', 'trading'"):
        gp.price_chain(chain, **terms, clock="trading:weekend=0")
    with pytest.raises(ValueError, match="overnight is 20; give a share"):
        gp.TradingClock(overnight=20)
    market = gp.Market(spot=1, rate=0, volatility=0.2)
    with pytest.raises(gp.ChainError, match="the market sets clock"):
        gp.price_chain(chain, kind="put", strike=1, market=market, clock="trading")
    assert gp.price_chain(chain.assign(clock="15:45"), **terms).status[0] == "ok"  # a vendor's own column
