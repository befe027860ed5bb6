"""The floors that the trusted bids of earlier expiries set under an expiry's prices. order.py has the whole scheme."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints, Mask
from gpupricer.fitting.bands import Bands, VolatilityQuotes, or_all
from gpupricer.fitting.by_expiry import NearestRows, slices_of
from gpupricer.fitting.order import Limits
from gpupricer.kernels.smiles.ceiling import SMALLEST_UNIT
from gpupricer.market.mixture import black_prices

_HEADROOM = 0.02  # of a bid, beside its own scale: for the shape of its smile between the floors
_DOUBT = 2.0  # scales
_SPACING = 0.08  # of the floors that are kept, in the z of components.py
_MONEYNESS, _VOLATILITY = 0, 1  # the first rows of a table of floors. The third has the scales of their quotes.


class Link(NamedTuple):
    """One expiry in a run of them."""

    bands: Bands
    sets_floors: bool
    follows: bool  # the one before, or else it starts a new run
    is_future: bool


class Floors(NamedTuple):
    limits: Limits
    is_tied: bool  # to the expiry before, which a future is only if its quotes allow that


class _Asks(NamedTuple):
    """The `lowest_asks` of some expiries' bands."""

    places: Ints
    moneyness: Floats
    lowest: Floats

    @staticmethod
    def of(expiries: Sequence[Bands]) -> "_Asks":
        columns = zip(*((each.moneyness, each.lowest_asks) for each in expiries), strict=True)
        return _Asks(_places([each.moneyness for each in expiries]), *map(np.concatenate, columns))

    def within(self, places: Ints, moneyness: Floats) -> Floats:
        """The lowest between the money and each of these strikes, which no price there can be above."""
        below, above, *_ = NearestRows.among(
            self.places, self.moneyness, places, np.nextafter(moneyness, np.copysign(math.inf, moneyness))
        )
        inner = np.where(moneyness > 0, below, above)
        is_between = (self.moneyness[inner] * moneyness > 0) & (np.abs(self.moneyness[inner]) <= np.abs(moneyness))
        return np.where(is_between, self.lowest[inner], math.inf)


def floors_under(links: Sequence[Link]) -> list[Floors]:
    expiries, sets_floors = [link.bands for link in links], [link.sets_floors for link in links]
    asks, trusted = _Asks.of(expiries), VolatilityQuotes.joined(each.trusted for each in expiries)
    trusted = trusted._replace(places=_places([each.trusted.low for each in expiries]))
    bid_prices, ask_prices = black_prices(trusted.moneyness, np.array([trusted.low, trusted.high]))
    is_floor = (bid_prices <= asks.within(trusted.places, trusted.moneyness)) & np.array(sets_floors)[trusted.places]
    scales = 0.5 * np.maximum(ask_prices - bid_prices, trusted.spread)
    bids = np.array([trusted.moneyness, trusted.low, scales])[:, is_floor]

    floors, tables, are_tied = bids[:, :0], [], []
    for link, own in zip(links, slices_of(trusted.places[is_floor], len(links)), strict=True):
        floors = _thinned(floors, link.bands.total_volatility)
        are_tied.append(link.follows and not (link.is_future and _are_above_asks(floors, link.bands.trusted).any()))
        tables.append(floors if are_tied[-1] else floors[:, :0])
        floors = np.concatenate([tables[-1], bids[:, own]], axis=1)
    places, limits = _limits(_places([each[0] for each in tables]), np.concatenate(tables, axis=1), trusted, asks)
    own_limits = (Limits._make([each[own] for each in limits]) for own in slices_of(places, len(links)))
    return list(map(Floors, own_limits, are_tied))


def _places(columns: Sequence[Floats]) -> Ints:
    return np.arange(len(columns)).repeat([len(each) for each in columns])


def _thinned(floors: Floats, total_volatility: float) -> Floats:
    """The highest in each range of strikes that an expiry's components cannot tell apart."""
    bins = np.floor(np.arcsinh(floors[_MONEYNESS] * (0.5 / total_volatility)) / _SPACING)
    order = np.lexsort((-floors[_VOLATILITY], bins))
    bins = bins[order]
    return floors.take(np.concatenate([order[:1], order[1:][bins[1:] > bins[:-1]]]), axis=1)


def _are_above_asks(floors: Floats, trusted: VolatilityQuotes) -> Mask:
    asks = np.interp(floors[_MONEYNESS], trusted.moneyness, trusted.high, left=math.inf, right=math.inf)
    return np.asarray(floors[_VOLATILITY] > asks)


def _limits(places: Ints, floors: Floats, trusted: VolatilityQuotes, asks: _Asks) -> tuple[Ints, Limits]:
    """Of the floors that their expiry's own quotes leave open: neither below its bids, nor far above its asks.

    Each has some headroom, as far as those spreads allow, so that the earlier smile need not lie at its very bid.
    """
    moneyness, volatility, scale = floors
    # A quote in the money that is stale by a little of its price is far off in volatility, so it has no say here.
    trusted = trusted.take(or_all(trusted.places, trusted.is_out))
    near = trusted.around(places, moneyness)
    low = np.where(near.is_inside, near.interpolated(trusted.low), 0.0)
    high = np.where(near.is_inside, near.interpolated(trusted.high), math.inf)
    bids, own_bids, own_asks = black_prices(moneyness, np.array([volatility, low, high]))
    nearer_asks, own_scale = asks.within(places, moneyness), 0.5 * (own_asks - own_bids)
    headroom = np.minimum(scale + _HEADROOM * bids, 0.5 * own_scale)
    prices = np.minimum(np.minimum(bids + headroom, own_asks), nearer_asks)
    is_felt = (volatility <= high + (high - low)) & (prices > own_bids) & (bids < nearer_asks + scale)
    prices, scale, own_scale = prices[is_felt], scale[is_felt], own_scale[is_felt]
    # Only an expiry's own quotes can cast doubt on a floor, so its leeway is in their spread.
    units, leeway = np.clip(np.array([scale, np.maximum(scale, own_scale)]) / prices, SMALLEST_UNIT, 1.0)
    return places[is_felt], Limits(moneyness[is_felt], np.log(prices), -units, _DOUBT * leeway)
