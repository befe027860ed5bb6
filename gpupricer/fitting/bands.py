"""One expiry's quotes as the bands that its smile should pass through, and how far each is trusted.

The words are those of market/mixture.py.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpupricer.arrays import Floats, Ints, Mask
from gpupricer.fitting.robust import belief
from gpupricer.market.mixture import black_prices

LEAST_STRIKES = 5  # with a bid and an ask, for a smile to stand on its own
_NEIGHBOURS = 6  # that are asked what a strike's volatility should be
_WINDOW = 9  # of strikes, for what is usual there
_STALE_ASKS = 2  # that may be passed over in such a window
_OUTLYING = 4.0  # times the usual scatter
_FINEST = 5e-4  # of its volatility: no price is taken to be more exact
_LEAST_SCALE = 1e-8


class VolatilityQuotes(NamedTuple):
    """Calls and puts alike, as the total volatilities at their bids and their asks. A single price gives both."""

    moneyness: Floats
    low: Floats  # 0 where the bid sets no limit
    high: Floats  # endless where the ask sets none
    spread: Floats  # as it was quoted, over the discounted forward
    is_out: Mask  # of the money

    def take(self, which: Ints | Mask) -> "VolatilityQuotes":
        return VolatilityQuotes._make(each[which] for each in self)

    @property
    def is_two_sided(self) -> Mask:
        return (self.low > 0) & (self.high < math.inf)

    @property
    def middle(self) -> Floats:
        return 0.5 * (self.low + self.high)

    def tidied(self) -> "VolatilityQuotes":
        """Without repeats, and in an order that does not depend on that of the rows: the tightest first at a strike."""
        if not len(self.moneyness):
            return self
        keys = np.array([self.low, self.spread, ~self.is_out, self.high - self.low, ~self.is_two_sided, self.moneyness])
        order = np.lexsort(keys)
        quotes = self.take(order[np.append(True, (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0))])
        # A single price in the money is mostly intrinsic value, and has no spread to say how little it knows.
        is_vague = (quotes.low == quotes.high) & ~quotes.is_out
        if is_vague.any():
            has_better = np.isin(quotes.moneyness, quotes.moneyness[quotes.is_out & (quotes.low > 0)])
            return quotes.take(~(is_vague & has_better))
        return quotes

    def best(self) -> "VolatilityQuotes":
        """Of tidied quotes, the tightest at each strike that has two sides."""
        return self.take(self.is_two_sided & (np.diff(self.moneyness, prepend=-math.inf) > 0))


class Bands(NamedTuple):
    """The range of prices that each quote allows, in order of moneyness."""

    moneyness: Floats
    low: Floats
    high: Floats
    scale: Floats  # of a miss that counts: about half the spread
    trust: Floats  # from 0 to 1
    is_out: Mask  # of the money
    has_spreads: bool  # or else its bands are the scatter of single prices
    trusted: VolatilityQuotes  # the tightest at each strike, of those with two sides that are no outliers
    ends: VolatilityQuotes  # the outermost two of those that tell of the wings
    at_the_money: tuple[float, float]  # the total volatilities at the bid and at the ask

    @staticmethod
    def of(quotes: VolatilityQuotes) -> "Bands":
        """From tidied quotes, of which at least one has two sides."""
        best = quotes.best()
        trend, scatter = (np.interp(quotes.moneyness, best.moneyness, each) for each in _trend(best))
        scatter = np.maximum(scatter, _FINEST * trend)
        slack = np.where(quotes.low == quotes.high, np.minimum(2 * scatter, 0.5 * quotes.low), 0.0)
        slack = np.maximum(slack, 0.25 * _FINEST * quotes.low - 0.5 * (quotes.high - quotes.low))
        widened = quotes._replace(low=quotes.low - slack, high=quotes.high + slack)
        low, high = black_prices(quotes.moneyness, np.array([widened.low, widened.high]))
        spreads = np.maximum(np.where(high < math.inf, high - low, 0.2 * low), quotes.spread)
        # A spread far tighter than its neighbours' is more likely an accident than knowledge.
        scale = 0.5 * np.maximum(spreads, 0.3 * _running_median(spreads)) + _LEAST_SCALE

        usual = np.interp(quotes.moneyness, best.moneyness, _running_median(best.high - best.low))
        trust = belief(np.maximum(quotes.low - trend, trend - quotes.high) / (_OUTLYING * scatter + usual))
        is_sound = quotes.is_two_sided & (trust >= min(0.1, trust[quotes.is_two_sided].max()))
        trusted = widened.take(is_sound).best()
        bid, ask = (float(np.interp(0.0, trusted.moneyness, side)) for side in (trusted.low, trusted.high))
        # In the money, a wide spread can be quoted at any strike.
        is_telling = trusted.is_out | (trusted.high < 1.1 * trusted.low)
        ends = trusted.take(np.flatnonzero(is_telling | ~is_telling.any())[[0, -1]])
        has_spreads = bool((best.low < best.high).any())
        return Bands(quotes.moneyness, low, high, scale, trust, quotes.is_out, has_spreads, trusted, ends, (bid, ask))

    @property
    def total_volatility(self) -> float:
        """At the money."""
        return 0.5 * sum(self.at_the_money)

    def lowest_asks_within(self, moneyness: Floats) -> Floats:
        """Of the options out of the money that are nearer to it than each of these, but for any stale one or two.

        No price can be higher, for prices fall outwards.
        """
        found = np.full(len(moneyness), math.inf)
        for side in (-1, 1):
            outwards = np.flatnonzero(self.is_out & (side * self.moneyness > 0))[::side]
            asks = np.append(np.full(_WINDOW, math.inf), self.high[outwards])
            lowest = np.minimum.accumulate(np.sort(sliding_window_view(asks, _WINDOW), axis=1)[:, _STALE_ASKS])
            passed = np.searchsorted(side * self.moneyness[outwards], side * moneyness, "right")
            found = np.minimum(found, lowest[passed])
        return found

    def agree_with_neighbours(self) -> Mask:
        """Whether each quote is in no butterfly, of one or two strikes on each side, that could be bought for nothing.

        Such quotes may show a shape that is sharp but real. A stale quote among close strikes is in such a butterfly.
        """
        moneyness, firsts, places = np.unique(self.moneyness, return_index=True, return_inverse=True)
        strikes = np.exp(moneyness)
        intrinsic = np.maximum(1 - strikes, 0.0)  # which makes calls of them all
        bids = np.maximum.reduceat(self.low, firsts) + intrinsic
        asks = np.minimum(np.minimum.reduceat(self.high, firsts) + intrinsic, 1.0)
        agrees = bids <= asks
        for reach in (1, 2):
            left, body, right = slice(None, -2 * reach), slice(reach, -reach), slice(2 * reach, None)
            share = (strikes[body] - strikes[left]) / (strikes[right] - strikes[left])
            is_convex = bids[body] <= asks[left] + share * (asks[right] - asks[left])
            for leg in (left, body, right):
                agrees[leg] &= is_convex
        return np.asarray(agrees[places])


def _trend(best: VolatilityQuotes) -> tuple[Floats, Floats]:
    """Each strike's volatility by the median line through two of its neighbours, and how far off that usually is."""
    moneyness, values, count = best.moneyness, best.middle, len(best.moneyness)
    if count < LEAST_STRIKES:
        return values, np.zeros(count)
    windows = _windows(count, _NEIGHBOURS + 1)
    others = windows[windows != np.arange(count)[:, None]].reshape(count, -1)
    left, right = (others[:, each] for each in _pairs_among(others.shape[1]))
    share = (moneyness[:, None] - moneyness[left]) / (moneyness[right] - moneyness[left])
    trend = _middle_of(values[left] + share * (values[right] - values[left]))
    return np.maximum(trend, 0.1 * values), _running_median(np.abs(trend - values))


def _running_median(values: Floats) -> Floats:
    return _middle_of(values[_windows(len(values), _WINDOW)])


def _middle_of(rows: Floats) -> Floats:
    return np.asarray(np.sort(rows, axis=1)[:, rows.shape[1] // 2])


def _windows(count: int, size: int) -> Ints:
    """Around each place, and moved inwards at the ends."""
    size = min(size, count)
    return np.asarray(np.clip(np.arange(count) - size // 2, 0, count - size)[:, None] + np.arange(size))


@cache
def _pairs_among(count: int) -> tuple[Ints, ...]:
    return np.triu_indices(count, 1)
