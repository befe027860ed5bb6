"""Calendar order: at a fixed ratio of strike to forward, an expiry's price is above that of the one before.

Only evidence pushes upwards: an expiry's floors are the trusted bids of earlier ones, never their fitted smiles. Then,
from the last expiry back, each smile is a ceiling for the one before. A ceiling can always be met, and the floors have
kept it clear of the earlier quotes. So no guess is passed on to a later expiry, and nothing compounds.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpupricer.arrays import Floats, Ints, Mask
from gpupricer.fitting.bands import Bands, VolatilityQuotes
from gpupricer.fitting.components import ComponentGrid
from gpupricer.fitting.robust import belief
from gpupricer.market.mixture import Mixture, black_log_prices, black_prices

_FAR_OUT = np.array([0.5, 1, 1.5, 2, 3, 4, 6, 9, 14, 25, 50])  # widths beyond the last component
_LEAST_RISE = 0.03  # of a log price, for each unit of log time; at the money ½ is usual
_DEEPEST = 20.0  # a log price rises more the further it is below its peak, up to this depth
_GAP_IN_SCALES = 0.15  # the most that a price is kept under its ceiling
_HEADROOM = 0.02  # of a bid, beside its own scale: for the shape of its smile between the floors
_FLOOR_DOUBT = 2.0  # scales
_FLOOR_SPACING = 0.08  # of the floors that are kept, in the z of components.py
_SMALLEST_UNIT, _LARGEST_UNIT = 1e-4, 0.3  # a unit is the quotes' scale as a share of the price, within these
_ROUGHLY = 1.01  # allows for the error of a ceiling between its strikes
# A tail is thinned this often, by this many times its excess: the components under this weight, in full where they
# have this share of the largest one's price.
_THINNINGS, _OVERCUT, _LIGHT, _FELT = 4, 1.5, 2e-3, 0.1
_TAIL = 0.8  # of a price that such components must make up
_CONTRACTIONS = 1 - np.geomspace(1e-5, 0.03, 12)


class Limits(NamedTuple):
    """What other expiries ask of one's prices."""

    moneyness: Floats
    log_prices: Floats
    units: Floats  # of an excess, as a log price: positive for a ceiling, and negative for a floor
    leeway: Floats  # an excess, as a log price: under which a ceiling is met, and over which a floor is doubted

    @staticmethod
    def joined(*parts: "Limits") -> "Limits":
        return Limits._make(map(np.concatenate, zip(*parts, strict=True)))

    def lowered_by(self, excess: Floats) -> "Limits":
        """The first of them, which are a ceiling: each by the most that it or a neighbour was passed by, and more."""
        around = sliding_window_view(np.pad(excess, 1), 3).max(axis=1)
        lowering = np.pad(_OVERCUT * np.minimum(around, 1.0), (0, len(self.units) - len(excess)))
        return self._replace(log_prices=self.log_prices - lowering)


class Floors(NamedTuple):
    """The trusted bids of the expiries so far."""

    moneyness: Floats
    total_volatility: Floats
    scale: Floats  # of its quote

    @staticmethod
    def none() -> "Floors":
        return Floors(*np.empty((3, 0)))

    def take(self, which: Ints | Mask) -> "Floors":
        return Floors._make(each[which] for each in self)

    def thinned_for(self, bands: Bands) -> "Floors":
        """The highest in each range of strikes that this expiry's components cannot tell apart."""
        bins = np.floor(np.arcsinh(0.5 * self.moneyness / bands.total_volatility) / _FLOOR_SPACING)
        order = np.lexsort((-self.total_volatility, bins))
        return self.take(order[np.diff(bins[order], prepend=-math.inf) > 0])

    def with_bids(self, bands: Bands) -> "Floors":
        trusted = bands.trusted
        bids, asks = black_prices(trusted.moneyness, np.array([trusted.low, trusted.high]))
        own = Floors(trusted.moneyness, trusted.low, 0.5 * np.maximum(asks - bids, trusted.spread))
        return Floors._make(map(np.append, self, own.take(bids <= bands.lowest_asks_within(own.moneyness))))

    def contradict(self, trusted: VolatilityQuotes) -> Mask:
        """Whether each is above the asks around it."""
        asks = np.interp(self.moneyness, trusted.moneyness, trusted.high, left=math.inf, right=math.inf)
        return np.asarray(self.total_volatility > asks)

    def limits(self, bands: Bands) -> Limits:
        """Those that the expiry's own quotes leave open: neither below its bids, nor far above its asks.

        Each has some headroom, as far as these spreads allow, so that the earlier smile need not lie at its very bid.
        """
        # A quote in the money that is stale by a little of its price is far off in volatility, so it has no say here.
        trusted = bands.trusted.take(bands.trusted.is_out | ~bands.trusted.is_out.any())
        own = np.array([trusted.low, trusted.high])
        low, high = (np.interp(self.moneyness, trusted.moneyness, each, np.nan, np.nan) for each in own)
        is_open = ~(self.total_volatility > high + (high - low))
        floors, (low, high) = self.take(is_open), np.array([low, high])[:, is_open]
        volatilities = np.array([floors.total_volatility, np.nan_to_num(low), np.nan_to_num(high, nan=np.inf)])
        bids, own_bids, own_asks = black_prices(floors.moneyness, volatilities)
        headroom = np.minimum(floors.scale + _HEADROOM * bids, 0.25 * (own_asks - own_bids))
        prices = np.minimum(bids + headroom, own_asks)
        nearer_asks = bands.lowest_asks_within(floors.moneyness)
        prices = np.minimum(prices, nearer_asks)
        is_felt = (prices > own_bids) & (bids < nearer_asks + floors.scale)
        prices, scale, own_scale = prices[is_felt], floors.scale[is_felt], 0.5 * (own_asks - own_bids)[is_felt]
        # Only this expiry's own quotes can cast doubt on a floor, so its leeway is in their spread.
        units, leeway = np.clip(np.array([scale, np.maximum(scale, own_scale)]) / prices, _SMALLEST_UNIT, 1.0)
        return Limits(floors.moneyness[is_felt], np.log(prices), -units, _FLOOR_DOUBT * leeway)


