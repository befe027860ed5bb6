"""The distribution of the spot over its forward at any time, from those at the fitted expiries.

Between two expiries each quantile moves in a straight line, which carries the smile's shape over. A price is then the
least blend of the two expiries' prices, at strikes whose blend is its own. Before the first expiry the spot is raised
to a power, and after the last it takes a lognormal move. All three keep prices from falling with time, and the variance
at the money about linear in time. The words are those of mixture.py.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize.elementwise import bracket_root, find_root

from gpupricer.arrays import Floats
from gpupricer.market.mixture import WIDEST, Mixture, black_total_volatilities

_AT_ONCE = 1 << 10  # strikes, each with a number for every component


class _Between(NamedTuple):
    earlier: Mixture
    later: Mixture
    share: Floats  # of the later

    def log_price(self, moneyness: Floats) -> Floats:
        """Near the money, one of the two strikes may lie on the other side of it."""
        side, found = np.where(moneyness < 0, -1.0, 1.0), []
        for mixture, matched in zip(self[:2], self._matched(moneyness), strict=True):
            with np.errstate(divide="ignore"):
                intrinsic = np.log(np.maximum(-side * np.expm1(matched), 0.0))
                found.append(np.logaddexp(mixture.log_price(matched), intrinsic))
        return self._log_blend(*found)

    def log_density(self, moneyness: Floats) -> Floats:
        first, second = self._matched(moneyness)
        return -self._log_blend(-self.earlier.log_density(first), -self.later.log_density(second))

    def _log_blend(self, first: Floats, second: Floats) -> Floats:
        return np.asarray(np.logaddexp(np.log1p(-self.share) + first, np.log(self.share) + second))

    def _matched(self, moneyness: Floats) -> tuple[Floats, Floats]:
        """The two strikes with the same probability of being passed."""

        def apart(gap: Floats, moneyness: Floats, share: Floats) -> tuple[Floats, Floats]:
            first = moneyness - np.logaddexp(np.log1p(-share), np.log(share) + gap)
            return first, first + gap

        def mismatch(gap: Floats, moneyness: Floats, share: Floats) -> Floats:
            first, second = apart(gap, moneyness, share)
            side = np.where(moneyness < 0, -1.0, 1.0)
            return side * (self.earlier.log_tail(first, side) - self.later.log_tail(second, side))

        width = np.abs(moneyness) + self.later.widths.min()
        return apart(root_of(mismatch, width, moneyness, self.share), moneyness, self.share)


class Distributions(NamedTuple):
    """The methods take flat, finite arrays, and expiries above 0."""

    expiries: Floats
    mixtures: Sequence[Mixture]
    at_the_money: Floats  # their total volatilities

    @staticmethod
    def of(expiries: Floats, mixtures: Sequence[Mixture]) -> "Distributions":
        log_prices = np.array([mixture.log_price(np.zeros(())) for mixture in mixtures])
        return Distributions(expiries, mixtures, black_total_volatilities(np.zeros(len(mixtures)), log_prices))

    def total_volatility(self, moneyness: Floats, expiry: Floats) -> Floats:
        return black_total_volatilities(moneyness, self._each("log_price", moneyness, expiry))

    def log_density(self, moneyness: Floats, expiry: Floats) -> Floats:
        return self._each("log_density", moneyness, expiry)

    def _each(self, method: str, moneyness: Floats, expiry: Floats) -> Floats:
        # Odd places are at an expiry, and even ones are before, between and after them.
        places = self.expiries.searchsorted(expiry, "left") + self.expiries.searchsorted(expiry, "right")
        found = np.empty(len(moneyness))
        for place in np.unique(places).tolist():
            rows = np.flatnonzero(places == place)
            for part in np.split(rows, range(_AT_ONCE, len(rows), _AT_ONCE)):
                distribution = self.mixtures[place // 2] if place % 2 else self._before(place // 2, expiry[part])
                found[part] = getattr(distribution, method)(moneyness[part])
        return found

    def _before(self, index: int, times: Floats) -> Mixture | _Between:
        if index == 0:
            return self.mixtures[0].raised(np.sqrt(times / self.expiries[0]))
        start, first = self.expiries[index - 1], self.at_the_money[index - 1]
        if index == len(self.expiries):
            return self.mixtures[-1].widened(np.minimum(first**2 * (times / start - 1), WIDEST**2))
        passed, second = (times - start) / (self.expiries[index] - start), self.at_the_money[index]
        share = passed * (first + second) / (first + np.sqrt((1 - passed) * first**2 + passed * second**2))
        return _Between(self.mixtures[index - 1], self.mixtures[index], np.clip(share, 1e-16, 1 - 1e-16))


def root_of(rising: Callable[..., Floats], width: Floats, *arguments: Floats) -> Floats:
    """For each element, starting within `width` of 0."""
    with np.errstate(all="ignore"):
        ends = bracket_root(rising, -width, width, args=arguments).bracket
        return np.asarray(find_root(rising, ends, args=arguments, tolerances={"xatol": 1e-12, "xrtol": 1e-12}).x)
