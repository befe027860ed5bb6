"""Each expiry's quotes as the bands that its smile should pass through, and how far each is trusted.

The words are those of market/mixture.py.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Array, Floats, Ints, Mask
from gpupricer.fitting.by_expiry import NearestRows, Windows, medians_of_first, running_minimum, slices_of
from gpupricer.fitting.robust import belief
from gpupricer.market.mixture import black_prices

LEAST_STRIKES = 5  # with a bid and an ask, for a smile to stand on its own
_NEIGHBOURS = 6  # that are asked what a strike's volatility should be
_WINDOW = 9  # of strikes, for what is usual there
_STALE_ASKS = 2  # that may be passed over in such a window
_OUTLYING = 4.0  # times the usual scatter
_FINEST = 5e-4  # of its volatility: no price is taken to be more exact
_LEAST_SCALE = 1e-8
# The pairs among those neighbours, in an order in which those among fewer come first.
_SECONDS, _FIRSTS = np.tril_indices(_NEIGHBOURS, -1)


class VolatilityQuotes(NamedTuple):
    """Calls and puts alike, as the total volatilities at their bids and their asks. A single price gives both."""

    places: Ints  # of its expiry
    moneyness: Floats
    low: Floats  # 0 where the bid sets no limit
    high: Floats  # endless where the ask sets none
    spread: Floats  # as it was quoted, over the discounted forward
    is_out: Mask  # of the money

    def take(self, which: Ints | Mask | slice) -> "VolatilityQuotes":
        return VolatilityQuotes._make([each[which] for each in self])

    @staticmethod
    def joined(parts: Iterable["VolatilityQuotes"]) -> "VolatilityQuotes":
        return VolatilityQuotes._make(map(np.concatenate, zip(*parts, strict=True)))

    @property
    def starts_strike(self) -> Mask:
        """Whether each is the first at its expiry and its strike."""
        return ~_are_repeats(self.places, self.moneyness)

    def around(self, places: Ints, moneyness: Floats) -> NearestRows:
        return NearestRows.among(self.places, self.moneyness, places, moneyness)

    @property
    def is_two_sided(self) -> Mask:
        return (self.low > 0) & (self.high < math.inf)

    @property
    def middle(self) -> Floats:
        return 0.5 * (self.low + self.high)

    def tidied(self) -> "VolatilityQuotes":
        """Without repeats, and by expiry and strike whatever the order of the rows: the tightest first at a strike."""
        keys = (
            self.low,
            self.spread,
            ~self.is_out,
            self.high - self.low,
            ~self.is_two_sided,
            self.moneyness,
            self.places,
        )
        quotes = self.take(np.lexsort(keys))
        is_kept = ~_are_repeats(*quotes)
        # A single price in the money is mostly intrinsic value, and has no spread to say how little it knows.
        if (is_vague := (quotes.low == quotes.high) & ~quotes.is_out).any():
            strikes = quotes.starts_strike.cumsum()
            is_kept &= ~(is_vague & (np.bincount(strikes, quotes.is_out & (quotes.low > 0))[strikes] > 0))
        return quotes.take(is_kept)

    def best(self) -> "VolatilityQuotes":
        """Of tidied quotes, the tightest at each strike that has two sides."""
        return self.take(self.is_two_sided & self.starts_strike)


class Bands(NamedTuple):
    """The range of prices that each of one expiry's quotes allows, in order of moneyness."""

    moneyness: Floats
    low: Floats
    high: Floats
    scale: Floats  # of a miss that counts: about half the spread
    trust: Floats  # from 0 to 1
    # Of the options out of the money from there up to each, but for any stale one or two. Prices fall outwards.
    lowest_asks: Floats
    has_spreads: bool  # or else its bands are the scatter of single prices
    trusted: VolatilityQuotes  # the tightest at each strike, of those with two sides that are no outliers
    ends: tuple[float, float]  # the moneyness of the outermost two of those that tell of the wings
    end_volatilities: tuple[float, float]
    at_the_money: tuple[float, float]  # the total volatilities at the bid and at the ask

    @property
    def total_volatility(self) -> float:
        """At the money."""
        return 0.5 * sum(self.at_the_money)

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


