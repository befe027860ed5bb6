"""The distribution of the spot over its forward at any time. kernels/smiles/surface.py has the method."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.backends import run_routine
from gpupricer.kernels.smiles.surface import log_densities, total_volatilities
from gpupricer.lanes.kernel import Routine
from gpupricer.market.mixture import Mixture

_AT_ONCE = 1 << 15  # points, which take a fraction of a second, so that an interrupt gets its turn


class Distributions(NamedTuple):
    """The methods take flat, finite arrays, and expiries above 0."""

    expiries: Floats
    mixtures: Sequence[Mixture]
    at_the_money: Floats  # their total volatilities

    @staticmethod
    def of(expiries: Floats, mixtures: Sequence[Mixture]) -> "Distributions":
        money = np.zeros(len(expiries))
        listed = Distributions(expiries, mixtures, money)  # only other times need its volatilities at the money
        return listed._replace(at_the_money=listed.total_volatility(money, expiries))

    def total_volatility(self, moneyness: Floats, expiry: Floats) -> Floats:
        return self._by(total_volatilities, moneyness, expiry)

    def log_density(self, moneyness: Floats, expiry: Floats) -> Floats:
        """Per unit of K/F, and not of its logarithm."""
        return self._by(log_densities, moneyness, expiry)

    def _by(self, routine: Routine, moneyness: Floats, expiry: Floats) -> Floats:
        found = np.empty(len(moneyness))
        for start in range(0, len(found), _AT_ONCE):
            part = slice(start, start + _AT_ONCE)
            points = np.array([moneyness[part], expiry[part]], dtype=np.float64)
            run_routine(routine, *self._around(points[1]), points.shape[1], points, found[part])
        return found

    def _around(self, times: Floats) -> tuple[int, Floats, Floats]:
        """The expiries that these times need, as the routines take them."""
        first, last = (self.expiries.searchsorted(each) for each in (times.min(), times.max()))
        needed = slice(max(first - 1, 0), last + 1)
        mixtures = self.mixtures[needed]
        starts = list(accumulate((len(each) * len(each.weights) for each in mixtures), initial=0.0))
        columns = np.concatenate([self.expiries[needed], self.at_the_money[needed], starts])
        return len(mixtures), columns, np.concatenate([field for each in mixtures for field in each])
