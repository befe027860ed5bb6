"""Chains quoted from smiles known in closed form, and a check for arbitrage that knows only Black's formula."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

import gpupricer as gp

SPOT, RATE, YIELD = 200.0, 0.04, 0.01
EXPIRIES = (0.08, 0.25, 0.5, 1.0, 2.0)


def ssvi(level, steepness, skew):
    """Gatheral and Jacquier's surface, which is free of arbitrage while steepness·(1 + |skew|) ≤ 2."""

    def volatility(log_strike, expiry):
        variance = level**2 * expiry
        x = steepness / np.sqrt(variance * (1 + variance)) * log_strike
        return np.sqrt(variance / 2 * (1 + skew * x + np.sqrt((x + skew) ** 2 + 1 - skew**2)) / expiry)

    return volatility


MODELS = {"flat": ssvi(0.25, 0, 0), "index": ssvi(0.2, 0.8, -0.6), "stock": ssvi(0.45, 0.6, -0.2)}


def forward_at(expiry):
    return SPOT * np.exp((RATE - YIELD) * np.asarray(expiry))


def known_chain(model="index", exercise="american", step=2.5, spread=0.005, expiries=EXPIRIES, **terms):
    """With each row's `truth` and `value`. The quotes are rounded outwards to cents."""
    axes = [expiries, np.arange(60, 400, step), ["call", "put"]]
    chain = pd.MultiIndex.from_product(axes).to_frame(index=False, name=["expiry", "strike", "kind"])
    chain = chain.assign(spot=SPOT, exercise=exercise)
    chain["truth"] = MODELS[model](np.log(chain.strike / forward_at(chain.expiry)), chain.expiry)
    market = {"rate": RATE, "dividend_yield": YIELD} | terms
    value = gp.price_chain(chain, volatility="truth", tolerance=1e-6, **market).price
    half = spread * (1 + value)
    return chain.assign(
        value=value, bid=np.floor(100 * (value - half)).clip(0) / 100, ask=np.ceil(100 * (value + half)) / 100
    )


def gap_to_truth(fitted):
    """The largest within two deviations."""
    distance = abs(np.log(fitted.strike / fitted.forward))
    at_the_money = fitted.truth[distance.groupby(fitted.expiry).transform("idxmin")].to_numpy()
    is_near = distance <= 2 * at_the_money * np.sqrt(fitted.expiry)
    assert is_near.any()
    return abs(fitted.fitted_volatility - fitted.truth)[is_near].max(skipna=False)


def assert_no_arbitrage(smiles):
    """At, between, before and after the fitted expiries, and far beyond the strikes."""
    known = smiles.expiries
    times = np.unique(
        [*known, *(known[1:] + known[:-1]) / 2, *known * 1.001, known[0] / 9, known[0] / 2, 3 * known[-1]]
    )
    times, strikes = times[:, None], 0.01 * np.sinh(np.linspace(-6.5, 6.5, 401))
    deviations = smiles.volatility(strike=smiles.forward(expiry=times) * np.exp(strikes), expiry=times) * np.sqrt(times)
    assert (np.diff(deviations, axis=0) > -1e-9).all()
    plus, ratio = -strikes / deviations + deviations / 2, np.exp(strikes)
    slopes = np.diff(ndtr(plus) - ratio * ndtr(plus - deviations)) / np.diff(ratio)
    assert (np.diff(slopes) > -1e-8).all()
    assert ((slopes > -1 - 1e-8) & (slopes < 1e-8)).all()
