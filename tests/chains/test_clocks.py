"""The time to expiry: holidays, half days, times of day, and settlement at the open."""

import io
import subprocess
import sys

import pandas as pd
import pytest

import gpupricer as gp


def read(*rows, columns="symbol,as_of,expiration", **options):
    text = "\n".join([f"kind,spot,strike,bid,ask,{columns}", *(f"call,100,100,1,1,{row}" for row in rows)])
    return gp.read_chain(io.StringIO(text), **options)


def hours(frame):
    return (frame.expiry * 365 * 24).round(6).tolist()


@pytest.mark.parametrize(
    ("row", "rate", "volatility"),
    [
        ("SPX,5900,16.47,2025-05-15 15:00,2025-05-16 09:30", 0.04, 0.1500),
        ("XYZ,43,0.27,2014-04-16,2014-04-19", 0.02, 0.2994),
    ],
)
def test_the_reported_quotes(row, rate, volatility):
    symbol, spot, quote, dates = row.split(",", 3)
    text = f"symbol,kind,spot,strike,bid,ask,as_of,expiration\n{symbol},call,{spot},{spot},{quote},{quote},{dates}\n"
    for chain in (gp.read_chain(io.StringIO(text)), pd.read_csv(io.StringIO(text))):
        assert gp.implied_chain(chain, rate=rate).implied_volatility[0] == pytest.approx(volatility, abs=1e-4)


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("XYZ,2025-11-26,2025-11-28", 45),  # the day after Thanksgiving ends at 13:00
        ("XYZ,2025-11-28,2025-12-01", 75),
        ("XYZ,2025-07-02,2025-07-04", 21),  # a holiday after a half day
        ("XYZ,2025-03-20,2025-03-23", 24),  # a Sunday
        ("XYZ,2025-03-20,2025-03-22 11:59", 24),
        ("XYZ,2025-03-20,2025-03-21T15:00Z", 19),
        ("XYZ,1962-03-15,1962-03-17", 24),  # before the library's range
        ("BTC,2025-03-21 06:00,2025-03-23", 50),
        ("NIFTY,2025-08-13,2025-08-15", 24),  # India's Independence Day
        ("NIFTY,2090-08-17,2090-08-19", 24),
        ("SPX,2025-05-15,2025-05-16", 17.5),
        ("SPX,2025-05-15,2025-05-19", 96),
        ("^NDX,2025-04-16,2025-04-17", 17.5),  # the third Friday is Good Friday
        ("SPX,2005-09-15,2005-09-17", 17.5),
        ("SPXW,2025-05-15,2025-05-16", 24),
        ("VIX,2025-05-20,2025-05-21", 17.5),
    ],
)
def test_hours_to_expiry(row, expected):
    chain = read(row)
    assert hours(chain) == [expected]
    # The frame keeps enough to count them again.
    again = gp.price_chain(chain.assign(expiry=0.0), volatility=0.2, rate=0, expiration=chain.expiration)
    assert hours(again) == [expected]


def test_a_contracts_root_says_when_it_settles_and_otherwise_the_summary_says_what_was_assumed():
    rows = "SPX,2025-05-15,SPX250516C00100000", "SPX,2025-05-15,SPXW250516C00100000"
    chain = read(*rows, columns="underlying,as_of,contractSymbol")
    assert hours(chain) == [17.5, 24]
    assert not any("third Friday" in note for note in chain.attrs["assumptions"])
    assert any("third Friday" in note for note in read("SPX,2025-05-15,2025-05-16").attrs["assumptions"])
    assert any("holiday" in note for note in read("XYZ,2025-07-02,2025-07-04").attrs["assumptions"])


@pytest.mark.parametrize(
    ("row", "options", "expected"),
    [
        ("SPX,2025-05-15 15:00,2025-05-16 09:30", {"expiration_time": "16:15"}, 25.25),
        ("DAX,2025-07-03T10:00Z,2025-07-04", {"calendar": "XEUR", "expiration_time": "13:00"}, 25),
        ("FTSE,2025-05-02 12:00,2025-05-05", {"calendar": "XLON"}, 4.5),
        ("XYZ,2025-03-21,2025-03-23", {"calendar": "24/7"}, 48),
    ],
)
def test_overrides_work_alike_when_reading_and_when_pricing(row, options, expected):
    assert hours(read(row, **options)) == [expected]
    assert hours(gp.price_chain(read(row), volatility=0.2, rate=0, **options)) == [expected]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"calendar": "Frankfurt"}, "XEUR"),
        ({"expiration_time": "noon"}, "such as '09:30'"),
        ({"expiration_time": "09:30", "expiry": 1}, "only one"),
    ],
)
def test_wrong_overrides(options, words):
    with pytest.raises(gp.ChainError, match=words):
        gp.price_chain(read("XYZ,2025-03-20,2025-03-21"), volatility=0.2, rate=0, **options)


def test_on_the_last_day_a_row_without_a_time_asks_for_one_that_then_works():
    chain = read("XYZ,2014-04-16,2014-04-16", "XYZ,2014-04-17,2014-04-19", "SPX,2025-05-16,2025-05-16")
    found = gp.implied_chain(chain, rate=0.02)
    assert found.status.tolist() == ["missing_input"] * 3
    assert found.message.str.contains("time of day").all()
    assert gp.implied_chain(chain[:1], rate=0.02, as_of="2014-04-16 12:00").status[0] == "ok"
    assert gp.price_chain(chain[:1], rate=0.02, volatility=0.2, spot=103).price[0] == 3


def test_a_chain_without_dates_does_not_load_the_calendars():
    program = """
import sys, pandas as pd, gpupricer as gp
gp.price_chain(pd.DataFrame({"kind": ["put"]}), spot=1, strike=1, expiry=1, volatility=0.2, rate=0, backend="numpy")
sys.exit("exchange_calendars" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_columns_that_only_share_a_name_are_left_alone():
    chain = read(
        "XYZ,2025-03-20,2025-03-21,weekly,1742587200", columns="symbol,as_of,expiration,calendar,expiration_time"
    )
    found = gp.price_chain(chain.drop(columns="expiry"), volatility=0.2, rate=0)
    assert (hours(chain), found.status[0], found.calendar[0]) == ([24], "ok", "weekly")
