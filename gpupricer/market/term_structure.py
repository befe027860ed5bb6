"""A market's term structure: the carry, and a few numbers that describe Black's smile at each expiry.

A variance swap's fair variance is 2/T times the integral over K of the undiscounted options out of the money, each over
K² (Demeterfi, Derman, Kamal and Zou, 1999). The VIX is that sum over the listed strikes.
"""

import numpy as np
import pandas as pd

from gpupricer.arrays import Floats
from gpupricer.market.mixture import black_prices
from gpupricer.market.state import ListedExpiry, MarketState

COLUMNS = (
    "expiry",
    "forward",
    "rate",
    "dividend_yield",
    "atm_volatility",
    "forward_volatility",
    "risk_reversal_25",
    "butterfly_25",
    "variance_swap",
)
_DELTA = 0.25
# The integral is Gauss and Legendre's on each side of the forward, in the inverse hyperbolic sine of the moneyness over
# the total volatility at the money.
_NODES, _REACH, _FURTHEST = 48, 60.0, 25.0  # the reach is in total volatilities, and the furthest is a moneyness


def listed_term_structure(state: MarketState) -> pd.DataFrame:
    listed = pd.DataFrame(list(state.listed), columns=ListedExpiry._fields)
    frame = term_structure_at(state, listed["expiry"].to_numpy(np.float64))
    frame.insert(0, "expiration", np.array(listed["date"], dtype="datetime64[us]"))
    quotes = listed["quotes"].astype(np.int64)
    return frame.assign(quotes=quotes, inside=listed["inside"].astype(np.float64) / quotes)


def term_structure_at(state: MarketState, expiry: Floats) -> pd.DataFrame:
    """The volatilities are per year of the market's clock."""
    if not len(expiry):
        return pd.DataFrame(dict.fromkeys(COLUMNS, expiry))
    carry, black = state.carry, state.surface.black(expiry)
    forward, times = black.forward, carry.clock_years(expiry)
    at_the_money = black.at(np.zeros(len(expiry)))
    call, put = black.at(black.moneyness_at(np.outer([_DELTA, -_DELTA], np.ones(len(expiry)))))

    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    ends = np.arcsinh(np.minimum(_REACH, _FURTHEST / at_the_money))[:, None]
    angles = 0.5 * ends * np.append(-1 - nodes, 1 + nodes)
    moneyness = at_the_money[:, None] * np.sinh(angles)
    steps = 0.5 * ends * np.tile(weights, 2) * at_the_money[:, None] * np.cosh(angles)
    prices = black_prices(moneyness, black.at(moneyness.T).T)
    swap_variance = 2 * np.vecdot(prices * np.exp(-moneyness), steps)

    with np.errstate(all="ignore"):  # two rows may be of one expiry
        forward_variance = np.diff(at_the_money**2, prepend=0.0) / np.diff(times, prepend=0.0)
    columns = (
        expiry,
        forward,
        carry.rate.at(expiry),
        carry.yields.at(expiry),
        at_the_money / np.sqrt(times),
        np.sqrt(np.where(forward_variance >= 0, forward_variance, np.nan)),
        (call - put) / np.sqrt(times),
        (0.5 * (call + put) - at_the_money) / np.sqrt(times),
        np.sqrt(swap_variance / times),
    )
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))
