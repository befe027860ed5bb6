"""Made-up files in layouts that are easy to misread. expected.csv beside them has their right readings."""

import io
import json
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import gpupricer as gp

FOLDER = Path(__file__).parent / "awkward"
EXPECTED = pd.read_csv(FOLDER / "expected.csv", index_col="file")


def read(content, **options):
    return gp.read_chain(io.BytesIO(content if isinstance(content, bytes) else json.dumps(content).encode()), **options)


@pytest.mark.parametrize("name", EXPECTED.index)
def test_each_file(name):
    expected = EXPECTED.loc[name].dropna()
    chain = gp.read_chain(FOLDER / name, **json.loads(expected.get("arguments", "{}")))
    assert (len(chain), (chain.kind == "call").sum()) == (expected.contracts, expected.calls)
    assert chain.strike.sum() == pytest.approx(expected.strike_sum)
    assert "ask_sum" not in expected or chain.ask.sum() == pytest.approx(expected.ask_sum)
    assert chain.expiration.min() == pd.Timestamp(expected.first_expiration)
    assert all((chain[term] == expected[term]).all() for term in ("as_of", "spot", "exercise") if term in expected)
    assert chain.symbol.nunique() == 1
    assert "read_error" not in chain
    assert "volatility" not in chain or chain.volatility.dropna().between(0.2, 0.7).all()


@pytest.mark.parametrize("name", ["cboe_delayed.json", "schwab_td.json", "yahoo.json"])
def test_times_in_utc(name):
    assert gp.read_chain(FOLDER / name).expiry.tolist() == pytest.approx([45 / 365] * 4)


CALL, PUT = {"bid": 4.8, "ask": 4.9}, {"bid": 2.3, "ask": 2.4}


@pytest.mark.parametrize(
    "document",
    [
        {"spot": 102, "data": [{"strike": 100, "expiryDate": "2025-04-17", "CE": CALL, "PE": PUT}]},
        {"underlying": {"last": 102, "bid": 101}, "2025-04-17": {"calls": {"100": CALL}, "puts": {"100": PUT}}},
        {"spot": 102, "snapshots": {"X250417C00100000": {"quote": CALL}, "X250417P00100000": {"quote": PUT}}},
        [
            {
                "details": {"contract_type": kind, "strike_price": 100, "expiration_date": "2025-04-17"},
                "last_quote": quote,
            }
            | {"underlying_asset": {"price": 102}}
            for kind, quote in (("call", CALL), ("put", PUT))
        ],
    ],
)
def test_json_by_its_structure(document):
    rows = read(document)[["kind", "strike", "spot", "bid", "expiration"]].to_numpy().tolist()
    assert rows == [[kind, 100, 102, bid, pd.Timestamp("2025-04-17")] for kind, bid in (("call", 4.8), ("put", 2.3))]


def test_what_stands_beside_json_records_and_a_second_copy_of_them():
    data = [{"strikePrice": 100, "expiry": "2025-04-17", "CE": CALL, "PE": PUT}]
    chain = read({"records": {"time": "2025-04-17 14:30", "last_price": 102, "data": data}, "filtered": {"data": data}})
    assert chain[["spot", "exercise"]].to_numpy().tolist() == [[102, "european"]] * 2
    assert (chain.expiry * 365 * 24).tolist() == pytest.approx([1, 1])  # to the close in Mumbai
    assert [note.split()[0] for note in chain.attrs["assumptions"][:3]] == ["'last_price'", "'time'", "'filtered'"]


def test_the_time_is_the_quotes_own():
    day, quote = {"last_updated": 1740000000 * 10**9}, {"last_updated": 1741035600 * 10**9} | CALL
    assert read([{"ticker": "O:X250417C00100000", "day": day, "last_quote": quote}]).expiry[0] == 45 / 365


def test_json_keeps_a_bad_record_and_refuses_endless_nesting():
    assert read([{"kind": "put", "strike": 1}, {"kind": "call", "bid": 2}]).kind.tolist() == ["put", "call"]
    for depth in (40, 100_000):
        with pytest.raises(gp.ChainError, match="nested more than 32"):
            read(b'{"a":' * depth + b"1" + b"}" * depth)


