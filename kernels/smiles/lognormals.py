"""The prices, the tails and the density of a mixture of lognormals.

Each is a sum over the components. The terms are scaled by the largest, so that even the furthest strike has a price
that does not underflow, and with it a volatility. `near` and `far` are those of formulas/black.py.
"""

import math
from typing import NamedTuple

from gpupricer.lanes import (
    Index,
    Real,
    Rows,
    density,
    exp,
    filled,
    larger,
    log,
    mills_ratio,
    plain,
    scaled_cdf,
    smaller,
    smallest,
    span,
    sqrt,
    summed,
    traced,
    where,
)
from gpupricer.lanes.kernel import Routine

_NEGLIGIBLE = math.exp(-60.0)  # of the largest component's density, even beside the range of the weights
_CENTRAL = 1e-12  # a centre this near to 0 is on neither side, whatever its rounding
_LEAST_TIME_VALUE = 1e-100  # over vega, where rounding leaves none


class Lognormal(NamedTuple):
    centre: Real  # the logarithm of its mean
    width: Real  # its total volatility

    def raised(self, power: Real) -> "Lognormal":
        """The distribution of that power of the spot."""
        width = power * self.width
        return Lognormal(power * (self.centre - 0.5 * self.width * self.width) + 0.5 * width * width, width)

    def score(self, moneyness: Real) -> Real:
        """How many standard deviations the strike lies above the median."""
        return (moneyness - self.centre) / self.width + 0.5 * self.width

    def depth(self, moneyness: Real) -> Real:
        """How far the option is out of the money, in this component's standard deviations."""
        return (moneyness - self.centre) * side_of(moneyness) / self.width

    def log_price(self, moneyness: Real) -> Real:
        log_scale = _log_scale_at(self.near(moneyness))
        return moneyness + log_scale + log(self.scaled_price(moneyness, log_scale))

    def near(self, moneyness: Real) -> Real:
        """It is negative in the money too."""
        return self.depth(moneyness) - 0.5 * self.width

    def scaled_price(self, moneyness: Real, log_scale: Real) -> Real:
        """Over the strike times exp(log_scale). That has to be 0 if any component's `near` is negative."""
        depth, mean = self.depth(moneyness), exp(self.centre - moneyness)
        near, far = abs(depth) - 0.5 * self.width, abs(depth) + 0.5 * self.width
        vega = density(near, -log_scale)
        near_ratio, far_ratio = mills_ratio(abs(near)), mills_ratio(far)
        share = where(
            near < 0.0, 1.0 - vega * (near_ratio + far_ratio), vega * larger(near_ratio - far_ratio, _LEAST_TIME_VALUE)
        )
        time_value = where(vega > _NEGLIGIBLE, share * smaller(mean, 1.0), 0.0)
        return time_value + where(depth < 0.0, abs(mean - 1.0), 0.0)


class Components(NamedTuple):
    """Of a mixture, which may be raised to a power and then take one more lognormal move."""

    size: Index
    weights: Rows
    centres: Rows
    widths: Rows
    power: Real | None = None
    log_mean: Real = 0.0  # which the power gave it, and which is taken off again
    added_variance: Real = 0.0

    @staticmethod
    def of(table: Rows, size: Index) -> "Components":
        """The table has the weights, then the centres, and then the widths."""
        return Components(size, table, table.after(size), table.after(2 * size))

    def at(self, place: Index) -> Lognormal:
        own = Lognormal(self.centres[place], self.widths[place])
        if self.power is None:
            return own
        centre, width = own.raised(self.power)
        return Lognormal(centre - self.log_mean, sqrt(width * width + self.added_variance))


def side_of(moneyness: Real) -> Real:
    """1 where the option that is out of the money is a call, and -1 where it is a put."""
    return where(moneyness < 0.0, -1.0, 1.0)


@traced
def log_mean_of(mixture: Components) -> Real:
    mean = filled(mixture.weights[0], 0.0)
    for place in span(0, mixture.size):
        mean = mean + summed(mixture.weights[place] * exp(mixture.at(place).centre))
    return log(mean)


