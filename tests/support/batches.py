"""Seeded batches that mix every exercise style and schedule."""

import numpy as np
import pandas as pd
import pytest

import gpupricer as gp

KINDS = "call put straddle cash_call cash_put asset_call asset_put call_spread put_spread supershare".split()  # noqa: SIM905
# For a test that gives every style the same terms, some of which only one style uses.
mixes_styles = pytest.mark.filterwarnings("ignore:exercise_(times|from) is not used")


def mixed_batch(count, seed=0, kinds=("call", "put")):
    random = np.random.default_rng(seed)
    expiry, strike = random.uniform(0.05, 2, count), random.uniform(70, 130, count)
    amounts = random.uniform(0, 4, (count, 3)) * (random.random((count, 3)) < 0.35)
    dates = np.where(random.random((count, 4)) < 0.7, random.uniform(0, 2, (count, 4)), np.nan)
    return {
        "kind": random.choice(kinds, count),
        "exercise": random.choice(["american", "american", "european", "bermudan"], count),
        "spot": np.full(count, 100.0),
        "strike": strike,
        "upper_strike": strike + random.uniform(5, 30, count),
        "expiry": expiry,
        "volatility": random.uniform(0.1, 0.6, count),
        "rate": random.uniform(-0.03, 0.08, count),
        "dividend_yield": random.uniform(-0.04, 0.06, count),
        "dividends": np.stack([random.uniform(0, 1.1, (count, 3)) * expiry[:, None], amounts], axis=-1),
        "exercise_times": dates,
    }


def market_batch(count, seed=0, kinds=("call", "put")):
    """The same with every term that changes in time."""
    terms, random = mixed_batch(count, seed, kinds), np.random.default_rng(seed + 1000)
    times = np.array([0.1, 0.4, 1, 3])
    for name in ("rate", "dividend_yield", "volatility"):
        values = terms[name][:, None] + random.uniform(-0.01, 0.01, (count, 4))
        terms[name] = np.array([dict(zip(times, row, strict=True)) for row in values])
    for name, most in (("events", 0.1), ("proportional_dividends", 0.03)):
        sizes = random.uniform(0, most, (count, 2)) * (random.random((count, 2)) < 0.5)
        terms[name] = np.stack([random.uniform(0.02, 1.5, (count, 2)), sizes], axis=-1)
    terms["exercise_from"] = random.uniform(0.02, 1, count) * (random.random(count) < 0.3)
    return terms | {"dividend_model": random.choice(["spot", "escrowed"], count)}


def part_of(terms, which):
    return {name: values[which] for name, values in terms.items()}


def quoted_chain(exercise="american"):
    """Two made-up stocks, quoted at our own prices for a known smile and a yield that differs by expiration."""
    axes = [["AAA", "BBB"], pd.to_datetime(["2025-04-17", "2025-12-19"]), range(80, 121, 2), ["call", "put"]]
    chain = pd.MultiIndex.from_product(axes).to_frame(index=False, name=["symbol", "expiration", "strike", "kind"])
    chain = chain.assign(as_of=pd.Timestamp("2025-03-03"), spot=100.5, exercise=exercise)
    chain["volatility"] = 0.3 - 0.002 * (chain.strike - 100)
    chain["dividend_yield"] = np.where(chain.symbol == "AAA", 0.01, 0.12) + chain.expiration.dt.month / 1000
    value = gp.price_chain(chain, rate=0.05, tolerance=1e-6).price
    return chain.assign(bid=value * 0.99, ask=value * 1.01)


def refuse_to_compute(*_, **__):
    """A Dask scheduler for code that has to stay lazy."""
    raise AssertionError("something was computed on the client")
