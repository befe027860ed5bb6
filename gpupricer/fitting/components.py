"""Where the components of an expiry's mixture lie.

The centres are 2·v·sinh(z) at steps of z, where v is the total volatility at the money: close together near the
forward, and far apart in the tails. Each component is as wide as the gap to the next, so that the density has no
ripples.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.fitting.bands import Bands

_STEP = 0.125  # of z
_REACH, _BEYOND_QUOTES = 10.0, 1.7  # of the centres: in total volatilities, and over the furthest strike with a bid
_SAMPLES = 16  # to a step, of the components' number per unit of z
_FADE = 0.3  # in z: over this distance a denser stretch blends into its surroundings


class ComponentGrid(NamedTuple):
    total_volatility: float
    reach: float  # of the outermost centres
    end_width: float  # of the outermost components
    dense: tuple[Floats, ...] = ()  # around each of these sets of moneyness, there are twice as many components

    def denser_around(self, moneyness: Floats) -> "ComponentGrid":
        return self._replace(dense=(*self.dense, moneyness))

    def components(self) -> Floats:
        """Rows of their centres, of their widths, and of the gaps around them."""
        centres, gaps = self._centres_and_gaps()
        table = np.array([centres, np.minimum(gaps, self.end_width), gaps])
        table[1, 0] = table[1, -1] = self.end_width
        return table

    def _centres_and_gaps(self) -> tuple[Floats, Floats]:
        unit = 2 * self.total_volatility
        end = math.asinh(self.reach / unit)
        steps = 2 * math.ceil(end / _STEP)
        if not self.dense:
            places = np.arange(steps + 1) * (2 * end / steps) - end
            return unit * np.sinh(places), unit * np.cosh(places) * _STEP
        samples = np.linspace(-end, end, _SAMPLES * steps + 1)
        crowding = np.ones(len(samples))
        for moneyness in self.dense:
            distance = np.abs(samples[:, None] - np.arcsinh(moneyness / unit)).min(axis=1)
            crowding *= 1 + np.exp(-0.5 * (distance * np.sqrt(crowding) / _FADE) ** 2)
        counts = np.append(0.0, np.cumsum(crowding[1:] + crowding[:-1])) / (2 * _SAMPLES)
        places = np.interp(np.linspace(0, counts[-1], round(counts[-1]) + 1), counts, samples)
        widths = unit * np.cosh(places) * _STEP / np.interp(places, samples, crowding)
        return unit * np.sinh(places), widths


def grids_for(expiries: Sequence[Bands]) -> list[ComponentGrid]:
    """None reaches less far than the one before, or ends in a narrower component: so the far tails stay in order."""
    grids, reach, end_width = [], 0.0, 0.0
    for bands in expiries:
        volatility = bands.total_volatility
        furthest = max(map(abs, bands.ends))
        reach = max(reach, min(_REACH * volatility, 4 + 4 * volatility), _BEYOND_QUOTES * furthest)
        end_width = max(end_width, _STEP * math.hypot(reach, 2 * volatility))
        grids.append(ComponentGrid(volatility, reach, end_width))
    return grids
