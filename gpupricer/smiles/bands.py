"""One expiry's quotes as the ranges that the smile should pass through, and how far each is believed."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints, Mask
from gpupricer.smiles.mixture import Mixture, black_prices

LEAST_STRIKES = 5  # with a bid and an ask, for a smile to stand on its own
_NEIGHBOURS = 6  # that are asked what a strike's deviation should be
_WINDOW = 9  # of strikes, for what is usual there
_OUTLYING = 4.0  # times the usual scatter
_FINEST = 5e-4  # of its deviation: no price is taken to be more exact
_LEAST_SCALE = 1e-8


class Quotes(NamedTuple):
    """Calls and puts alike, as the deviations σ√T at their bids and their asks. A single price gives both."""

    strikes: Floats  # logarithms, over the forward
    low: Floats  # 0 where the bid sets no limit
    high: Floats  # endless where the ask sets none
    spread: Floats  # as it was quoted, over the discounted forward
    is_out: Mask  # of the money

    def take(self, which: Ints | Mask) -> "Quotes":
        return Quotes._make(each[which] for each in self)

    @property
    def is_two_sided(self) -> Mask:
        return (self.low > 0) & (self.high < math.inf)

    @property
    def middle(self) -> Floats:
        return 0.5 * (self.low + self.high)

    def tidied(self) -> "Quotes":
        """Without repeats, and in an order that does not depend on that of the rows: the tightest first at a strike."""
        keys = np.array([self.low, self.spread, ~self.is_out, self.high - self.low, ~self.is_two_sided, self.strikes])
        order = np.lexsort(keys)
        quotes = self.take(order[np.append(True, (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0))])
        # A single price in the money is mostly intrinsic value, and has no spread to say how little it knows.
        is_vague = (quotes.low == quotes.high) & ~quotes.is_out
        if is_vague.any():
            return quotes.take(~(is_vague & np.isin(quotes.strikes, quotes.strikes[quotes.is_out & (quotes.low > 0)])))
        return quotes

    def best(self) -> "Quotes":
        """Of tidied quotes, the tightest at each strike that has two sides."""
        return self.take(self.is_two_sided & (np.diff(self.strikes, prepend=-math.inf) > 0))


class Bands(NamedTuple):
    """Prices of the options that are out of the money, over the discounted forward."""

    strikes: Floats
    low: Floats
    high: Floats
    scale: Floats  # of a miss that counts: about half the spread
    trust: Floats  # from 0 to 1
    deviation: float  # at the money
    ends: Floats  # the lowest and the highest strike with a bid
    log_prices_at_ends: Floats

    @staticmethod
    def of(quotes: Quotes) -> "Bands":
        """From tidied quotes, of which at least one has two sides."""
        best = quotes.best()
        trend, scatter = (np.interp(quotes.strikes, best.strikes, each) for each in _trend(best))
        scatter = np.maximum(scatter, _FINEST * trend)
        slack = np.where(quotes.low == quotes.high, np.minimum(2 * scatter, 0.5 * quotes.low), 0.0)
        slack = np.maximum(slack, 0.25 * _FINEST * quotes.low - 0.5 * (quotes.high - quotes.low))
        low, high = black_prices(quotes.strikes, np.array([quotes.low - slack, quotes.high + slack]))
        spreads = np.maximum(np.where(high < math.inf, high - low, 0.2 * low), quotes.spread)
        # A spread far tighter than its neighbours' is more likely an accident than knowledge.
        scale = 0.5 * np.maximum(spreads, 0.3 * _running_median(spreads)) + _LEAST_SCALE

        usual = np.interp(quotes.strikes, best.strikes, _running_median(best.high - best.low))
        trust = belief(np.maximum(quotes.low - trend, trend - quotes.high) / (_OUTLYING * scatter + usual))
        is_sound = quotes.is_two_sided & (trust >= min(0.1, trust[quotes.is_two_sided].max()))
        sound = quotes.take(is_sound).best() if len(best.strikes) > 1 else best
        deviation = float(np.interp(0.0, sound.strikes, sound.middle))
        # In the money, a wide spread can be quoted at any strike.
        is_telling = sound.is_out | (sound.high < 1.1 * sound.low)
        ends = (sound.take(is_telling) if is_telling.any() else sound).take(np.array([0, -1]))
        log_prices = Mixture.lognormal(ends.middle).log_price(ends.strikes)
        return Bands(quotes.strikes, low, high, scale, trust, deviation, ends.strikes, log_prices)

    def misses(self, prices: Floats) -> Floats:
        """In scales, and negative inside."""
        return np.asarray(np.maximum(self.low - prices, prices - self.high) / self.scale)


def belief(miss: Floats) -> Floats:
    """Geman and McClure's weight: a quote that is missed by much more than 1 no longer pulls at all."""
    return np.asarray((1 + np.maximum(miss, 0.0) ** 2) ** -2)


def _trend(best: Quotes) -> tuple[Floats, Floats]:
    """Each strike's deviation by the median line through two of its neighbours, and how far off that usually is."""
    strikes, values, count = best.strikes, best.middle, len(best.strikes)
    if count < LEAST_STRIKES:
        return values, np.zeros(count)
    windows = _windows(count, _NEIGHBOURS + 1)
    others = windows[windows != np.arange(count)[:, None]].reshape(count, -1)
    left, right = (others[:, each] for each in _pairs_among(others.shape[1]))
    share = (strikes[:, None] - strikes[left]) / (strikes[right] - strikes[left])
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
