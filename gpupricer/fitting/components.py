"""Where the components of an expiry's mixture lie, and which weights for them count as smooth.

The centres are 2·v·sinh(z) at steps of z, where v is the total volatility at the money: close together near the
forward, and far apart in the tails. Each component is as wide as the gap to the next, so that the density has no
ripples. Roughness is measured on the logarithms of the weights, so that a tail counts as much as the peak.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.fitting.bands import Bands
from gpupricer.market.mixture import Mixture, black_log_prices

_STEP = 0.125  # of z
_REACH, _BEYOND_QUOTES = 10.0, 1.7  # of the centres: in total volatilities, and over the furthest strike with a bid
_SAMPLES = 16  # to a step, of the components' number per unit of z
_FADE = 0.3  # in z: over this distance a denser stretch blends into its surroundings

# The guess at the density: its curvature at the centre, and the powers that its tails may fall by.
_PEAK, _POWERS, _USUAL_POWER = 1.2, np.geomspace(20, 4, 8), 10.0
_TELLING = 1.3  # total volatilities out, from where a price says something of the tail

# Costs of the log weights' differences, beside 1 for a price that is half a spread off the mid.
_SECOND_DIFFERENCE, _THIRD_DIFFERENCE, _LEVEL = 0.2, 12.0, 1e-4
# The first differences count only beyond the quotes, and in full this many components out: a tail keeps its power.
_FIRST_DIFFERENCE, _RAMP = 10.0, 5


class ComponentGrid(NamedTuple):
    total_volatility: float
    reach: float  # of the outermost centres
    end_width: float  # of the outermost components
    dense: tuple[Floats, ...] = ()  # around each of these sets of moneyness, there are twice as many components

    def denser_around(self, moneyness: Floats) -> "ComponentGrid":
        return self._replace(dense=(*self.dense, moneyness))

    def components(self) -> tuple[Floats, Floats]:
        """Their centres and their widths."""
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
        reach = max(
            reach, min(_REACH * volatility, 4 + 4 * volatility), _BEYOND_QUOTES * np.abs(bands.ends.moneyness).max()
        )
        end_width = max(end_width, _STEP * math.hypot(reach, 2 * volatility))
        grids.append(ComponentGrid(volatility, reach, end_width))
    return grids


def first_guess(bands: Bands, grid: ComponentGrid) -> Mixture:
    """Like Student's distribution, with on each side the power that gives about the price of the furthest bid."""
    centres, gaps = grid.components()
    widths = np.minimum(gaps, grid.end_width)
    widths[[0, -1]] = grid.end_width

    def weights_for(powers: Floats) -> Floats:
        density = (1 + _PEAK * (centres / grid.total_volatility) ** 2 / powers) ** (-0.5 * powers)
        weights = gaps * density / (1 + np.exp(centres))  # or the mean could lie in a tail
        return np.asarray(weights / weights.sum(axis=-1, keepdims=True))

    candidates = Mixture(weights_for(_POWERS[:, None])[:, None], centres, widths)
    ends = bands.ends
    quoted = black_log_prices(ends.moneyness, ends.middle)
    log_prices = np.maximum.accumulate(candidates.log_price(ends.moneyness)).T
    powers = np.array([np.interp(*each, _POWERS) for each in zip(quoted, log_prices, strict=True)])
    powers = np.where(np.abs(ends.moneyness) > _TELLING * grid.total_volatility, powers, _USUAL_POWER)
    return Mixture(weights_for(np.where(centres < 0, *powers)), centres, widths)


def roughness_of(centres: Floats, bands: Bands) -> Floats:
    """The matrix of the cost of ln(weights / guessed weights)."""
    first_differences, everywhere = _differences(len(centres))
    (lowest, highest), volatility = bands.ends.moneyness, bands.total_volatility
    below = np.cumsum((centres[1:] < min(lowest, -volatility))[::-1])[::-1]
    above = np.cumsum(centres[:-1] > max(highest, volatility))
    costs = _FIRST_DIFFERENCE * np.minimum((below + above) / _RAMP, 1.0) ** 3
    return np.asarray(everywhere + (first_differences.T * costs) @ first_differences)


@cache
def _differences(count: int) -> tuple[Floats, Floats]:
    """The matrix that takes first differences, and that of the cost of the others."""
    first, second, third = (np.diff(np.eye(count), order, axis=0) for order in (1, 2, 3))
    return first, _SECOND_DIFFERENCE * second.T @ second + _THIRD_DIFFERENCE * third.T @ third + _LEVEL * np.eye(count)
