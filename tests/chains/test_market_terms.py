"""Forwards, curves and events in frames, and the columns that show what was used."""

import io
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from batches import quoted_chain
from real_chains import needs_real_chains, real_chain
from tables import TABLE_ERROR

import gpupricer as gp

PUTS = pd.DataFrame({"symbol": ["AAA", "BBB"], "kind": "put", "spot": 100.0, "strike": 110.0, "volatility": 0.2})
DATED = PUTS.assign(as_of="2025-03-03", expiration="2026-03-03")
ONE = {"kind": "put", "spot": 100, "strike": 110, "volatility": 0.2, "expiry": 1, "rate": 0.04}


def test_the_reference_table_as_a_file():
    found = gp.price_chain(gp.read_chain(Path(__file__).parents[1] / "reference" / "curves.csv"))
    assert (abs(found.price - found.value) / np.maximum(found.strike, 100)).max(skipna=False) < 1e-5 + TABLE_ERROR


def test_a_curve_reaches_early_exercise():
    found = gp.price_chain(PUTS, expiry=2, rate={91 / 365: 0.055, 2: 0.04})
    assert found.price.tolist() == pytest.approx([13.50143] * 2, abs=1.1e-3)


def years(days, hours=0):
    return (days + hours / 24) / 365


@pytest.mark.parametrize(
    ("name", "dated", "undated"),
    [
        ("events", [("2025-05-01", 0.1)], [(years(59, -6.5), 0.1)]),
        ("events", {"2025-05-01 16:30": 0.1}, [(years(59, 0.5), 0.1)]),
        ("proportional_dividends", [("2025-05-01", 0.03), (0.8, 0.01)], [(years(58) + 1e-9, 0.03), (0.8, 0.01)]),
        ("exercise_from", "2025-09-02", years(183, -6.5)),
        ("volatility", {"2025-01-02": 0.9, "2025-05-01": 0.3, "2y": 0.2}, {years(59): 0.3, 2: 0.2}),
        ("dividend_yield", {"2025-05-01": 0.1, "2026-01-05": 0.02}, {years(59): 0.1, years(308): 0.02}),
        ("forward", 101, 101),
    ],
)
@pytest.mark.parametrize("kind", [pd.DataFrame, pl.from_pandas, lambda rows: dd.from_pandas(rows, npartitions=2)])
def test_dates_stand_for_times_and_a_mapping_gives_each_symbol_its_own(name, dated, undated, kind):
    def priced(given):
        found = gp.price_chain(kind(DATED), rate=0.04, **{name: given})
        return list((found.compute() if hasattr(found, "compute") else found)["price"])

    expected = float(gp.price(**ONE | {name: undated}).price)
    assert priced(dated) == pytest.approx([expected] * 2, abs=1e-9)
    other = np.nan if name in ("volatility", "forward") else float(gp.price(**ONE).price)
    assert priced({"aaa": dated}) == pytest.approx([expected, other], abs=1e-3, nan_ok=True)


def test_which_of_a_forward_and_a_yield_is_used():
    chain = PUTS.assign(expiry=1, rate=0.04, forward=101.0)
    by_forward, by_yield = (
        float(gp.price(**ONE, **term).price) for term in ({"forward": 101}, {"dividend_yield": 0.1})
    )
    assert gp.price_chain(chain.assign(dividend_yield=[0.1, None])).price.tolist() == [by_yield, by_forward]
    assert gp.price_chain(chain, dividend_yield=0.1).price[0] == by_yield
    assert gp.price_chain(chain.assign(dividend_yield=0.1), forward=101).price[0] == by_forward
    on_future = gp.price(**ONE | {"spot": None}, forward=101, greeks=True).rho
    assert gp.price_chain(chain.drop(columns="spot"), greeks=True).rho[0] == on_future
    with pytest.raises(gp.ChainError, match="only one"):
        gp.price_chain(chain, forward=101, dividend_yield=0.1)


