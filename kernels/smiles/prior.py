"""What an expiry's weights are taken to be before its quotes are fitted, and which departures from that are smooth.

Roughness is measured on the logarithms of the weights over those of the guess, so a tail counts as much as the peak.
"""

import math
from typing import NamedTuple

from gpupricer.kernels.matrices import Matrix
from gpupricer.kernels.smiles.lognormals import Components, Lognormal, log_price
from gpupricer.lanes import Real, Rows, any_lane, exp, filled, larger, log, real, smaller, span, summed, traced, where

# The guess at the density: its curvature at the centre, and the powers that its tails may fall by.
_PEAK, _USUAL_POWER = 1.2, 10.0
_HIGHEST_POWER, _LOWEST_POWER, _POWERS_TRIED = 20.0, 4.0, 8
_TELLING = 1.3  # total volatilities out, from where a price says something of the tail
# Costs of the log weights and of their differences, beside 1 for a price that is half a spread off the mid.
_LEVEL, _SECOND_DIFFERENCE, _THIRD_DIFFERENCE = 1e-4, 0.2, 12.0
# The first differences count only beyond the quotes, and in full this many components out: a tail keeps its power.
_FIRST_DIFFERENCE, _RAMP = 10.0, 5


class Wings(NamedTuple):
    """The total volatility at the money, and the outermost quote on each side that tells of the wings."""

    at_the_money: Real
    lowest: Real  # its moneyness
    highest: Real
    lowest_volatility: Real
    highest_volatility: Real


@traced
def guess_weights(mixture: Components, gaps: Rows, wings: Wings) -> None:
    """Fills them in like Student's distribution, with on each side the power that gives about the outermost price.

    `gaps` has the distance between the centres around each.
    """
    ends = (wings.lowest, wings.lowest_volatility), (wings.highest, wings.highest_volatility)
    quoted = [Lognormal(0.0, volatility).log_price(moneyness) for moneyness, volatility in ends]
    power = last_power = filled(wings.lowest, _HIGHEST_POWER)
    found, last_prices = tuple(power for _ in ends), tuple(power - math.inf for _ in ends)
    while any_lane(power > 0.99 * _LOWEST_POWER):
        _fill(mixture, gaps, wings, power, power)
        prices = tuple(larger(log_price(mixture, end[0]), last) for end, last in zip(ends, last_prices, strict=True))
        found = tuple(
            _towards(so_far, wanted, (last, last_power), (price, power))
            for so_far, wanted, last, price in zip(found, quoted, last_prices, prices, strict=True)
        )
        last_prices, last_power = prices, power
        power = power * (_LOWEST_POWER / _HIGHEST_POWER) ** (1 / (_POWERS_TRIED - 1))
    are_telling = [abs(moneyness) > _TELLING * wings.at_the_money for moneyness, _ in ends]
    _fill(mixture, gaps, wings, *(where(*each, _USUAL_POWER) for each in zip(are_telling, found, strict=True)))


def _towards(so_far: Real, wanted: Real, last: tuple[Real, Real], this: tuple[Real, Real]) -> Real:
    """One step of linear interpolation through points that come in order. Each is a log price and its power."""
    between = this[1] + (last[1] - this[1]) * (this[0] - wanted) / (this[0] - last[0])
    return where(wanted >= this[0], this[1], where(wanted > last[0], between, so_far))


@traced
def _fill(mixture: Components, gaps: Rows, wings: Wings, power_below: Real, power_above: Real) -> None:
    total = filled(power_below, 0.0)
    for place in span(0, mixture.size):
        centre = mixture.centres[place]
        power, score = where(centre < 0.0, power_below, power_above), centre / wings.at_the_money
        density = exp(-0.5 * power * log(1.0 + _PEAK * score * score / power))
        mixture.weights[place] = weight = gaps[place] * density / (1.0 + exp(centre))  # or the mean could lie in a tail
        total = total + summed(weight)
    for place in span(0, mixture.size):
        mixture.weights[place] = mixture.weights[place] / total


@traced
def fill_roughness(roughness: Matrix, centres: Rows, wings: Wings, factor: Real) -> None:
    """The matrix of the cost of ln(weights / guessed weights), times the factor."""
    size, below, above = roughness.rows, filled(factor, 0.0), filled(factor, 0.0)
    for entry in span(0, size * size):
        roughness.entries[entry] = 0.0
    for place in span(1, size):
        below = below + summed(where(centres[place] < smaller(wings.lowest, -wings.at_the_money), 1.0, 0.0))
    for first in range(size):
        above = above + where(centres[first] > larger(wings.highest, wings.at_the_money), 1.0, 0.0)
        ramp = smaller((larger(below - real(first), 0.0) + above) / _RAMP, 1.0)
        costs = _LEVEL, _FIRST_DIFFERENCE * ramp * ramp * ramp, _SECOND_DIFFERENCE, _THIRD_DIFFERENCE
        for order, cost in enumerate(costs):
            if first + order < size:
                stencil = [(-1) ** k * math.comb(order, k) for k in range(order + 1)]
                for row, mine in enumerate(stencil):
                    entries = roughness.row(first + row).after(first)
                    for column, theirs in enumerate(stencil):
                        entries[column] = entries[column] + factor * cost * (mine * theirs)
