"""`read_chain`: layouts, the ways in which people save files, and files that are broken."""

import gzip
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from real_chains import EXPECTED, needs_real_chains, real_chain

import gpupricer as gp

FOLDER = Path(__file__).parent / "layouts"
LAYOUTS = sorted(path for path in (FOLDER).iterdir() if path.suffix != ".md")
LACKING = {
    "yfinance-symbols": {"spot": 101.5, "as_of": "2025-03-03"},
    "optionmetrics": {"spot": 101.5},
    "alphavantage": {"spot": 101.5},
    "option-chain-ED-XYZ-21-Mar-2025": {"spot": 101.5, "as_of": "2025-03-03"},
    "xyz-options-exp-2025-03-21-stacked": {"spot": 101.5, "as_of": "2025-03-03"},
}
CLEAN = """kind,spot,strike,as_of,expiration,iv,bid,note
call,1201.5,1200,2025-03-03,2025-03-21,0.255,31.25,café
put,1201.5,1150.5,2025-03-03,2025-06-20,0.26,14,x
"""
TERMS = ["kind", "spot", "strike", "expiry", "volatility", "bid", "note"]


def read(content, **options):
    return gp.read_chain(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


@pytest.mark.parametrize("path", LAYOUTS, ids=lambda path: path.stem)
def test_each_layout(path):
    chain = gp.read_chain(path, **LACKING.get(path.stem, {}))
    assert chain.kind.tolist() == ["call", "put"]
    numbers = chain[["spot", "strike", "expiry", "bid", "ask"]].to_numpy()
    assert numbers == pytest.approx(np.array([[101.5, 100, 18 / 365, 3.1, 3.3], [101.5, 100, 18 / 365, 1.4, 1.6]]))
    assert path.stem == "thinkorswim" or chain.volatility.tolist() == [0.25, 0.26]
    assert (chain.as_of == "2025-03-03").all()
    assert (chain.exercise == ("european" if path.stem.startswith(("option-chain", "deribit")) else "american")).all()


@needs_real_chains
@pytest.mark.parametrize("name", EXPECTED.index)
def test_real_files(name):
    chain, expected = real_chain(name), EXPECTED.loc[name]
    assert len(chain) == expected.contracts
    assert chain.strike.sum() == pytest.approx(expected.strike_sum)
    assert np.isnan(expected.ask_sum) or chain.ask.sum() == pytest.approx(expected.ask_sum)
    assert chain[["kind", "spot", "expiry"]].notna().all(axis=None)
    assert "read_error" not in chain


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        gzip.compress(CLEAN.encode()),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("1200", "１２００").replace("put", "ｐｕｔ"),
        "```csv\n" + CLEAN.replace("note\n", "note\n,(USD),(USD),,,,(USD),\n") + "```",
        CLEAN.replace(",", " , "),
        CLEAN.replace("note\n", "note\n,-,-,,,-,-,\n").replace("2025-03-21", '"20,250,321"'),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200").replace("1201", "1.201"),
        CLEAN.replace("1201.5", '"$1,201.50"').replace("0.255", "25.5%").replace("0.26", "26 %"),
        CLEAN.replace("0.255", "25.5").replace("0.26", "26"),
        CLEAN.replace("kind,spot,strike", "Option Type,SPOT,Strike Price ($)").replace("call", "C"),
        "My options\n\n" + CLEAN.replace("café\n", "café\n\n,,,,,,,\n") + "\nTotal,,2350.5,,,,45.25,\nSource: a broker",
        CLEAN.replace("2025-03-21", "21/03/2025").replace("2025-06-20", "20/06/2025"),
        CLEAN.replace("2025-03-21", "3/21/25").replace("2025-06-20", '"June 20, 2025"').replace("2025-03-03", "45719"),
        CLEAN.replace("2025-03-21", "21-Mar-25").replace("2025-03-03", "2025-03-03T21:00:00Z"),
        pd.read_csv(io.StringIO(CLEAN)).to_json(orient="records"),
        pd.read_csv(io.StringIO(CLEAN)).to_json(orient="records", lines=True),
        pd.read_csv(io.StringIO(CLEAN), parse_dates=["as_of", "expiration"]).to_parquet(),
    ],
    ids=lambda _: "",
)
def test_the_same_however_it_was_saved(content):
    expected = [
        ["call", 1201.5, 1200, 18 / 365, 0.255, 31.25, "café"],
        ["put", 1201.5, 1150.5, 109 / 365, 0.26, 14, "x"],
    ]
    assert read(content)[TERMS].to_numpy().tolist() == expected


def test_a_guessed_code_page_is_noted_and_can_be_named():
    content = CLEAN.replace("café", "кафе").encode("cp1251")
    assert "--encoding" in read(content).attrs["assumptions"][0]
    assert read(content, encoding="cp1251").note[0] == "кафе"


