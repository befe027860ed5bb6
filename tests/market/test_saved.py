"""Saved markets. format_1.json is never rewritten: every release must read it."""

import json
from pathlib import Path

import numpy as np
import pytest
from known_smiles import RATE, SPOT, known_chain

import gpupricer as gp

FORMAT_1 = Path(__file__).with_name("format_1.json")
CONTRACTS = {"kind": [["call"], ["put"]], "strike": [120, 200, 280], "expiry": 0.25, "greeks": True}


def test_a_market_comes_back_whole(tmp_path):
    chain = known_chain(step=5, expiries=[0.08, 0.25]).assign(symbol="zzq", as_of="2025-03-03 15:45")
    with pytest.warns(UserWarning, match="spot") as caught:
        market = gp.fit_market(chain, spot=1.01 * SPOT, rate={0.1: RATE, 1: 0.041})
    assert market.warnings == [str(each.message) for each in caught]
    market.save(tmp_path / "zzq.json")
    loaded = gp.load_market(str(tmp_path / "zzq.json"))
    assert (loaded.symbol, loaded.as_of, loaded.warnings) == ("ZZQ", market.as_of, market.warnings)
    found = loaded.price(**CONTRACTS)
    assert found.to_frame().equals(market.price(**CONTRACTS).to_frame())
    assert found.status[0, 0] == gp.Status.POOR_FIT
    assert (gp.Status.OK in found.status, np.isfinite(found.price).all()) == (True, True)


def test_format_1_opens():
    """It was fitted to a flat 25%, and then shifted by a point and a day."""
    market = gp.load_market(FORMAT_1)
    terms = {"as_of": "2025-03-04", "spot": 100, "rate": 0.04, "volatility": 0.26, "dividends": [("2025-04-10", 1)]}
    contracts = {"kind": "put", "strike": [90, 100, 110], "expiry": "2025-06-20"}
    assert (market.symbol, str(market.as_of)) == ("ZZQ", "2025-03-04 16:00:00-05:00")
    assert market.price(**contracts).price == pytest.approx(gp.Market(**terms).price(**contracts).price, abs=0.01)


def edited(**changes):
    return json.dumps(json.loads(FORMAT_1.read_text()) | changes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not whole JSON"),
        (FORMAT_1.read_text()[:-200], "not whole JSON"),
        ("[1]", "no format number"),
        ('{"format": 1}', "is no saved market"),
        (edited(format=2), "newer gpupricer.*upgrade"),
        (edited(spot="100"), "damaged .spot"),
        (edited(spot=float("nan")), "damaged .spot"),
        (edited(smiles=[]), "damaged"),
        (edited(dividends=[["soon", 1]]), "damaged .dividends"),
        (FORMAT_1.read_text().replace('"weights": [', '"weights": [0.5, ', 1), "damaged .a smile"),
        (FORMAT_1.read_text().replace('"rate"', '"rates"'), "damaged .it lacks 'rate'"),
    ],
    ids=range(11),
)
def test_a_damaged_or_newer_file_is_refused(tmp_path, text, message):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(gp.ChainError, match=f"bad.json.*{message}"):
        gp.load_market(tmp_path / "bad.json")


@pytest.mark.parametrize("wrong", [None, "text", -1, [], {}, [[None]]], ids=repr)
def test_no_field_s_damage_escapes_as_another_error(tmp_path, wrong):
    for name in json.loads(FORMAT_1.read_text()):
        (tmp_path / "bad.json").write_text(edited(**{name: wrong}))
        try:
            market = gp.load_market(tmp_path / "bad.json")
        except gp.ChainError:
            continue
        assert market.price(kind="put", strike=100, expiry=0.2).ok, name


def test_a_missing_file_or_folder_is_named(tmp_path):
    with pytest.raises(gp.ChainError, match=r"cannot read the market .*none\.json"):
        gp.load_market(tmp_path / "none.json")
    with pytest.raises(gp.ChainError, match="cannot write"):
        gp.load_market(FORMAT_1).save(tmp_path / "no" / "folder.json")
