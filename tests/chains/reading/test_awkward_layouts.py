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
    assert read(saved.getvalue()).strike.tolist() == [1, 100, 100, 105, 105]


def test_a_header_out_of_step():
    assert read(b"strike,bid,ask,kind,note\n100,1,2,call\n").ask.tolist() == [2]
    assert read(b"strike,note,kind,bid\n100,call,1\n").loc[0, ["kind", "bid"]].tolist() == ["call", 1]
    with pytest.raises(gp.ChainError, match="6 names and its rows have 5 cells"):
        read(b"strike,bid,size,ask,kind,note\n100,1,2,call,x\n")
