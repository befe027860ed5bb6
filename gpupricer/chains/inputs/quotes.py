"""Which of a chain's prices to use, and which of them are no quote at all."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpupricer.arrays import Floats, Ints
from gpupricer.errors import ChainError
from gpupricer.files.reading.price_names import MIDS, PAST_PRICES
from gpupricer.fitting.quotes import Sides
from gpupricer.market.terms import as_floats
from gpupricer.text.names import normalised

_LEAST_TWO_SIDED = 0.1  # of a snapshot's single prices; with fewer bids and asks than that, those prices stand in


class QuoteColumns(NamedTuple):
    names: tuple[str, ...] = ()  # whose mean is the quote
    stand_ins: tuple[str, ...] = ()  # for a snapshot that has next to none of those, the best first

    @staticmethod
    def of(quote: str, columns: Collection[str], *, takes_past_prices: bool) -> "QuoteColumns":
        present = {normalised(str(name)): name for name in columns}
        singles = [present[name] for name in MIDS + PAST_PRICES * takes_past_prices if name in present]
        if quote == "mid" and (names := ("bid", "ask") if {"bid", "ask"} <= {*columns} else tuple(singles[:1])):
            return QuoteColumns(names, tuple(name for name in singles if takes_past_prices and name not in names))
        if quote not in columns:
            lacking = "no bid and ask" if quote == "mid" else f"no column {quote!r}"
            listed = ", ".join(map(str, columns))[:300]
            raise ChainError(
                f"the chain has {lacking}; name the column of prices with quote= (--quote), one of {listed}"
            )
        return QuoteColumns((quote,))

    def sides_in(self, chain: pd.DataFrame, snapshots: Ints | None = None) -> Sides:
        """Other prices stand in only if the rows' snapshots are known."""
        bid, ask = _prices_in(chain, self.names[0]), _prices_in(chain, self.names[-1])
        is_single = np.full(len(chain), len(self.names) == 1)
        if snapshots is None:
            return Sides(bid, ask, is_single)
        for name in self.stand_ins:
            prices = _prices_in(chain, name)
            is_better = np.bincount(snapshots, bid <= ask) < _LEAST_TWO_SIDED * np.bincount(snapshots, prices > 0)
            (bid, ask), is_single = np.where(is_better[snapshots], prices, [bid, ask]), is_single | is_better[snapshots]
        return Sides(bid, ask, is_single)


def _prices_in(chain: pd.DataFrame, column: str) -> Floats:
    """NaN where one is missing or zero, or is a side of a crossed market."""
    prices = as_floats(chain[column], len(chain))
    is_quoted = prices > 0
    if column in ("bid", "ask") and "bid" in chain and "ask" in chain:
        bid, ask = (as_floats(chain[name], len(chain)) for name in ("bid", "ask"))
        is_quoted &= ~((bid > ask) & (ask > 0))
    return np.where(is_quoted, prices, np.nan)
