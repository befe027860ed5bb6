"""Spots that end in one of two narrow peaks, whose prices are sums of Black's; and very many expiries."""

import numpy as np
import pandas as pd
import pytest
from known_smiles import RATE, assert_no_arbitrage, known_chain

import gpupricer as gp


def contracts(expiries, strikes):
    axes = pd.MultiIndex.from_product([expiries, strikes, ["call", "put"]], names=["expiry", "strike", "kind"])
    return axes.to_frame(index=False).assign(exercise="european")


def quoted(chain, outcomes):
    """`outcomes` are (probability, spot, volatility)."""
    value = sum(p * gp.price_chain(chain, spot=spot, volatility=v, rate=RATE).price for p, spot, v in outcomes)
    bid, ask = np.floor(100 * value - 1).clip(0) / 100, np.ceil(100 * value + 1) / 100
    return chain.assign(spot=sum(p * spot for p, spot, _ in outcomes), bid=bid, ask=ask)


@pytest.mark.parametrize(("jump", "days", "step"), [(0.04, 1, 0.5), (0.08, 2, 1), (0.2, 2, 1), (0.2, 7, 5)])
def test_an_earnings_jump(jump, days, step):
    chain = contracts((days + np.array([0, 7, 30])) / 365, np.arange(50, 160, step))
    chain = quoted(chain, [(0.5, 100 * (1 + side * jump), 0.3) for side in (-1, 1)])
    fitted = gp.fit_chain(chain, rate=RATE, greeks=False)
    assert fitted.price.between(chain.bid, chain.ask).groupby(chain.expiry).mean().min() > 0.98
    assert_no_arbitrage(gp.fit_smiles(chain, rate=RATE))


@pytest.mark.parametrize(
    ("probability", "offer", "volatility"), [(0.85, 54, 0.02), (0.95, 54.5, 0.005), (0.7, 60, 0.03)]
)
def test_a_takeover(probability, offer, volatility):
    chain = quoted(
        contracts([0.25, 0.5], np.arange(20.0, 80)), [(probability, offer, volatility), (1 - probability, 36, 0.45)]
    )
    assert gp.fit_chain(chain, rate=RATE, greeks=False).price.between(chain.bid, chain.ask).mean() > 0.99


def test_four_hundred_daily_expiries():
    chain = quoted(contracts(np.arange(1, 401) / 365, np.arange(85, 116, 5.0)), [(1, 100, 0.2)])
    fitted = gp.fit_chain(chain, rate=RATE, greeks=False)
    assert fitted.price.between(chain.bid, chain.ask).all()
    assert fitted.fitted_volatility[chain.expiry > 0.2].to_numpy() == pytest.approx(0.2, abs=0.002)


@pytest.mark.parametrize("seed", range(3))
def test_noise_and_stale_quotes_make_no_false_peaks(seed):
    random, chain = np.random.default_rng(seed), known_chain(exercise="european", spread=0.01)
    lean = random.uniform(-0.45, 0.45, len(chain)) * (chain.ask - chain.bid) * (chain.bid > 0)
    factor = np.where(random.random(len(chain)) < 0.03, random.choice([0.8, 1.25], len(chain)), 1)
    smiles = gp.fit_smiles(chain.assign(bid=(chain.bid + lean) * factor, ask=(chain.ask + lean) * factor), rate=RATE)
    for expiry in smiles.expiries:
        spots = smiles.forward(expiry=expiry) * np.exp(np.linspace(-3, 2.5, 300) * 0.2 * expiry**0.5)
        assert np.count_nonzero(np.diff(np.sign(np.diff(smiles.density(strike=spots, expiry=expiry))))) == 1
