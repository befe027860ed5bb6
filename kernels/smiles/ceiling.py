"""The limits that the next expiry's mixture sets on the prices of the one before. fitting/order.py has the scheme."""

import math

from gpupricer.kernels.matrices import columns_of
from gpupricer.kernels.smiles.costs import belief
from gpupricer.kernels.smiles.lognormals import Components, log_price
from gpupricer.lanes import (
    Index,
    Real,
    Rows,
    any_lane,
    clamped,
    exp,
    filled,
    floor,
    greatest,
    larger,
    log,
    real,
    smaller,
    span,
    traced,
    where,
)
from gpupricer.lanes.kernel import Routine

LEAST_RISE = 0.03  # of a log price, for each unit of log time; at the money ½ is usual
DEEPEST = 20.0  # a log price rises more the further it is below its peak, up to this depth
SMALLEST_UNIT, _LARGEST_UNIT = 1e-4, 0.3  # a unit is the quotes' scale as a share of the price, within these
_GAP_IN_SCALES = 0.15  # the most that a price is kept under its ceiling
_ROUGHLY = 1.01  # allows for the error of a ceiling between its strikes


@traced
def _fill_ceiling(
    size: Index,
    mixture: Rows,
    numbers: Rows,
    band_count: Index,
    bands: Rows,
    next_count: Index,
    next_bands: Rows,
    count: Index,
    table: Rows,
    trust: Rows,
) -> None:
    """Each limit is a little under the ceiling, but never by much of a spread: before a jump, prices hardly rise.

    Args:
        mixture: the next expiry's. `numbers` has the ratio of this expiry to that.
        bands: this expiry's moneyness, scale, low and trust in turn. `next_bands` has the first two of the next's.
        table: the moneyness of `count` limits. It gets their other fields, and then the ceiling's own log prices.
        trust: gets that of each band, of which a bid far above the ceiling has none.
    """
    later, (strikes, scales, lows, own_trust) = Components.of(mixture, size), columns_of(bands, band_count, 4)
    moneyness, limits, units, leeways, log_prices = columns_of(table, count, 5)
    peak, rise = filled(numbers[0], -math.inf), LEAST_RISE * smaller(-log(numbers[0]), 1.0)
    for place in range(count):
        log_prices[place] = log_price(later, moneyness[place])
    for place in span(0, count):
        peak = larger(peak, greatest(log_prices[place]))
    for place in span(0, count):
        at, ceiling = moneyness[place], log_prices[place]
        own_scale = log(_interpolated(band_count, strikes, scales, at)) - ceiling
        next_scale = log(_interpolated(next_count, next_bands, next_bands.after(next_count), at)) - ceiling
        widest = _GAP_IN_SCALES * exp(smaller(smaller(own_scale, next_scale), DEEPEST))
        gap = smaller(rise * (1.0 + smaller(peak - ceiling, DEEPEST)), widest)
        limits[place], leeways[place] = ceiling - gap, 0.5 * gap
        units[place] = exp(clamped(own_scale, math.log(SMALLEST_UNIT), math.log(_LARGEST_UNIT)))
    for place in span(0, band_count):
        ceiling = exp(_interpolated(count, moneyness, log_prices, strikes[place]))
        trust[place] = own_trust[place] * belief((lows[place] - _ROUGHLY * ceiling) / scales[place])


@traced
def _interpolated(count: Index, places: Rows, values: Rows, at: Real) -> Real:
    """Linearly, and level beyond the ends. The places are in order."""
    low, high = filled(at, 0.0), filled(at, 0.0) + real(count - 1)
    while any_lane(high - low > 1.0):
        middle = floor(0.5 * (low + high))
        low, high = where(
            high - low > 1.0, where(places.after(middle)[0] <= at, (middle, high), (low, middle)), (low, high)
        )
    left, below = places.after(low)[0], values.after(low)[0]
    return below + clamped((at - left) / (places.after(high)[0] - left), 0.0, 1.0) * (values.after(high)[0] - below)


fill_ceiling = Routine("fill_ceiling", _fill_ceiling)
