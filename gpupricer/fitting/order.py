"""Calendar order: at a fixed ratio of strike to forward, an expiry's price is above that of the one before.

Only evidence pushes upwards: an expiry's floors are the trusted bids of earlier ones, never their fitted smiles.
Then, from the last expiry back, each smile is a ceiling for the one before. A ceiling can always be met, and the floors
have kept it clear of the earlier quotes. So no guess is passed on to a later expiry, and nothing compounds.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpupricer.arrays import Floats
from gpupricer.backends import run_routine
from gpupricer.fitting.bands import Bands
from gpupricer.fitting.components import ComponentGrid
from gpupricer.kernels.smiles.ceiling import DEEPEST, LEAST_RISE, fill_ceiling
from gpupricer.market.mixture import Mixture, black_log_prices

_FAR_OUT = np.array([0.5, 1, 1.5, 2, 3, 4, 6, 9, 14, 25, 50])  # widths beyond the last component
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


class Ceiling(NamedTuple):
    """The next expiry's prices: at two strikes for each of its components, and at more beyond the last."""

    mixture: Mixture
    moneyness: Floats
    log_prices: Floats
    years_ratio: float  # of this expiry to the next
    limits: Limits
    bands: Bands  # this expiry's, without trust in the bids that are far above it

    @staticmethod
    def of(mixture: Mixture, years_ratio: float, bands: Bands, next_bands: Bands) -> "Ceiling":
        centres, beyond = mixture.centres, mixture.widths[-1] * _FAR_OUT
        moneyness = np.concatenate(
            [centres, 0.5 * (centres[1:] + centres[:-1]), centres[0] - beyond, centres[-1] + beyond]
        )
        table, trust = np.empty((len(Limits._fields) + 1, len(moneyness))), np.empty(len(bands.trust))
        table[0] = np.sort(moneyness)
        run_routine(
            fill_ceiling,
            len(centres),
            np.array(mixture),
            np.array([years_ratio]),
            len(trust),
            np.array([bands.moneyness, bands.scale, bands.low, bands.trust]),
            len(next_bands.scale),
            np.array([next_bands.moneyness, next_bands.scale]),
            len(moneyness),
            table,
            trust,
        )
        return Ceiling(mixture, table[0], table[-1], years_ratio, Limits._make(table[:-1]), bands._replace(trust=trust))

    def confined(self, grid: ComponentGrid) -> ComponentGrid:
        """Very far out only the outermost components count, so none may be further out or wider than the next's."""
        reach = min(grid.reach, -self.mixture.centres[0], self.mixture.centres[-1])
        return grid._replace(reach=reach, end_width=min(grid.end_width, self.mixture.widths[-1]))

    def imposed_on(self, mixture: Mixture, log_prices: Floats) -> Mixture:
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
            contracted = mixture.raised(power)
            if not self.excess(contracted.log_price(self.moneyness)).any():
                return contracted
        money = np.zeros(1)
        (log_ratio,) = black_log_prices(money, money + self.bands.total_volatility) - self.mixture.log_price(money)
        return self.mixture.raised(min(math.exp(log_ratio), self.years_ratio**LEAST_RISE))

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
        cuts = (_OVERCUT * np.minimum(excess[places[is_in_tail], None], DEEPEST) * felt).max(axis=0)
        return mixture.reweighted(mixture.weights * np.exp(-cuts * is_light))

    def excess(self, log_prices: Floats) -> Floats:
        """Of log prices over it. Between its strikes, a least gap sags by about an eighth of its second difference."""
        gaps = np.minimum(self.log_prices - log_prices, 1.0)  # so that a steep rise far out is not taken for a sag
        is_least = (gaps[1:-1] <= gaps[:-2]) & (gaps[1:-1] <= gaps[2:])
        gaps[1:-1] -= is_least * (gaps[:-2] + gaps[2:] - 2 * gaps[1:-1]) / 6
        return np.where(np.isnan(gaps), 1.0, np.maximum(-gaps, 0.0))