def bands_of(quotes: VolatilityQuotes) -> dict[int, Bands]:
    """From tidied quotes, for each expiry of which at least one has two sides, by its place."""
    best = quotes.best()
    if not len(listed := np.unique(best.places)):
        return {}
    quotes = quotes.take(np.isin(quotes.places, listed))
    near, windows = best.around(quotes.places, quotes.moneyness), Windows.of(best.places, _WINDOW)
    own_trend = _trend(best)
    trend = near.interpolated(own_trend)
    scatter = np.maximum(near.interpolated(windows.medians(np.abs(own_trend - best.middle))), _FINEST * trend)
    slack = np.where(quotes.low == quotes.high, np.minimum(2 * scatter, 0.5 * quotes.low), 0.0)
    slack = np.maximum(slack, 0.25 * _FINEST * quotes.low - 0.5 * (quotes.high - quotes.low))
    widened = quotes._replace(low=quotes.low - slack, high=quotes.high + slack)
    low, high = black_prices(quotes.moneyness, np.array([widened.low, widened.high]))
    spreads = np.maximum(np.where(high < math.inf, high - low, 0.2 * low), quotes.spread)
    # A spread far tighter than its neighbours' is more likely an accident than knowledge.
    scale = 0.5 * np.maximum(spreads, 0.3 * Windows.of(quotes.places, _WINDOW).medians(spreads)) + _LEAST_SCALE

    usual = near.interpolated(windows.medians(best.high - best.low))
    trust = belief(np.maximum(quotes.low - trend, trend - quotes.high) / (_OUTLYING * scatter + usual))
    count = listed[-1] + 1
    most_trust = np.zeros(count)
    np.maximum.at(most_trust, quotes.places, trust * quotes.is_two_sided)
    trusted = widened.take(quotes.is_two_sided & (trust >= np.minimum(most_trust, 0.1)[quotes.places])).best()
    money = trusted.around(listed, np.zeros(len(listed)))
    at_the_money = zip(*(money.interpolated(side).tolist() for side in (trusted.low, trusted.high)), strict=True)
    # In the money, a wide spread can be quoted at any strike.
    telling = trusted.take(or_all(trusted.places, trusted.is_out | (trusted.high < 1.1 * trusted.low)))
    outermost = np.array([telling.places.searchsorted(listed), telling.places.searchsorted(listed, "right") - 1])
    ends, end_volatilities = (
        zip(*each[outermost].tolist(), strict=True) for each in (telling.moneyness, telling.middle)
    )
    has_spreads = (np.bincount(best.places, best.low < best.high) > 0).tolist()

    columns = quotes.moneyness, low, high, scale, trust, _lowest_asks(quotes, high)
    own, own_trusted = slices_of(quotes.places, count), slices_of(trusted.places, count)
    return {
        place: Bands._make(
            [*(each[own[place]] for each in columns), has_spreads[place], trusted.take(own_trusted[place]), *pairs]
        )
        for place, *pairs in zip(listed.tolist(), ends, end_volatilities, at_the_money, strict=True)
    }


def or_all(places: Ints, is_chosen: Mask) -> Mask:
    """The chosen rows, or all those of an expiry that has none."""
    return np.asarray(is_chosen | (np.bincount(places, is_chosen) == 0)[places])


def _are_repeats(*columns: Array) -> Mask:
    """Whether each row is the same as the one before."""
    found = np.zeros(len(columns[0]), dtype=bool)
    found[1:] = np.logical_and.reduce([each[1:] == each[:-1] for each in columns])
    return found


def _trend(best: VolatilityQuotes) -> Floats:
    """Each strike's volatility by the median line through two of its neighbours, where it has enough."""
    moneyness, values, (windows, counts) = best.moneyness, best.middle, Windows.of(best.places, _NEIGHBOURS + 1)
    rows = np.arange(len(values))[:, None]
    others = np.where(windows[:, :-1] < rows, windows[:, :-1], windows[:, 1:])
    offsets, heights = (moneyness[others] - moneyness[:, None]).T, values[others].T
    left, right = offsets[_FIRSTS], offsets[_SECONDS]
    with np.errstate(all="ignore"):  # in the pairs that a short window lacks
        lines = (heights[_FIRSTS] * right - heights[_SECONDS] * left) / (right - left)
    trend = medians_of_first(np.ascontiguousarray(lines.T), (counts - 1) * (counts - 2) // 2)
    return np.where(counts < LEAST_STRIKES, values, np.maximum(trend, 0.1 * values))


def _lowest_asks(quotes: VolatilityQuotes, asks: Floats) -> Floats:
    found = np.full(len(asks), math.inf)
    for side in (-1, 1):
        outwards = np.flatnonzero(side * quotes.moneyness > 0)[::side]
        places, is_out = side * quotes.places[outwards], quotes.is_out[outwards]
        own_places, own_asks = places[is_out], asks[outwards[is_out]]
        passed = np.arange(len(own_asks))[:, None] - np.arange(_WINDOW)
        windows = np.where(
            passed >= own_places.searchsorted(own_places)[:, None], own_asks[np.maximum(passed, 0)], math.inf
        )
        limits = np.full(len(outwards), math.inf)
        limits[is_out] = np.sort(windows, axis=1)[:, _STALE_ASKS]
        found[outwards] = running_minimum(places, limits)
    return found