@traced
def _log_scale(mixture: Components, moneyness: Real) -> Real:
    """About the logarithm of the dearest component's price over the strike, and at most 0."""
    nearest = filled(moneyness, math.inf)
    for place in span(0, mixture.size):
        nearest = smaller(nearest, smallest(mixture.at(place).near(moneyness)))
    return _log_scale_at(nearest)


def _log_scale_at(near: Real) -> Real:
    return -0.5 * larger(near, 0.0) * larger(near, 0.0)


@traced
def log_price(mixture: Components, moneyness: Real) -> Real:
    log_scale, total = _log_scale(mixture, moneyness), filled(moneyness, 0.0)
    for place in span(0, mixture.size):
        total = total + summed(mixture.weights[place] * mixture.at(place).scaled_price(moneyness, log_scale))
    return moneyness + log_scale + log(total)


@traced
def log_tail(mixture: Components, moneyness: Real, side: Real) -> Real:
    """Of the probability to end above the strike, or below it where `side` is -1. The moneyness may have slopes."""
    least = filled(side, math.inf)
    for place in span(0, mixture.size):
        least = smaller(least, smallest(side * mixture.at(place).score(plain(moneyness))))
    least = larger(least, 0.0)
    log_scale, total = -0.5 * least * least, filled(moneyness, 0.0)
    for place in span(0, mixture.size):
        score = side * mixture.at(place).score(moneyness)
        total = total + summed(mixture.weights[place] * scaled_cdf(-score, density(score, -log_scale), 1.0))
    return log_scale + log(total)


@traced
def log_density(mixture: Components, moneyness: Real) -> Real:
    """Per unit of K/F, and not of its logarithm."""
    least = filled(moneyness, math.inf)
    for place in span(0, mixture.size):
        least = smaller(least, smallest(abs(mixture.at(place).score(moneyness))))
    log_scale, total = -0.5 * least * least, filled(moneyness, 0.0)
    for place in span(0, mixture.size):
        component = mixture.at(place)
        height = density(component.score(moneyness), -log_scale) / component.width
        total = total + summed(mixture.weights[place] * height)
    return log_scale + log(total) - moneyness


@traced
def fill_prices(mixture: Components, moneyness: Real, prices: Rows) -> Real:
    """With each component's, in a scale of which it gives the logarithm."""
    log_scale = _log_scale(mixture, moneyness)
    for place in span(0, mixture.size):
        prices[place] = mixture.at(place).scaled_price(moneyness, log_scale)
    return moneyness + log_scale


@traced
def rebalance(mixture: Components) -> None:
    """Gives it a mass and a mean of 1, by scaling the weights above the forward against those below."""
    above = below = mass = filled(mixture.weights[0], 0.0)
    for place in span(0, mixture.size):
        excess = mixture.weights[place] * (exp(mixture.centres[place]) - 1.0)
        above, below = above + summed(larger(excess, 0.0)), below + summed(larger(-excess, 0.0))
    factor = sqrt(below / above)
    for place in span(0, mixture.size):
        centre = mixture.centres[place]
        weight = mixture.weights[place] * where(centre > _CENTRAL, factor, where(centre < -_CENTRAL, 1.0 / factor, 1.0))
        mixture.weights[place], mass = weight, mass + summed(weight)
    for place in span(0, mixture.size):
        mixture.weights[place] = mixture.weights[place] / mass


@traced
def _price_components(size: Index, table: Rows, strikes: Index, moneyness: Rows, log_scales: Rows, found: Rows) -> None:
    """For each strike, the logarithm of a scale, and a row with each component's price in that scale."""
    for strike in range(strikes):
        log_scales[strike] = fill_prices(Components.of(table, size), moneyness[strike], found.after(strike * size))


def _rebalance_table(size: Index, table: Rows) -> None:
    rebalance(Components.of(table, size))


price_components = Routine("price_components", _price_components)
rebalance_table = Routine("rebalance_table", _rebalance_table)
