"""`fit_market`, `fit_markets` and `price_chain(market=)`; and results that hold every term that priced them."""

import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

import gpupricer as gp

PAID = [("2025-03-04", 0.8), ("2025-06-04", 0.8)]
NUMBERS = ["price", "delta", "gamma", "vega", "theta", "rho"]


def quoted(symbol="AAA", as_of="2025-03-03", level=0.3, spot=100.0, **terms):
    axes = {
        "expiration": ["2025-03-21", "2025-04-17", "2025-09-19"],
        "strike": np.arange(70.0, 135, 5),
        "kind": ["call", "put"],
    }
    rows = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    rows = rows.assign(symbol=symbol, as_of=as_of, spot=spot)
    value = gp.price_chain(rows, volatility=level + (100 - rows.strike) / 1000, **{"rate": 0.04} | terms).price
    return rows.assign(bid=(value - 0.04).round(2).clip(lower=0), ask=(value + 0.04).round(2))


@pytest.fixture(scope="module")
def several():
    parts = [quoted("BBB", level=0.5), quoted(as_of="2025-03-04", spot=103), quoted()]
    chain = pd.concat(parts, ignore_index=True).sample(frac=1, random_state=0)
    return chain, gp.fit_markets(chain, rate=0.04)


@pytest.mark.parametrize(
    "terms",
    [
        {"dividends": PAID},
        {"dividends": {"AAA": [(0.1, 1.0)]}, "dividend_model": "escrowed", "events": [("2025-04-01 16:30", 0.05)]},
        {"rate": {"1m": 0.06, "2025-09-19": 0.03}, "proportional_dividends": [("2025-03-04", 0.01)]},
        {"dividend_yield": {0.1: 0.05, 0.5: 0.01}, "exercise": "european"},
        {"as_of": "2025-03-03 10:00", "expiration_time": "12:00", "exercise_from": "2025-03-20"},
        {"exercise": "bermudan", "exercise_times": [0.03, 0.3]},
    ],
    ids=lambda terms: "+".join(terms),
)
def test_a_fit_s_result_and_its_market_price_it_again(terms, tmp_path):
    chain, terms = quoted(**terms), {"rate": 0.04} | terms
    fitted = gp.fit_chain(chain, **terms)
    assert (set(fitted.status), set(fitted.outside_quote)) == ({"ok"}, {0})
    fitted.to_csv(tmp_path / "fitted.csv", index=False)
    own = {name: terms[name] for name in ("expiration_time", "exercise_from", "exercise_times") if name in terms}
    on_market = gp.price_chain(chain, market=gp.fit_market(chain, **terms), greeks=True, **own)
    for again in (
        gp.price_chain(fitted, volatility="fitted_volatility", greeks=True),
        gp.price_chain(pd.read_csv(tmp_path / "fitted.csv"), volatility="fitted_volatility", greeks=True),
        gp.price_chain(gp.read_chain(tmp_path / "fitted.csv"), volatility="fitted_volatility", greeks=True),
        on_market,
        gp.price_chain(on_market, greeks=True),
    ):
        assert again[NUMBERS].to_numpy() == pytest.approx(fitted[NUMBERS].to_numpy(), abs=1e-5, rel=1e-4)


def test_a_curve_s_column_gives_its_shape_and_the_term_s_own_its_level():
    contract = pd.DataFrame({"kind": "put", "spot": 100, "strike": [110], "expiry": 1, "volatility": 0.2})
    found = gp.price_chain(contract.assign(rate=0.04, rate_curve="0.25:0.08;1:0.03")).price
    assert found[0] == pytest.approx(gp.price_chain(contract, rate={0.25: 0.09, 1: 0.04}).price[0], abs=1e-9)


