"""Seeded batches that mix every exercise style and schedule."""

import numpy as np

KINDS = "call put straddle cash_call cash_put asset_call asset_put call_spread put_spread supershare".split()  # noqa: SIM905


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


def part_of(terms, which):
    return {name: values[which] for name, values in terms.items()}
