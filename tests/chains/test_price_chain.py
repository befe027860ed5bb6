"""`price_chain`."""

from pathlib import Path

import numpy as np
import pandas as pd
import peer
import polars as pl
import pyarrow as pa
import pytest
from real_chains import needs_real_chains, real_chain
from tables import error, table

import gpupricer as gp

CHAIN = pd.DataFrame(
    {"kind": "put", "spot": [8, 10, -1], "strike": 10, "expiry": 0.25, "volatility": 0.4, "price": [1.0, 2.0, 3.0]},
    index=[5, 5, 2],
)
DATED = pd.DataFrame(
    {"symbol": ["AAA", "bbb"], "kind": "call", "spot": 100, "strike": 95, "volatility": 0.3, "rate": 0.04}
).assign(as_of="2025-03-03", expiration="2025-06-21")
PLAIN = {"kind": "call", "spot": 100, "strike": 95, "volatility": 0.3, "rate": 0.04, "expiry": 109 / 365}


def test_rows_order_and_index_are_kept():
    priced = gp.price_chain(CHAIN, rate=0.1)
    assert priced.index.tolist() == [5, 5, 2]
    assert priced.price.tolist() == pytest.approx([2.020214, 0.692299, np.nan], abs=1e-4, nan_ok=True)
    assert priced.status.tolist() == ["ok", "ok", "invalid_input"]
    assert priced.input_price.tolist() == [1, 2, 3]
    assert "status" not in CHAIN
    assert list(gp.price_chain(CHAIN[:0], rate=0.1)) == list(priced)


@pytest.mark.parametrize("convert", [pl.from_pandas, lambda frame: pa.Table.from_pandas(frame, preserve_index=False)])
def test_other_frames_come_back_as_they_went_in(convert):
    priced = gp.price_chain(convert(CHAIN), rate=0.1)
    assert type(priced) is type(convert(CHAIN))
    pd.testing.assert_frame_equal(priced.to_pandas(), gp.price_chain(CHAIN, rate=0.1).reset_index(drop=True))


def test_a_keyword_wins_over_its_column_and_may_name_another():
    chain = CHAIN.assign(volatility=0.9, implied_volatility=0.4, rate=0.5)
    with pytest.raises(gp.ChainError, match="say which"):
        gp.price_chain(chain)
    assert gp.price_chain(chain, volatility="implied_volatility", rate=0.1).price.iloc[1] == pytest.approx(0.6923, 1e-3)


def test_one_message_lists_all_that_is_missing():
    with pytest.raises(gp.ChainError, match=r"--spot .*--rate .*--as-of .*--expiration"):
        gp.price_chain(CHAIN[["kind", "strike", "volatility"]])


def test_a_dividend_falls_just_after_the_close_before_its_ex_date():
    dividends = {"BBB": [("2025-03-03", 5), ("2025-06-20", 2), ("2025-06-21", 7)]}
    expected = gp.price(**PLAIN, dividends=[[(0, 0)], [(107 / 365, 2)]]).price  # 06-19 is a holiday
    assert gp.price_chain(DATED, dividends=dividends).price.tolist() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("as_of", ["2025-03-07", "2025-03-07 16:10", "2025-03-08 12:00"])
def test_on_the_eve_of_an_ex_date_a_call_is_exercised_or_loses_the_dividend(as_of):
    calls = pd.DataFrame({"kind": "call", "strike": [90, 96, 99, 103], "volatility": 0.15, "rate": 0.04})
    dates = {"as_of": as_of, "expiration": "2025-03-14"}
    found = gp.price_chain(calls, spot=100, **dates, dividends=[("2025-03-10", 1.0)], greeks="all")
    held = gp.price_chain(calls, spot=99, **dates, exercise="european").price
    assert found.exercise_now.tolist() == [True, True, True, False]
    assert found.price.to_numpy() == pytest.approx(np.maximum(held, 100 - calls.strike), abs=1e-3)


@pytest.mark.parametrize("expiration_time", ["close", "16:15"])
def test_a_contract_that_expires_on_the_eve_never_sees_the_dividend(expiration_time):
    terms = {"exercise": "european", "expiration": "2025-03-07", "expiration_time": expiration_time}
    found = gp.price_chain(DATED, **terms, dividends=[("2025-03-10", 5.0)])
    assert found.price.to_numpy() == pytest.approx(gp.price_chain(DATED, **terms).price, abs=1e-12)


def test_dividends_from_a_file(tmp_path):
    (tmp_path / "dividends.csv").write_text("Ticker;Ex-Date;Amount\nAAA;14.05.2025;1,5\n")
    from_file = gp.price_chain(DATED, dividends=tmp_path / "dividends.csv")
    assert from_file.price.equals(gp.price_chain(DATED, dividends={"AAA": {"2025-05-14": 1.5}}).price)
    assert from_file.price[0] < from_file.price[1] - 0.5


@pytest.mark.parametrize(("row", "words"), [("05/06/2025,1", "month first; write it as"), ("2025-05-06,", "amount ''")])
def test_a_bad_file_of_dividends_is_named(tmp_path, row, words):
    (tmp_path / "paid.csv").write_text(f"ex_date,amount\n{row}\n")
    with pytest.raises(gp.ChainError, match=f"paid.csv: .*{words}"):
        gp.price_chain(DATED, dividends=tmp_path / "paid.csv")


def test_a_rate_curve_is_linear_between_its_tenors():
    rate = 0.04 + (109 / 365 - 0.25) / 0.75 * 0.02
    priced = gp.price_chain(DATED, rate={"3m": 0.04, 1: 0.06})
    assert priced.price[0] == pytest.approx(gp.price(**PLAIN | {"rate": rate}).price)


@pytest.mark.parametrize("name", ["dividends", "published"])
def test_a_file_with_our_own_names_and_schedules(name):
    chain = gp.read_chain(Path(__file__).parents[1] / "reference" / f"{name}.csv").query("kind in ('call', 'put')")
    priced = gp.price_chain(chain)
    allowed = 1e-4 * np.maximum(chain.spot, chain.strike) + chain.get("tolerance", 0)
    assert (abs(priced.price - table(name).value[chain.index]) <= allowed).all()


@needs_real_chains
def test_a_real_chain_against_quantlib():
    priced = gp.price_chain(real_chain("ivolatility_aapl_2014-08-07.csv"), rate=0.002, dividends=[(91 / 365, 0.47)])
    assert (priced.status == "ok").all()
    sample = priced[::23].assign(rate=0.002, dividend_yield=0.0, dividends=f"{91 / 365}:0.47")
    expected, _ = peer.quantlib_prices(sample, peer.finite_differences(600, 600))
    assert error(sample.price, expected, sample).max() < 5e-5