class Ceiling(NamedTuple):
    """The next expiry's prices: at two strikes for each of its components, and at more beyond the last."""

    mixture: Mixture
    moneyness: Floats
    log_prices: Floats
    years_ratio: float  # of this expiry to the next

    @staticmethod
    def of(mixture: Mixture, years_ratio: float) -> "Ceiling":
        centres, beyond = mixture.centres, mixture.widths[-1] * _FAR_OUT
        between, ends = 0.5 * (centres[1:] + centres[:-1]), (centres[0] - beyond, centres[-1] + beyond)
        moneyness = np.sort(np.concatenate([centres, between, *ends]))
        return Ceiling(mixture, moneyness, mixture.log_price(moneyness), years_ratio)

    def confined(self, grid: ComponentGrid) -> ComponentGrid:
        """Very far out only the outermost components count, so none may be further out or wider than the next's."""
        reach = min(grid.reach, -self.mixture.centres[0], self.mixture.centres[-1])
        return grid._replace(reach=reach, end_width=min(grid.end_width, self.mixture.widths[-1]))

    def reachable(self, bands: Bands) -> Bands:
        """Without trust in the bids that are far above it."""
        ceiling = np.exp(np.interp(bands.moneyness, self.moneyness, self.log_prices))
        return bands._replace(trust=bands.trust * belief((bands.low - _ROUGHLY * ceiling) / bands.scale))

    def limits(self, bands: Bands, next_bands: Bands) -> Limits:
        """Each is a little under the ceiling, but never by much of a spread: before a jump, prices hardly rise."""
        own, next_ones = (
            np.log(np.interp(self.moneyness, each.moneyness, each.scale)) - self.log_prices
            for each in (bands, next_bands)
        )
        depth = np.minimum(self.log_prices.max() - self.log_prices, _DEEPEST)
        gaps = _LEAST_RISE * min(-math.log(self.years_ratio), 1.0) * (1 + depth)
        gaps = np.minimum(gaps, _GAP_IN_SCALES * np.exp(np.minimum(np.minimum(own, next_ones), _DEEPEST)))
        units = np.exp(np.clip(own, math.log(_SMALLEST_UNIT), math.log(_LARGEST_UNIT)))
        return Limits(self.moneyness, self.log_prices - gaps, units, 0.5 * gaps)

    def imposed_on(self, mixture: Mixture, log_prices: Floats, bands: Bands) -> Mixture:
        """Mends what a fit has left above it, as gently as will do. `log_prices` are the mixture's own here.

        A tail is thinned; or else the whole is contracted a little; or else it takes the next expiry's shape, which is
        sure to be in order.
        """
        for _ in range(_THINNINGS):
            if (thinner := self._thinned(mixture, self.excess(log_prices))) is None:
                break
            mixture, log_prices = thinner, thinner.log_price(self.moneyness)
        if not self.excess(log_prices).any():
            return mixture
        for power in _CONTRACTIONS:
            contracted = mixture.raised(np.asarray(power))
            if not self.excess(contracted.log_price(self.moneyness)).any():
                return contracted
        money = np.zeros(())
        ratio = math.exp(black_log_prices(money, np.asarray(bands.total_volatility)) - self.mixture.log_price(money))
        return self.mixture.raised(np.asarray(min(ratio, self.years_ratio**_LEAST_RISE)))

    def _thinned(self, mixture: Mixture, excess: Floats) -> Mixture | None:
        """With less weight in the light components that make the prices too high. None if there are none."""
        if not len(places := np.flatnonzero(excess)):
            return None
        shares = mixture.component_prices(self.moneyness[places])[1] * mixture.weights
        is_light = mixture.weights < _LIGHT
        is_in_tail = shares[:, is_light].sum(axis=1) > _TAIL * shares.sum(axis=1)
        if not is_in_tail.any():
            return None
        felt = np.minimum(shares / shares.max(axis=1, keepdims=True) / _FELT, 1.0)[is_in_tail]
        cuts = (_OVERCUT * np.minimum(excess[places[is_in_tail], None], _DEEPEST) * felt).max(axis=0)
        return mixture.reweighted(mixture.weights * np.exp(-cuts * is_light))

    def excess(self, log_prices: Floats) -> Floats:
        """Of log prices over it. Between its strikes, a least gap sags by about an eighth of its second difference."""
        gaps = np.minimum(self.log_prices - log_prices, 1.0)  # so that a steep rise far out is not taken for a sag
        is_least = (gaps[1:-1] <= gaps[:-2]) & (gaps[1:-1] <= gaps[2:])
        gaps[1:-1] -= is_least * np.diff(gaps, 2) / 6
        return np.asarray(np.maximum(-np.nan_to_num(gaps, nan=-1.0), 0.0))
