"""Chains quoted from a planted market, with a US stock's expirations, strikes and spreads."""

import numpy as np
import pandas as pd

import gpupricer as gp

AS_OF, SPOT = pd.Timestamp("2025-03-03"), 120.0
WEEKLIES = ["2025-03-07", "2025-03-14", "2025-03-28", "2025-04-04", "2025-04-11"]
MONTHLIES = ["2025-03-21", "2025-04-17", "2025-05-16", "2025-06-20", "2025-07-18", "2025-08-15", "2025-09-19"]
MONTHLIES += ["2025-10-17", "2025-12-19", "2026-01-16", "2026-03-20", "2026-06-18", "2027-01-15"]


def every(days, first, amounts):
    """Ex-dates on weekdays, with these amounts in turn, for two years."""
    dates = [pd.Timestamp(first) + pd.Timedelta(days=round(days * count)) for count in range(int(730 / days))]
    dates = [date - pd.Timedelta(days=max(date.weekday() - 4, 0)) for date in dates]
    return [(str(date.date()), float(size)) for date, size in zip(dates, np.resize(amounts, len(dates)), strict=True)]


def planted_chain(
    seed=0, expirations=(*WEEKLIES, *MONTHLIES), level=0.28, spread=0.01, slope=0.0, as_of=AS_OF, **market
):
    """The mids are off the true values by up to 60% of half a spread, and the quotes are rounded outwards to cents."""
    strikes = SPOT * np.r_[0.5:0.8:0.05, 0.8:1.2:0.02, 1.2:1.6:0.05]
    grid = pd.MultiIndex.from_product([pd.to_datetime(sorted(expirations)), strikes.round(1), ["call", "put"]])
    chain = grid.to_frame(index=False, name=["expiration", "strike", "kind"]).assign(
        symbol="ZZQ", as_of=pd.Timestamp(as_of), spot=SPOT
    )
    years = (chain.expiration - AS_OF).dt.days / 365
    moneyness = np.log(chain.strike / SPOT) / years**0.4
    shape = 1 + 1.2 * (np.hypot(moneyness, 0.4) - 0.4 - 0.5 * moneyness)
    truth = level * np.sqrt(shape * (1 + slope * np.exp(-3 * years)))
    value = gp.price_chain(chain, volatility=truth.to_numpy(), **{"rate": 0.04} | market).price.to_numpy()
    half = 0.01 + spread * np.minimum(value, 0.15 * SPOT)
    below, above = half * np.random.default_rng(seed).uniform(0.4, 1.6, (2, len(value)))
    return chain.assign(bid=np.floor(100 * (value - below)).clip(0) / 100, ask=np.ceil(100 * (value + above)) / 100)


def paid_in_a_year(dividends):
    return sum(amount for date, amount in dividends if pd.Timestamp(date) <= AS_OF + pd.Timedelta(days=365))