def test_sheets_give_their_kinds_and_can_be_chosen():
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for title, strike in (("Calls", 100), ("Puts", 90)):
        for page in [book.create_sheet(title)]:
            page.append(["strike", "bid", "ask"])
            page.append([strike, 1, 2])
    book.save(saved)
    assert read(saved.getvalue())[["kind", "strike"]].to_numpy().tolist() == [["call", 100], ["put", 90]]
    assert read(saved.getvalue(), sheet="puts").strike.tolist() == [90]
    with pytest.raises(gp.ChainError, match="give one of Calls, Puts"):
        read(saved.getvalue(), sheet="Both")


def test_a_zip_of_files():
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("README.txt", "Made-up quotes.")
        archive.writestr("a.csv", "kind,strike\ncall,1\n")
        archive.write(FOLDER / "tradier.json", "b.json")
        archive.writestr("dividends.csv", "symbol,date,amount\nX,2025-05-01,1\n")
    chain = read(saved.getvalue())
    assert chain.strike.tolist() == [1, 100, 100, 105, 105]
    passed_over = [note.split(": ")[1] for note in chain.attrs["assumptions"] if note.startswith("passed over")]
    assert passed_over == ["README.txt", "dividends.csv"]


@pytest.mark.parametrize(
    "content",
    [
        "strike,bid,ask,kind,note\n100,1.5,2.5,call\n",
        "strike,note,kind,bid,ask\n100,call,1.5,2.5\n",
        "kind,strike,volume,bid,ask,oi\ncall,100,7,1.5,2.5\n",
        "strike,a,b,kind,c,expiration,bid,ask\n100,call,2025-03-21,1.5,2.5\n",
        "kind,strike,bid,ask,\ncall,100,1.5,2.5\n",
        "kind,strike,bid,ask\ncall,100,1.5,2.5,\n",
        "kind,strike,bid,ask\n1,call,100,1.5,2.5\n",  # as R writes its row names
        "kind,strike,bid,ask,note\n1,call,100,1.5,2.5,\n",
        "kind,strike,bid,ask\ncall,100,1.5,2.5,delayed,NYSE\n",
        "root,kind,strike,bid,ask\ncall,100,1.5,2.5\nX,put,90,1,2\n",
        "kind,strike,bid,ask,iv\ncall,100,1.5,2.5\nput,90,1,2,\nput,95,1,2,0.2\n",
    ],
)
def test_rows_out_of_step_are_read_where_their_cells_show_how(content):
    assert read(content.encode()).loc[0, ["kind", "strike", "bid", "ask"]].tolist() == ["call", 100, 1.5, 2.5]


@pytest.mark.parametrize(
    ("content", "names", "cells"),
    [
        ("strike,bid,size,ask,kind,note\n100,1,2,call,x\n", 6, 5),
        ("kind,strike,bid,ask\ncall,100,1,5,2,5\n", 4, 6),
        ("kind,strike,bid,ask\ncall,1,200,3,4\n", 4, 5),
        ("kind,spot,strike,delta,bid,ask\ncall,101.5,100,1.5\n", 6, 4),
    ],
)
def test_and_are_otherwise_refused(content, names, cells):
    with pytest.raises(gp.ChainError, match=f"{names} names and its rows have {cells} cells"):
        read(content.encode())


def test_one_short_row_that_could_lack_any_term_is_not_priced():
    chain = read(b"kind,spot,strike,expiry,volatility\nput,10,10,1,0.2\nput,10,1,0.2\nput,10,9,1,0.2\n")
    priced = gp.price_chain(chain, rate=0.04, volatility=0.2)
    assert priced.status.tolist() == ["ok", "invalid_input", "ok"]
    assert "line 3: it has 4 cells where the header has 5" in priced.message[1]


ROW = "100,101.5,2025-03-03,2025-04-17"