def test_markets_come_in_order_and_each_row_finds_its_own(several):
    chain, markets = several
    assert [(each.symbol, each.as_of.day, each.spot) for each in markets] == [
        ("AAA", 3, 100),
        ("AAA", 4, 103),
        ("BBB", 3, 100),
    ]
    expected, bare = gp.fit_chain(chain, rate=0.04).price, chain.drop(columns=["spot", "bid", "ask"])
    assert gp.price_chain(bare, market=markets).price.to_numpy() == pytest.approx(expected, abs=1e-8)
    assert gp.price_chain(pl.from_pandas(chain), market=markets)["price"].to_numpy() == pytest.approx(
        expected, abs=1e-8
    )
    lazy = gp.price_chain(dd.from_pandas(bare, npartitions=3), market=markets).compute(scheduler="sync")
    assert lazy.price.to_numpy() == pytest.approx(expected.sort_index(), abs=1e-8)
    with pytest.raises(gp.ChainError, match=r"3 underlyings or quote times.*fit_markets"):
        gp.fit_market(chain, rate=0.04)


def test_a_row_without_a_market_says_so(several):
    rows = pd.DataFrame({"symbol": ["CCC", "AAA", "BBB"], "as_of": "2025-03-05", "kind": "put", "strike": 100})
    found = gp.price_chain(rows, expiration="2025-04-17", market=several[1])
    assert found.status.tolist() == ["missing_input", "missing_input", "ok"]
    assert ("symbol" in found.message[0], "date" in found.message[1]) == (True, True)
    assert found.expiry[2] == pytest.approx(45 / 365)  # from the time of its only market
    with pytest.raises(ValueError, match="contract 0: no market"):
        gp.price_chain(rows, expiration="2025-04-17", market=several[1], errors="raise")


def test_the_market_overrules_the_chain_and_refuses_keywords(several):
    later = several[1][0].shifted(spot=0.05, days=7)
    found = gp.price_chain(chain := quoted().assign(rate=0.5, dividends="0.01:50"), market=later)
    expected = later.price(kind=chain.kind, strike=chain.strike, expiry=chain.expiration).price
    assert found.price.to_numpy() == pytest.approx(expected, abs=1e-9)
    assert (found.spot[0], found.input_spot[0], found.rate[0], "dividends" in found) == (105, 100, 0.04, False)
    bare = gp.price_chain(chain[["kind", "strike", "expiration"]], market=later)
    assert bare.price.to_numpy() == pytest.approx(expected, abs=1e-9)
    assert gp.price_chain(chain[:0], market=later).empty
    with pytest.raises(gp.ChainError, match="the market sets rate"):
        gp.price_chain(chain, market=later, rate=0.03)
    with pytest.raises(TypeError, match="must be a Market"):
        gp.price_chain(chain, market="spy.json")


def test_a_snapshot_with_nothing_to_fit_is_named():
    chain = pd.concat([quoted(), quoted("BBB").assign(bid=0, ask=0)])
    with pytest.warns(UserWarning, match="no market for BBB 2025-03-03: no call or put"):
        assert [each.symbol for each in gp.fit_markets(chain, rate=0.04)] == ["AAA"]


def test_the_roots_of_one_underlying_make_one_market():
    chain = pd.concat([quoted("SPX"), quoted("SPXW")], ignore_index=True)
    market = gp.fit_market(chain)
    assert (market.symbol, len(market.smiles.expiries)) == ("SPX", 6)  # the one settles at the open
    assert gp.price_chain(chain, market=market).price.between(chain.bid, chain.ask).all()


def test_python_says_what_the_command_does():
    fitted = gp.fit_chain(quoted(dividends=[("2025-04-01", 1.0)], exercise="european"), rate=0.04, exercise="european")
    assert any(
        re.search(r"dividends (0.99|1.0)\d* ± .*\(2025-03-24 to 2025-04-17\)", note) for note in fitted.attrs["notes"]
    )
    with pytest.warns(UserWarning, match="AAA 2025-03-03: the quotes contradict the spot of 101"):
        gp.fit_chain(dd.from_pandas(quoted().assign(spot=101.0), npartitions=2), rate=0.04).compute(scheduler="sync")
