"""Rows with their quotes."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpupricer.arrays import Array, Floats, Mask
from gpupricer.chains.inputs.quotes import QuoteColumns, prices_in
from gpupricer.chains.inputs.rows import Rows, as_floats
from gpupricer.chains.inputs.term_sources import TermSources
from gpupricer.chains.snapshots import Snapshots

FOUND = "volatility", "dividend_yield", "forward"  # from the quotes, by an implied forward
_LEAST_TWO_SIDED = 0.1  # of a snapshot's single prices; with fewer bids and asks than that, those prices stand in


class Sides(NamedTuple):
    """A single price is both, and a side that sets no limit is NaN."""

    bid: Floats
    ask: Floats
    is_single: Mask


class QuotedRows(Rows):
    def __init__(self, sources: TermSources, chain: pd.DataFrame, columns: QuoteColumns) -> None:
        super().__init__(sources, chain)
        self._columns = columns

    @cached_property
    def snapshots(self) -> Snapshots:
        return Snapshots.of(self)

    @cached_property
    def sides(self) -> Sides:
        names, stand_ins = self._columns
        bid, ask = prices_in(self.chain, names[0]), prices_in(self.chain, names[-1])
        is_single = np.full(self.count, len(names) == 1)
        for name in stand_ins:
            prices, chains = prices_in(self.chain, name), self.snapshots.chains
            is_better = (np.bincount(chains, bid <= ask) < _LEAST_TWO_SIDED * np.bincount(chains, prices > 0))[chains]
            (bid, ask), is_single = np.where(is_better, prices, [bid, ask]), is_single | is_better
        return Sides(bid, ask, is_single)

    @property
    def quotes(self) -> Floats:
        return 0.5 * (self.sides.bid + self.sides.ask)

    @property
    def without_forward(self) -> dict[str, Array]:
        """The terms that an implied forward goes with."""
        terms = self.terms
        return {"spot": terms.get("forward")} | {name: each for name, each in terms.items() if name not in FOUND}

    def numbers(self, name: str) -> Floats:
        return as_floats(self.terms.get(name, np.nan), self.count)
