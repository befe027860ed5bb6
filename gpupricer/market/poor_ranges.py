"""Where a fitted smile misses the quotes, so that a price from it is in doubt."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints


class PoorRange(NamedTuple):
    expiry: float
    sign: float  # 1 for calls and -1 for puts
    lowest: float  # of the moneyness
    highest: float
    message: str  # for its contracts, with the likely cause


def ranges_holding(
    ranges: Sequence[PoorRange], listed: Floats, moneyness: Floats, expiry: Floats, signs: Floats
) -> Ints:
    """The place of each contract's range, or -1. It goes by the nearest of the `listed` expiries.

    A sign of 0 is another payoff, for which the option that is out of the money counts.
    """
    found = np.full(len(expiry), -1)
    if ranges:
        nearest = listed[np.searchsorted(0.5 * (listed[1:] + listed[:-1]), expiry)]
        signs = np.where(signs == 0, np.where(moneyness < 0, -1.0, 1.0), signs)
        for place, each in enumerate(ranges):
            is_its = (nearest == each.expiry) & (signs == each.sign)
            found[is_its & (moneyness >= each.lowest) & (moneyness <= each.highest)] = place
    return found
