"""A few plain contracts take a short way, and get all that they would in a batch."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from tables import GREEKS, error, table

import gpupricer as gp

PUT = {"kind": "put", "spot": 10, "strike": 10, "expiry": 0.25, "volatility": 0.4, "rate": 0.1}


def in_a_batch(terms):
    return terms | {"spot": np.array(terms["spot"], dtype=float)}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"exercise": "european", "kind": "c"},
        {"exercise": "bermudan"},
        {"kind": "cash_call", "strike": 11, "payout": 3},
        {"kind": "straddle"},
        {"kind": "call_spread"},
        {"expiry": np.inf},
        {"expiry": 0},
        {"volatility": 40},
        {"rate": -0.01, "dividend_yield": -0.03},
        {"spot": 5, "tolerance": 1e-7},
    ],
    ids=str,
)
def test_it_is_what_a_batch_gives(changes):
    terms = PUT | changes | {"greeks": True, "errors": "coerce"}
    alone, batched = pickle.loads(pickle.dumps(gp.price(**terms))), gp.price(**in_a_batch(terms))
    assert (repr(alone), alone.message) == (repr(batched), batched.message)
    for name in ("price", "status", *GREEKS):
        assert type(getattr(alone, name)) is type(getattr(batched, name))
        np.testing.assert_allclose(getattr(alone, name), getattr(batched, name), rtol=1e-12)


def test_threads_invert_the_reference_table():
    rows = table("vanilla")[:300]

    def inverted(row):
        terms = {name: row[name] for name in ("kind", "spot", "strike", "expiry", "rate", "dividend_yield")}
        return gp.implied_volatility(price=row["value"], **terms).volatility

    with ThreadPoolExecutor(4) as pool:
        found = np.array(list(pool.map(inverted, rows.to_dict("records"))))
    assert np.isfinite(found).mean() > 0.9
    assert np.nanmax(abs(found - rows.volatility.to_numpy())) < 5e-4


def test_a_yield_in_percent_still_warns():
    with pytest.warns(UserWarning, match="dividend_yield is 2"):
        gp.price(**PUT, dividend_yield=2)


@pytest.mark.parametrize("count", [2, 17, 256, 257])
def test_short_arrays_meet_the_reference_table_and_are_kept(count):
    rows = table("vanilla")[:count]
    terms = {name: rows[name].to_numpy() for name in ("spot", "strike", "expiry", "rate", "dividend_yield")}
    terms["kind"] = rows.kind.to_numpy(dtype=str)
    found = gp.price(**terms, volatility=rows.volatility.to_numpy(), greeks=True)
    gp.price(**terms, volatility=1.0, greeks=True)  # on the same sheet
    assert error(found.price, rows.value, terms).max() < 1e-5
    batched = gp.price(**terms, volatility=rows.volatility.to_numpy()[None], greeks=True)
    for name in ("status", *GREEKS):
        np.testing.assert_allclose(getattr(found, name), getattr(batched, name)[0], rtol=1e-9, atol=1e-12)


def test_one_bad_row_of_a_short_array_is_named():
    found = gp.price(**PUT | {"strike": np.array([10.0, -1.0])}, errors="coerce")
    assert found.status.tolist() == [gp.Status.OK, gp.Status.INVALID_INPUT]
    assert "strike" in found.message[1]
