"""What the prices of a mixture cost, against one expiry's bands and against the limits that other expiries set.

A band adds a slight pull of its price to the mid, and a steep hinge penalty on a price outside it. A miss is measured
in the band's own scale, which is about half its spread. A limit adds the square of any excess over it. All costs are
beside 1 for the square of a price that is one scale off the mid.
"""

from typing import NamedTuple

from gpupricer.kernels.smiles.hinges import Hinge
from gpupricer.lanes import Real, larger, log, smaller, where

_OUTSIDE = 300.0  # the hinge's slope: the cost of each scale
_MARGIN = 0.04  # scales inside a band, from where its hinge starts
_BELOW_ASK = 1.3  # scales: without a bid, a price is drawn down to here, and never up
_STRONGEST_PULL = 2.0  # scales off the mid, beyond which the pull grows no more (Huber's cost)
_DEAREST = 3e3  # scales: a dearer price counts for less, or the roughness would be lost to rounding
_NO_LIMIT = 1e9  # scales
_FLOOR_SHARE, _STIFFEST_FLOOR = 0.3, 30.0  # of a ceiling's stiffness, and at most
_FARTHEST = 1.0  # that one step is asked to move a log price, for the sake of a limit


def belief(miss: Real) -> Real:
    """Geman and McClure's weight: a quote that is missed by much more than 1 no longer pulls at all."""
    excess = where(miss < 0.0, 0.0, miss)
    root = 1.0 / (1.0 + excess * excess)
    return root * root


class Band(NamedTuple):
    """Its prices are in its own scale."""

    low: Real
    high: Real
    scale: Real

    @staticmethod
    def of(low: Real, high: Real, scale: Real) -> "Band":
        return Band(where(low > 0.0, low / scale, -_NO_LIMIT), smaller(high / scale, _NO_LIMIT), scale)

    def miss(self, price: Real) -> Real:
        """Negative inside."""
        return larger(self.low - price, price - self.high)

    def excesses(self, price: Real) -> tuple[Real, Real]:
        """What the hinges penalise: that below the band, and that above."""
        margin = smaller(0.25 * (self.high - larger(self.low, 0.0)), _MARGIN)
        return self.low - price + margin, price - self.high + margin

    def derivatives(
        self, price: Real, trust: Real, hinges: tuple[Hinge, Hinge], barrier: Real, has_hinges: Real
    ) -> tuple[Real, Real]:
        """The slope and the curvature of its cost, in a price that is not scaled. `has_hinges` is 0 or 1."""
        has_middle = (self.low > 0.0) & (self.high < _NO_LIMIT)
        middle = where(has_middle, 0.5 * (self.low + self.high), larger(self.high - _BELOW_ASK, 0.2 * self.high))
        off_middle = price - middle
        pull = where(has_middle | (off_middle > 0.0), 1.0 / larger(abs(off_middle) / _STRONGEST_PULL, 1.0), 0.0)
        (below, above), steepness = hinges, _OUTSIDE * has_hinges
        slope = pull * off_middle + steepness * (above.slope(barrier) - below.slope(barrier))
        curvature = pull + steepness * (below.curvature + above.curvature)
        worth = _DEAREST / larger(self.low, _DEAREST)
        per_price = trust * worth * worth / self.scale
        return per_price * slope, per_price * curvature / self.scale


class Limit(NamedTuple):
    """The fields are those of fitting/order.py's `Limits`. Its prices are in a scale of its strike's own."""

    log_price: Real
    unit: Real
    leeway: Real

    def log_excess(self, price: Real) -> Real:
        """Over a ceiling, or under a floor."""
        return where(self.unit > 0.0, 1.0, -1.0) * (log(price) - self.log_price)

    def linearised(self, price: Real, stiffness: Real) -> tuple[Real, Real, Real]:
        """Its excess in units, the slope of that in the price, and the cost of its square."""
        log_excess = smaller(self.log_excess(price), _FARTHEST)
        excess = log_excess / abs(self.unit)
        floor_trust = belief(log_excess / self.leeway) / larger(excess, 1.0)
        of_floor = smaller(_FLOOR_SHARE * stiffness, _STIFFEST_FLOOR) * floor_trust
        return excess, 1.0 / (price * self.unit), where(self.unit > 0.0, stiffness, of_floor)
