"""What a fit is given."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints, Mask
from gpupricer.market.terms import Terms


class Sides(NamedTuple):
    """Of each row's quote. A single price is both, and a side that sets no limit is NaN."""

    bid: Floats
    ask: Floats
    is_single: Mask

    @property
    def middle(self) -> Floats:
        return 0.5 * (self.bid + self.ask)

    def outside(self, prices: Floats) -> Floats:
        """How far each price is above its ask, or negative below its bid. NaN without a price or a quote."""
        excess = np.fmax(prices - self.ask, 0.0) - np.fmax(self.bid - prices, 0.0)
        return np.where(np.isnan(prices) | (np.isnan(self.bid) & np.isnan(self.ask)), np.nan, excess)


class Grouping(NamedTuple):
    """Each is a number from 0 up for each row."""

    snapshots: Ints  # one underlying at one time
    groups: Ints  # one expiry of one of those

    @property
    def snapshot_count(self) -> int:
        return int(self.snapshots.max(initial=-1)) + 1

    @property
    def group_count(self) -> int:
        return int(self.groups.max(initial=-1)) + 1

    @property
    def owners(self) -> Ints:
        """The snapshot of each group."""
        owners = np.zeros(self.group_count, dtype=np.intp)
        owners[self.groups] = self.snapshots
        return owners


class QuotedChain(NamedTuple):
    terms: Terms
    sides: Sides
    grouping: Grouping
    follows_spot: Mask  # or else its forward is not the spot carried, as with the VIX
    names: Sequence[str]  # of the snapshots, for what is said of them

    def but(self, **changes: object) -> "QuotedChain":
        return self._replace(terms=self.terms.but(**changes))


class SpotRule(Enum):
    HOLDS = auto()  # the user gave it
    YIELDS = auto()  # to quotes that contradict it
    IMPLIED = auto()  # there is none


class Unknowns(NamedTuple):
    """What is to be found from the quotes, beside the volatilities."""

    rate: bool
    forward: bool
    spot: SpotRule
    dividends: bool  # after any that are given
    events: bool  # the deviations of some
