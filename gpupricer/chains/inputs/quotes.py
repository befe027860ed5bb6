"""Which of a chain's prices to use, and which of them are no quote at all."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from gpupricer.arrays import Floats
from gpupricer.chains import ChainError
from gpupricer.chains.inputs.rows import as_floats
from gpupricer.chains.reading.column_names import normalised

_READY_MADE_MIDS = ("mid", "midprice", "midpoint", "mark", "price", "optionprice", "marketprice", "premium")


def quote_columns(quote: str, columns: Collection[str]) -> tuple[str, ...]:
    """The columns whose mean is the quote."""
    if quote == "mid":
        if "bid" in columns and "ask" in columns:
            return "bid", "ask"
        present = {normalised(str(name)): name for name in columns}
        quote = next((present[name] for name in _READY_MADE_MIDS if name in present), quote)
    if quote not in columns:
        lacking = "no bid and ask" if quote == "mid" else f"no column {quote!r}"
        listed = ", ".join(map(str, columns))[:300]
        raise ChainError(f"the chain has {lacking}; name the column of prices with quote= (--quote), one of {listed}")
    return (quote,)


def quotes_in(chain: pd.DataFrame, columns: tuple[str, ...]) -> Floats:
    """NaN where a side that is used is missing or zero, or where the market is crossed."""
    sides = np.array([as_floats(chain[name], len(chain)) for name in columns])
    is_quoted = (sides > 0).all(axis=0)
    if columns[0] in ("bid", "ask") and "bid" in chain and "ask" in chain:
        bid, ask = (as_floats(chain[name], len(chain)) for name in ("bid", "ask"))
        is_quoted &= ~((bid > ask) & (ask > 0))
    return np.where(is_quoted, sides.mean(axis=0), np.nan)
