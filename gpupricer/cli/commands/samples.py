"""Made-up contracts, and one method for each code path, for `doctor` and `bench`."""

from typing import Any

import numpy as np

import gpupricer as gp
from gpupricer.methods.base import Method

METHODS: dict[str, Method | str] = {
    "auto": "auto",
    "Binomial 1,000": gp.Binomial(1000),
    "Crank–Nicolson 400 × 400": gp.CrankNicolson(400, 400),
    "the same, penalty": gp.CrankNicolson(400, 400, solver="penalty"),
    "the same, projection": gp.CrankNicolson(400, 400, solver="projection"),
    "Implicit 400 × 400": gp.Implicit(400, 400),
    "Explicit 400": gp.Explicit(400),
    "SERK 400 × 400": gp.Serk(400, 400),
}


def sample_batch(count: int, *, with_dividends: bool = False) -> dict[str, Any]:
    """American calls and puts of a week to two years. A longer batch starts with the contracts of a shorter one."""
    is_call, term, level, moneyness, rate, dividend_yield = np.random.default_rng(0).random((count, 6)).T
    expiry, volatility = 2 / 104**term, 0.1 + 0.7 * level
    paid = np.stack([expiry / 2, np.arange(count) % 2], axis=-1)[:, None]
    return {
        "kind": np.where(is_call < 0.5, "call", "put"),
        "spot": 100.0,
        "strike": 100 * np.exp((4 * moneyness - 2) * volatility * np.sqrt(expiry)),
        "expiry": expiry,
        "volatility": volatility,
        "rate": 0.08 * rate,
        "dividend_yield": 0.06 * dividend_yield,
        "dividends": paid if with_dividends else None,
    }