@pytest.mark.parametrize(
    "content",
    [
        f"ticker,strike,stkPx,trade_date,expirDate,cBidPx,cAskPx,pBidPx,pAskPx\nX,{ROW},4.8,4.9,2.3,2.4",
        "strike,stockPrice,tradeDate,expirDate,spotPrice,callBidPrice,callAskPrice,putBidPrice,putAskPrice\n"
        f"{ROW},101,4.8,4.9,2.3,2.4",
        f"OPT_PUT_CALL,OPT_STRIKE_PX,OPT_UNDL_PX,date,OPT_EXPIRE_DT,PX_BID,PX_ASK\nCall,{ROW},4.8,4.9\nPut,{ROW},2.3,2.4",
        f"Strike,Spot,Date,Expiry,CE Bid,CE Ask,PE Bid,PE Ask\n{ROW},4.8,4.9,2.3,2.4",
        "contract,spot,date,bid,ask\nX 250417C100,101.5,2025-03-03,4.8,4.9\nX 250417P100,101.5,2025-03-03,2.3,2.4",
        json.dumps(
            {"s": "ok", "optionSymbol": ["X250417C00100000", "X250417P00100000"], "firstTraded": [1700000000] * 2}
            | {"updated": [1741035600] * 2, "underlyingPrice": [101.5] * 2, "bid": [4.8, 2.3], "ask": [4.9, 2.4]}
        ),
        json.dumps(
            {
                "spot": 101.5,
                "snapshots": {
                    f"X250417{kind}00100000": {
                        "latestTrade": {"p": 3, "s": 1, "t": "2025-02-20T15:00:00Z"},
                        "latestQuote": {"bp": bid, "ap": ask, "bs": 1, "as": 1, "t": "2025-03-03T21:00:00Z"},
                    }
                    for kind, bid, ask in (("C", 4.8, 4.9), ("P", 2.3, 2.4))
                },
            }
        ),
    ],
    ids=["orats files", "orats", "bloomberg fields", "ce and pe", "short symbols", "market data", "alpaca"],
)
def test_other_vendors_names(content):
    rows = read(content.encode())[["kind", "strike", "spot", "expiry", "bid", "ask"]].to_numpy().tolist()
    assert rows == [["call", 100, 101.5, 45 / 365, 4.8, 4.9], ["put", 100, 101.5, 45 / 365, 2.3, 2.4]]


@pytest.mark.parametrize(
    ("symbol", "quotes", "ask"),
    [
        ("BTC-28MAR25-90000-C", "0.05,0.0625", 5500),
        ("BTC-USD-250328-90000-C", "0.05,0.0625", 5500),
        ("BTC-28MAR25-90000-C", "4400,5500", 5500),
        ("BTC-250328-90000-C", "4400,5500", 5500),
        ("XRP_USDC-28MAR25-90000d0-C", "0.05,0.0625", 0.0625),
    ],
)
def test_quotes_in_coins_or_in_dollars(symbol, quotes, ask):
    chain = read(f"symbol,spot,bid,ask,mark_price\n{symbol},88000,{quotes},{quotes.split(',')[1]}\n".encode())
    assert chain.loc[0, ["strike", "ask", "mark_price", "exercise"]].tolist() == [90000, ask, ask, "european"]


def test_an_indian_stocks_option_keeps_mumbais_hours():
    chain = read(b"tradingsymbol,strike,expiration,as_of\nRELIANCE25APR1200CE,1200,2025-04-24,2025-04-24 14:30\n")
    assert (chain.symbol[0], chain.expiry[0] * 365 * 24) == ("RELIANCE", pytest.approx(1))


def test_symbols_settle_day_and_month_and_the_unit_of_strikes():
    for dates in ("03/02/2025,04/03/2025", "02/03/2025,03/04/2025"):
        chain = read(f"contract,strike,as_of,expiration\nX250304C00100000,100000,{dates}\n".encode())
        assert chain.loc[0, ["strike", "as_of"]].tolist() == [100, pd.Timestamp("2025-02-03")]


@pytest.mark.parametrize(
    ("term", "cells"),
    [("kind", "put,100,2025-03-21"), ("strike", "call,105,2025-03-21"), ("expiration", "call,100,2025-04-17")],
)
def test_a_row_that_contradicts_its_symbol_is_not_priced(term, cells):
    content = f"contract,kind,strike,expiration\nX250322C00100000,call,100,2025-03-21\nX250321C00100000,{cells}\n"
    market = {"spot": 100, "as_of": "2025-03-03", "volatility": 0.2, "rate": 0.04}
    with pytest.warns(UserWarning, match=f"--column {term}={term}"):
        chain = read(content.encode())
    assert gp.price_chain(chain, **market).status.tolist() == ["ok", "invalid_input"]
    assert gp.price_chain(read(content.encode(), columns={term: term}), **market).status.tolist() == ["ok", "ok"]
