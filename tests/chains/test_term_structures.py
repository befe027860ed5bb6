"""A market's term structure, and those of many days and symbols."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from known_smiles import MODELS, RATE, YIELD, forward_at, known_chain
from planted import MONTHLIES, planted_chain
from real_chains import FOLDER, needs_real_chains
from real_fits import read
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import ndtr

import gpupricer as gp


def test_a_flat_market_with_an_event():
    market = gp.Market(spot=100, rate=0.03, dividend_yield=0.01, volatility=0.2, events=[(0.3, 0.1)])
    found = market.term_structure(["3m", 0.5])
    with_event = np.sqrt(0.04 + 0.01 / 0.5)
    expected = {"expiry": [0.25, 0.5], "forward": 100 * np.exp([0.005, 0.01]), "rate": 0.03, "dividend_yield": 0.01}
    expected |= {"atm_volatility": [0.2, with_event], "forward_volatility": [0.2, np.sqrt(0.04 + 0.01 / 0.25)]}
    expected |= {"risk_reversal_25": 0.0, "butterfly_25": 0.0, "variance_swap": [0.2, with_event]}
    pd.testing.assert_frame_equal(found, pd.DataFrame(expected), atol=1e-7)
    with pytest.raises(ValueError, match="no listed expirations"):
        market.term_structure()


def test_a_skewed_smile():
    chain = known_chain(exercise="european", expiries=[0.25, 0.5], step=2, spread=0.001)
    found = gp.fit_market(chain, rate=RATE, dividend_yield=YIELD).term_structure().iloc[0]

    def total(moneyness):
        return MODELS["index"](moneyness, 0.25) * 0.5

    def out_of_the_money(moneyness):
        sign, plus = np.sign(moneyness), total(moneyness) / 2 - moneyness / total(moneyness)
        return sign * (np.exp(-moneyness) * ndtr(sign * plus) - ndtr(sign * (plus - total(moneyness))))

    call, put = (
        2 * total(brentq(lambda k, at=at: ndtr(total(k) / 2 - k / total(k)) - at, -1, 1)) for at in (0.25, 0.75)
    )
    swap = np.sqrt(8 * (quad(out_of_the_money, -5, 0)[0] + quad(out_of_the_money, 0, 3)[0]))
    assert [found.atm_volatility, found.risk_reversal_25, found.butterfly_25, found.variance_swap] == pytest.approx(
        [0.2, call - put, (call + put) / 2 - 0.2, swap], abs=1e-3
    )
    assert found.forward == pytest.approx(forward_at(0.25))
    assert (found.quotes, found.inside) == (((chain.bid > 0) & (chain.expiry == 0.25)).sum(), 1)


@pytest.fixture(scope="module")
def days():
    cases = ("ZZQ", "2025-03-04", 0.3), ("ABC", "2025-03-03", 0.4), ("ZZQ", "2025-03-03", 0.2)
    chains = [
        planted_chain(expirations=MONTHLIES[:4], level=level, as_of=day).assign(symbol=symbol)
        for symbol, day, level in cases
    ]
    return pd.concat(chains, ignore_index=True)


@pytest.fixture(scope="module")
def history(days):
    return gp.fit_term_structures(days, expiry=["30d", "90d"])


def test_each_symbol_and_day_has_its_rows(days, history):
    assert history.symbol.tolist() == ["ABC"] * 2 + ["ZZQ"] * 4
    assert history.as_of.dt.strftime("%d %H").tolist() == ["03 16"] * 4 + ["04 16"] * 2
    assert history.atm_volatility.tolist() == pytest.approx([0.4, 0.4, 0.2, 0.2, 0.3, 0.3], abs=0.004)
    listed = gp.fit_term_structures(pl.from_pandas(days), rate=0.04)
    assert listed.expiration.astype(str).tolist() == MONTHLIES[:4] * 3
    assert len(gp.fit_term_structures(days, expiry="2025-03-04", rate=0.04)) == 2  # it has passed on the last day


def test_on_dask(days, history):
    lazy = gp.fit_term_structures(dd.from_pandas(days.sample(frac=1, random_state=0), npartitions=4), ["30d", "90d"])
    found = lazy.compute(scheduler="sync").sort_values(["symbol", "as_of", "expiry"], ignore_index=True)
    pd.testing.assert_frame_equal(found, history, atol=1e-5, check_dtype=False)


def test_a_folder_whose_days_are_split_over_files(days, history, tmp_path):
    (tmp_path / "puts").mkdir()
    days[days.kind == "call"].to_csv(tmp_path / "calls.csv", index=False)
    for symbol, puts in days[days.kind == "put"].groupby("symbol"):
        puts.to_parquet(tmp_path / "puts" / f"{symbol}.parquet")
    (tmp_path / "notes.txt").write_text("Quotes of March.\n")
    with pytest.warns(UserWarning, match=r"left out .*notes\.txt"):
        found = gp.fit_term_structures(tmp_path, expiry=["30d", "90d"], threads=2)
    pd.testing.assert_frame_equal(found, history, atol=1e-5)
    with pytest.raises(gp.ChainError, match=r"notes\.txt"):
        gp.fit_term_structures(tmp_path / "notes.txt")


@needs_real_chains
@pytest.mark.filterwarnings("ignore:.*contradict the spot")
def test_the_variance_swap_of_spx_is_the_vix():
    found = gp.fit_term_structures(read(FOLDER, "cboe_spx_2023-09-14.csv"), expiry="30d")
    assert found.variance_swap.item() == pytest.approx(0.1282, rel=0.03)
