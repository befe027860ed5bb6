"""`implied_chain`."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from batches import quoted_chain
from real_chains import EXPECTED, needs_real_chains, real_chain

import gpupricer as gp

# Wilmott, Dewynne and Howison's American put at a volatility of 40%, recomputed.
PUT, VALUE = {"kind": "put", "spot": 10, "strike": 10, "expiry": 0.25, "rate": 0.1}, 0.692299


def test_zero_and_crossed_quotes_are_no_quotes():
    chain = pd.DataFrame({"bid": [VALUE - 0.01, 0, 0.7, None], "ask": [VALUE + 0.01, VALUE, 0.6, 0], "last": VALUE})
    found = gp.implied_chain(chain, **PUT)
    assert found.status.tolist() == ["ok", "no_quote", "no_quote", "no_quote"]
    assert found.implied_volatility[0] == pytest.approx(0.4, abs=5e-4)
    assert gp.implied_chain(chain, "ask", **PUT).status.tolist() == ["ok", "ok", "no_quote", "no_quote"]
    assert (gp.implied_chain(pl.from_pandas(chain), "last", **PUT)["status"] == "ok").all()
    with pytest.raises(gp.ChainError, match="--quote"):
        gp.implied_chain(chain[["last"]], **PUT)


def test_desk_units_and_a_vendors_own_greeks():
    chain = pd.DataFrame({"price": [VALUE], "delta": -0.4})
    model, desk = (gp.implied_chain(chain, **PUT, units=units).iloc[0] for units in ("model", "desk"))
    names = ["delta", "gamma", "vega", "theta", "rho"]
    assert (model[names] / desk[names]).tolist() == pytest.approx([1, 1, 100, 365, 100])
    assert desk.input_delta == -0.4


@pytest.mark.parametrize("exercise", ["american", "european"])
def test_the_implied_yield_is_the_one_that_made_the_quotes(exercise):
    chain = quoted_chain(exercise)
    found = gp.implied_chain(chain, rate=0.05, dividend_yield="implied")
    assert found.dividend_yield.to_numpy() == pytest.approx(chain.dividend_yield, abs=1e-4)
    is_sensitive = found.vega > 1
    assert found.implied_volatility[is_sensitive].to_numpy() == pytest.approx(chain.volatility[is_sensitive], abs=5e-4)


def test_an_expiration_with_too_few_pairs_says_so():
    chain = quoted_chain()
    is_lonely = chain.expiration == chain.expiration.min()
    found = gp.implied_chain(chain[~(is_lonely & (chain.kind == "put"))], rate=0.05, dividend_yield="implied")
    assert (found.dividend_yield.isna() == is_lonely[found.index]).all()
    assert found.message[found.dividend_yield.isna()].str.contains("too few").all()


@needs_real_chains
@pytest.mark.parametrize("name", EXPECTED.index)
def test_real_files_give_sensible_volatilities(name):
    chain = real_chain(name)
    found = gp.implied_chain(chain, rate=0.02, greeks=False)
    near = found[(abs(np.log(found.strike / found.spot)) < 0.03) & (found.expiry > 0.01)]
    assert 0.05 < near.implied_volatility.median() < 1.5
    assert not found.status.isin(["not_converged", "unstable", "invalid_input"]).any()


@needs_real_chains
def test_against_the_vendors_own_volatilities():
    chain = real_chain("ivolatility_aapl_2014-08-07.csv")
    is_out = (chain.kind == "call") == (chain.strike > chain.spot)
    chain = chain[is_out & (chain.bid > 0) & chain.isinterpolated.isna() & (chain.expiry * 365).between(20, 75)]
    gap = abs(gp.implied_chain(chain, rate=0.002).implied_volatility - chain.volatility)
    assert len(gap) > 100
    assert (gap < 3e-4).mean() >= 0.75


@needs_real_chains
def test_an_implied_yield_joins_the_smiles_of_spy():
    found = gp.implied_chain(real_chain("cboe_spy_2023-09-14.csv"), rate=0.053, dividend_yield="implied")
    near = found[abs(found.strike / found.spot - 1) < 0.02]
    smiles = near.pivot_table("implied_volatility", ["expiration", "strike"], "kind")
    assert abs(smiles.call - smiles.put).median() < 0.002
