"""Brokers' exports, with made-up positions."""

import io
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import gpupricer as gp

SHARED = Path(__file__).parents[3] / "shared" / "positions"
TERMS = ["symbol", "kind", "strike", "expiration", "quantity", "multiplier"]
APRIL = pd.Timestamp("2025-04-17")


def read(*lines, **options):
    return gp.read_positions(io.StringIO("\n".join(lines)), **options)


@pytest.mark.parametrize(
    "text",
    [
        "C     250417P00062500",
        " -C250417P62.5",
        "C 04/17/2025 62.50 P",
        "C 17APR25 62.5 P",
        "C Apr17'25 62.5 PUT",
        "C APR 17 2025 $62.50 PUT",
        "C Apr 17, 2025 62.5 Put",
        "C $62.5 Put 4/17/2025",
        "C 62.5P 2025-04-17",
        "Put C 62.5 17-Apr-2025",
        "C 20250417 P 62.5",
        "C 250417 P 62.50",
        "C 2025 Apr 17 62.5 P",
        "C April 17th 2025 put 62.5",
        "C US 04/17/25 P62.5 Equity",
        "PUT (C) THE 500 GROUP APR 17 25 $62.5 (100 SHS)",
        "C APR2025 62.5 P [C     250417P00062500 100]",
    ],
)
def test_a_description_is_read_by_its_parts(text):
    book = read("Description,Qty", f'"{text}",-2')
    assert book[TERMS].to_numpy().tolist() == [["C", "put", 62.5, APRIL, -2, 100]]
    assert "read_error" not in book


def test_cash_totals_and_footers_are_no_positions_and_the_rest_keep_their_rows():
    book = read(
        "Holdings as of 03/03/2025 4:00 PM",
        "Account,Symbol,Description,Quantity,Last Price,Market Value,Type",
        "IRA,CASH,A BANK INC,10,$70.00,$700.00,Cash",
        "IRA,QYLD,NASDAQ 100 COVERED CALL ETF,5,$18.00,$90.00,Cash",
        "IRA,FAKXX**,HELD IN MONEY MARKET,900,$1.00,$900.00,Cash",
        "IRA,912828ZZ6,US TREASURY NOTE 4% 02/15/2030,1000,$99.00,$990.00,Cash",
        "IRA,FAKEX,A MUTUAL FUND,3,$10.00,$30.00,Cash",
        "IRA,,CASH APR 2025 75 CALL,1,$1.00,$100.00,Margin",
        "IRA,ZZQ,MADE UP INC,many,$1.00,$100.00,Margin",
        ",Account Total,,1919,,$2910.00,",
        "Prices are delayed.",
    )
    assert book.symbol.tolist()[:4] == ["CASH", "QYLD", "912828ZZ6", "FAKEX"]
    assert book.kind.tolist() == ["stock", "stock", "bond", "fund", "call", "stock"]
    assert (book.as_of[0], book.Account[0]) == ("2025-03-03 16:00:00", "IRA")
    valued = gp.value_book(book, rate=0.04)
    assert valued.status.tolist() == ["ok", "ok", "unsupported", "unsupported", "invalid_input", "invalid_input"]
    assert "no expiration" in valued.message[4]
    assert "line 9: the quantity is 'many'" in valued.message[5]


def test_positions_under_the_heading_of_their_underlying():
    book = read(
        "Instrument,Qty,Days,Trade Price,Mark,P/L",
        "ZZQ,,,,,$1.00",
        "MADE UP INC COM,+200,,98,102,0",
        "100 (Weeklys) 17 APR 25 30 CALL,-2,45,3,72.5,0",
        'AVAILABLE DOLLARS,"$5,000.00"',
    )
    assert book[["symbol", "kind", "quantity", "spot"]].to_numpy().tolist() == [
        ["ZZQ", "stock", 200, 102],
        ["ZZQ", "call", -2, 102],
    ]
    assert (book.strike[1], book.expiration[1]) == (30, APRIL)


def test_a_side_in_words_makes_a_position_short():
    book = read("Name,Quantity", "Short ZZQ 105 Call Apr 17 2025,2", "S 105 Call Apr 17 2025,2")
    assert book[["symbol", "quantity"]].to_numpy().tolist() == [["ZZQ", -2], ["S", 2]]


def test_lots_and_trades_are_not_counted_again():
    book = read(
        "Open Positions,Header,DataDiscriminator,Asset Category,Symbol,Quantity",
        "Open Positions,Data,Summary,Stocks,ZZQ,200",
        "Open Positions,Data,Lot,Stocks,ZZQ,150",
        "Trades,Header,Asset Category,Symbol,Date/Time,Quantity",
        "Trades,Data,Stocks,ZZQ,2025-03-03,50",
    )
    assert book.quantity.tolist() == [200]
    assert "line 4" in book.attrs["assumptions"][0]


def test_the_value_settles_the_sign_and_the_unit_of_a_mark():
    book = read(
        "Underlying;Put/Call;Strike;Expiry;Held;Price;Value",
        "ZZQ;C;102,5;17.04.2025;2;2,51;-502",
        "ZZQ;P;95;17.04.2025;2;92;184",
        "ZZQ;P;90;17.04.2025;1;0,5;5",
        columns={"quantity": "Held"},
    )
    expected = [[102.5, -2, 100, 2.51], [95, 2, 100, 0.92], [90, 1, 10, 0.5]]
    assert book[["strike", "quantity", "multiplier", "mark"]].to_numpy().tolist() == expected
    assert (book.expiration == APRIL).all()


def test_other_formats_give_the_same_book(tmp_path):
    book = read("Symbol,Quantity,Mark", "ZZQ,100,102", "ZZQ 2025-04-17 105 call,-1,2.5")
    workbook = openpyxl.Workbook()
    for row in (["My book"], ["Symbol", "Qty", "Mark"], ["ZZQ", 100, 102], ["ZZQ250417C105", -1, 2.5]):
        workbook.active.append(row)
    workbook.save(tmp_path / "book.xlsx")
    book.to_parquet(tmp_path / "book.parquet")
    book.to_csv(tmp_path / "book.csv.gz", index=False)
    for source in (book, *tmp_path.iterdir()):
        pd.testing.assert_frame_equal(
            gp.read_positions(source)[[*TERMS, "mark", "spot"]], book[[*TERMS, "mark", "spot"]]
        )


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["strike,bid,ask", "1,2,3"], "no line names a quantity"),
        (["Trade Date,Symbol,Quantity", "2025-03-03,ZZQ,5"], "one of trades"),
        (["Symbol,Quantity", "ZZQ 04/11/2025 105 C,1"], "day_first="),
    ],
)
def test_what_is_no_book_or_is_ambiguous_is_refused(lines, message):
    with pytest.raises(gp.ChainError, match=message):
        read(*lines)


@pytest.mark.skipif(not SHARED.is_dir(), reason="brokers' layouts are not shipped")
def test_six_brokers_layouts_give_one_book():
    expected = pd.read_csv(SHARED / "expected.csv", parse_dates=["expiration"]).rename(columns={"price": "mark"})
    expected = expected.drop(columns="volatility").sort_values(["symbol", "strike"], ignore_index=True)
    for path in SHARED.glob("*.csv"):
        found = gp.read_positions(path).sort_values(["symbol", "strike"], ignore_index=True)
        pd.testing.assert_frame_equal(found[expected.columns], expected, check_dtype=False, obj=path.name)
