"""Ordinary Python values as terms: each is used rightly or refused."""

import datetime as dt
import json

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import gpupricer as gp

PUT = {"kind": "put", "spot": 100, "strike": 100, "expiry": 0.5, "volatility": 0.2, "rate": 0.05}
VALUE = pytest.approx(5.0499, abs=1e-3)  # with 0.5 at 0.1 and at 0.35, by QuantLib's finite differences
COLUMNS = {"amount": [0.5, 0.5], "time": [0.1, 0.35]}
SERIES = pd.Series([0.5, 0.5], index=[0.1, 0.35])


@pytest.mark.parametrize(
    "dividends",
    [SERIES, [SERIES], SERIES.to_dict(), COLUMNS, pd.DataFrame(COLUMNS), pl.DataFrame(COLUMNS), pa.table(COLUMNS)],
)
def test_labelled_dividends_are_read_by_their_labels(dividends):
    assert gp.price(**PUT, dividends=dividends).price.item() == VALUE


@pytest.mark.parametrize(
    "when",
    [np.timedelta64(30, "D"), np.timedelta64(30, "ns"), np.datetime64("2025-03-03"), dt.timedelta(30), dt.date.min],
)
@pytest.mark.parametrize("name", ["dividends", "events", "proportional_dividends", "exercise_times"])
def test_dates_and_durations_are_refused(name, when):
    entry = when if name == "exercise_times" else (when, 0.05)
    for given in ([entry], [[entry], []]):
        with pytest.raises(ValueError, match="give years"):
            gp.price(**PUT, exercise="bermudan", **{"exercise_times": [0.1], name: given})


def test_a_duration_among_numbers_is_no_number():
    found = gp.price(**PUT | {"expiry": np.array([0.5, np.timedelta64(1, "ns")], dtype=object)}, errors="coerce")
    assert found.status.tolist() == [gp.Status.OK, gp.Status.INVALID_INPUT]


def test_what_is_masked_is_missing():
    kinds = np.ma.array(["PE", "put"], mask=[False, True])
    assert gp.price(**PUT | {"kind": kinds}, errors="coerce").status.tolist() == [0, gp.Status.MISSING_INPUT]
    paid = np.ma.array([[0.1, 0.5]], mask=[[False, True]])
    for dividends in (paid, [paid]):
        assert gp.price(**PUT, dividends=dividends, errors="coerce").status.item() == gp.Status.MISSING_INPUT


def test_lists_that_dask_has_turned_into_text():
    pairs = [(0.1, 0.5), (0.35, 0.5)]
    dated = [(dt.date(2025, 2, 10), 0.5), (pd.Timestamp("2025-05-12"), np.float64(0.5))]
    chain = pd.DataFrame([PUT] * 4).assign(dividends=[pairs, np.array(pairs), dated, pairs], as_of="2025-01-03")
    chain = chain.assign(exercise=["american"] * 3 + ["bermudan"], exercise_times=[[0.1, 0.25]] * 4)
    found = gp.price_chain(dd.from_pandas(chain, npartitions=2)).compute(scheduler="sync")
    assert found.price[:2].tolist() == [VALUE, VALUE]
    assert found.price.tolist() == pytest.approx(gp.price_chain(chain).price.tolist())


def test_one_price_is_a_float_and_a_result_prints_it_first():
    found = gp.price(**PUT, dividends=SERIES)
    assert (round(found.price, 2), json.loads(json.dumps(found.price))) == (5.05, VALUE)
    assert repr(found).startswith("Result(price=5.0")
    assert "status=1 OK + 1 EXPIRED" in repr(gp.price(**PUT | {"expiry": [1, -1]}, errors="coerce"))


@pytest.mark.parametrize(
    "convert",
    [lambda rows: rows, pl.from_pandas, lambda rows: pl.from_pandas(rows).lazy(), pa.RecordBatch.from_pandas],
    ids=["pandas", "polars", "lazy", "batch"],
)
def test_a_vendors_frame_is_read_as_its_file_would_be(convert):
    """Wilmott, Dewynne and Howison's put, under yfinance's names."""
    rows = {"contractSymbol": ["XYZ250417P00010000"], "strike": 10.0, "lastPrice": 0.7, "impliedVolatility": 0.4}
    frame = convert(pd.DataFrame(rows))
    assert gp.read_chain(frame).loc[0, ["kind", "symbol", "last"]].tolist() == ["put", "XYZ", 0.7]
    found = gp.price_chain(frame, spot=10, expiry=0.25, rate=0.1)
    assert type(found) is type(frame)
    prices = found.collect()["price"] if isinstance(found, pl.LazyFrame) else found["price"]
    assert np.asarray(prices) == pytest.approx([0.692299], abs=1e-4)
