"""Writes the made_up_*.csv files: a full option chain on a stock that does not exist. None of it is market data."""

from pathlib import Path

import numpy as np
import pandas as pd

import gpupricer as gp

SPOT, AS_OF, RATE = 182.5, "2025-03-03", 0.043
DIVIDENDS = [(date, 0.9) for date in ("2025-05-12", "2025-08-11", "2025-11-10", "2026-02-09", "2026-05-11")]
EXPIRATIONS = pd.to_datetime(
    ["2025-03-21", "2025-04-17", "2025-05-16", "2025-06-20", "2025-09-19", "2025-12-19", "2026-03-20", "2026-06-18"]
)
NEWLY_LISTED = "2025-12-19"


def made_up_chain():
    grid = pd.MultiIndex.from_product([EXPIRATIONS, np.arange(90, 290.1, 2.5), ["call", "put"]])
    chain = grid.to_frame(index=False, name=["expiration", "strike", "kind"])
    chain.insert(0, "symbol", "MADEUP")
    chain = chain.assign(as_of=AS_OF, spot=SPOT)
    years = (chain.expiration - pd.Timestamp(AS_OF)).dt.days / 365
    moneyness = np.log(chain.strike / SPOT) / years**0.4
    smile = np.sqrt(0.03 + 0.005 * years + 0.11 * (np.hypot(moneyness - 0.08, 0.25) - 0.55 * (moneyness - 0.08)))
    chain["volatility"] = smile.round(4)
    value = gp.price_chain(chain, rate=RATE, dividends=DIVIDENDS).price
    return with_quotes(chain, value)


def with_quotes(chain, value):
    """Spreads that are uneven and widen with the price, and the gaps and faults that real files have."""
    random = np.random.default_rng(7)
    below, above = (0.008 + 0.012 * value.to_numpy()) * random.uniform(0.3, 1.7, (2, len(value)))
    fault = random.random(len(value))
    value = value * np.where(fault < 0.006, random.choice([0.85, 1.15], len(value)), 1)  # stale
    bid, ask = np.floor(100 * (value - below)).clip(lower=0) / 100, np.ceil(100 * (value + above)) / 100
    is_unquoted = (fault > 0.96) | ((chain.expiration == NEWLY_LISTED) & ~chain.strike.isin([180, 185]))
    return chain.assign(bid=bid.mask(is_unquoted | (fault > 0.94), 0), ask=ask.mask(is_unquoted, 0))


if __name__ == "__main__":
    dividends = pd.DataFrame(DIVIDENDS, columns=["ex_date", "amount"])
    dividends.to_csv(Path(__file__).with_name("made_up_dividends.csv"), index=False)
    made_up_chain().to_csv(Path(__file__).with_name("made_up_chain.csv"), index=False)