def test_a_files_forward_is_used():
    text = "kind,spot,forward,strike,expiry,bid,ask\n"
    text += "call,48.9,49,50,0.3846,1.9424,1.9424\nput,48.9,49,50,0.3846,2.9234,2.9234"
    found = gp.implied_chain(gp.read_chain(io.StringIO(text), exercise="european"), rate=0.05)
    assert found.implied_volatility.tolist() == pytest.approx([0.2, 0.2], abs=2e-5)


def test_the_implied_forward_of_vix():
    chain = pd.DataFrame({"kind": ["call", "put"] * 2, "strike": [15, 15, 16, 16], "bid": [1.03, 0.53, 0.56, 1.06]})
    chain = chain.assign(symbol="VIX", spot=15, as_of="2025-05-14", expiration="2025-05-21", ask=chain.bid)
    found = gp.implied_chain(chain, rate=0.04, dividend_yield="implied")
    assert found.forward.tolist() == pytest.approx([15.5] * 4, abs=1e-3)
    assert found.implied_volatility.tolist() == pytest.approx([0.914, 0.914, 0.921, 0.921], abs=1e-3)


@pytest.mark.parametrize(("forward", "expiry"), [(100.3, 1e-4), (55, 0.1), (170, 0.5)])
@pytest.mark.parametrize("exercise", ["european", "american"])
def test_an_implied_forward_on_the_last_day_and_on_any_basis(forward, expiry, exercise):
    forward = forward if exercise == "european" else 100 * (forward / 100) ** 0.1
    strikes = np.arange(95, 105, 0.1) if expiry < 0.01 else np.arange(30, 250)
    chain = pd.merge(pd.Series(["call", "put"], name="kind"), pd.Series(strikes, name="strike"), "cross")
    market = {"spot": 100, "expiry": expiry, "rate": 0.04, "exercise": exercise}
    quotes = gp.price_chain(chain, **market, volatility=0.5, forward=forward).price
    found = gp.implied_chain(chain.assign(bid=quotes, ask=quotes), **market, dividend_yield="implied")
    assert found.forward[0] == pytest.approx(forward, rel=2e-4)
    assert found.forward[0] == pytest.approx(100 * np.exp((0.04 - found.dividend_yield[0]) * expiry))


@needs_real_chains
def test_deribits_expiries_keep_their_own_forwards():
    chain = real_chain("deribit_btc_2021-02-11.csv")
    found = gp.implied_chain(chain, rate=0.01, dividend_yield="implied")
    assert found.forward.equals(chain.forward)
    assert found.dividend_yield.tolist() == pytest.approx([0.01] * len(chain))


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.from_pandas])
def test_a_column_shows_the_term_that_was_used(kind):
    chain = quoted_chain()[:2].assign(rate=0.01)
    found = gp.price_chain(
        kind(chain), exercise="european", rate={"1m": 0.05, "1y": 0.05}, forward=99, as_of="2025-03-04"
    )
    assert list(found.columns)[: len(chain.columns)] == [f"input_{n}" if n == "dividend_yield" else n for n in chain]
    assert (list(found["exercise"]), list(found["input_exercise"])) == (["european"] * 2, ["american"] * 2)
    assert (found["rate"][0], found["as_of"][0]) == (0.05, pd.Timestamp("2025-03-04"))


def test_unused_exercise_times_get_one_warning_for_the_whole_chain():
    with pytest.warns(UserWarning, match="no contract is Bermudan") as caught:
        gp.price_chain(DATED, rate=0.04, exercise_times=[0.5])
    assert [each.filename for each in caught] == [__file__]
    mixed = dd.from_pandas(DATED.assign(exercise=["american", "bermudan"]), npartitions=2)
    assert gp.price_chain(mixed, rate=0.04, exercise_times=[0.5]).compute().status.tolist() == ["ok", "ok"]


def test_a_column_of_other_events_is_left_alone():
    found = gp.price_chain(DATED.assign(events=["earnings", None]), rate=0.04)
    assert found.price.tolist() == pytest.approx([float(gp.price(**ONE).price)] * 2)