@pytest.mark.parametrize(
    ("code_page", "note"),
    [
        ("cp1251", "опцион на акции, цена последней сделки"),
        ("cp932", "日経平均のオプション、最終取引の価格です"),
        ("gb18030", "沪深指数期权，最新成交价格和数量"),
        ("cp1252", "échéance très éloignée, Größe"),
    ],
)
def test_a_code_page_is_found_from_whole_words(code_page, note):
    assert read(CLEAN.replace("café", f'"{note}"').encode(code_page)).note[0] == note


def test_a_vendors_fractions_are_not_in_doubt():
    content = (FOLDER / "cboe.csv").read_text()
    with pytest.warns(UserWarning, match="far below what its own volatility gives"):
        assert read(content.replace("0.25", "7.5").replace("0.26", "8.5")).volatility.tolist() == [7.5, 8.5]


@pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods"])
def test_a_workbooks_percent_format_settles_the_unit(suffix):
    """LibreOffice saved these, from one sheet whose "IV (%)" column holds 0.255 and 0.26 and shows them in percent."""
    chain = gp.read_chain(Path(__file__).parent / "workbooks" / f"percent.{suffix}")
    assert chain[["kind", "strike", "volatility", "bid"]].to_numpy().tolist() == [
        ["call", 100, 0.255, 1.25],
        ["put", 100.5, 0.26, 2.5],
    ]
    assert (chain.expiration == "2025-03-21").all()
    assert (chain.expiration_time[1], chain.note[0]) == ("09:30:00", "café  au\nlait")


@pytest.mark.parametrize(
    ("content", "flag", "options", "column", "value"),
    [
        ("kind,strike,expiration\nc,1,01/02/2025\n", "--day-first", {"day_first": True}, "expiration", "2025-02-01"),
        ("kind;strike;expiry\nc;1,250;1\n", "--decimal", {"decimal": ","}, "strike", 1.25),
        ("kind,strike,iv\nc,1,8.5\nc,1,12\n", "--percent", {"percent": {"volatility": True}}, "volatility", 0.085),
        ("kind,Basis,expiry,spot\nc,7,1,1\n", "--column", {"columns": {"strike": "basis"}}, "strike", 7),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(content, flag, options, column, value):
    with pytest.raises(gp.ChainError, match=flag):
        read(content)
    assert (read(content, **options)[column] == value)[0]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        ("\n \n", "empty"),
        ("kind,strike,expiry\n", "no contracts"),
        (bytes(range(256)) * 9, "binary"),
        ("a,b\n1,2\n", "--column"),
        (gzip.compress(CLEAN.encode())[:-20], "damaged"),
        (b"PAR1 and no more", "Parquet"),
        (b"PK\x03\x04 and no more", "workbook"),
        ('[{"strike": 1', "JSON"),
        (CLEAN + "9" * 2_000_000, "line 4 is longer"),
    ],
    ids=lambda value: value if len(value) < 20 and isinstance(value, str) else "",
)
def test_an_unreadable_file(content, words):
    with pytest.raises(gp.ChainError, match=words):
        read(content)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("1150.5", "soon"), "line 3, column 'strike': 'soon' is not a number"),
        (CLEAN.replace("2025-06-20", "2025-13-45"), "line 3, column 'expiration'"),
        (CLEAN[:-8], "line 3: it is cut off"),
        (CLEAN[: CLEAN.index("put") + 6], "line 3: it is cut off"),
        (CLEAN.replace("1150.5", "1,150.5"), "line 3: it has 9 cells"),
    ],
    ids=lambda _: "",
)
def test_a_bad_row_keeps_its_place(content, words):
    priced = gp.price_chain(read(content), rate=0.04)
    assert priced.status.tolist() == ["ok", "invalid_input"]
    assert words in priced.message[1]


def test_a_stray_quote_swallows_no_rows():
    assert read(CLEAN.replace("café", '"café') + CLEAN.splitlines()[2]).strike.tolist() == [1200, 1150.5, 1150.5]


def test_time_of_day_counts_to_the_close():
    chain = read(
        "symbol,kind,strike,as_of,expiration\nXYZ,c,1,2025-03-21 10:00,2025-03-21\nBTC,c,1,2025-03-21 02:00,2025-03-22"
    )
    assert (chain.expiry * 365 * 24).tolist() == pytest.approx([6, 30])
    assert chain.exercise.tolist() == ["american", "european"]


def test_a_vendors_placeholder_is_missing_but_our_own_zero_is_zero():
    assert read("kind,strike,impliedVolatility\nc,1,1e-05\nc,1,0\nc,1,-0.1\n").volatility.isna().all()
    assert read("kind,strike,volatility\nc,1,0\n").volatility[0] == 0
