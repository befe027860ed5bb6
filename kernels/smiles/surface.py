"""The distribution of the spot over its forward at any time, from those at the fitted expiries.

Between two expiries each quantile moves in a straight line, which carries the smile's shape over. A price is then the
least blend of the two expiries' prices, at strikes whose blend is its own. Before the first expiry the spot is raised
to a power, and after the last it takes a lognormal move. All three keep prices from falling with time, and the variance
at the money about linear in time.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from gpupricer.kernels.formulas.black import total_volatility_of
from gpupricer.kernels.smiles.lognormals import Components, log_density, log_mean_of, log_price, log_tail, side_of
from gpupricer.lanes import (
    Index,
    Real,
    Rows,
    any_lane,
    clamped,
    exp,
    filled,
    highest,
    larger,
    log,
    plain,
    real,
    slope_of,
    smaller,
    span,
    sqrt,
    summed,
    traced,
    variables,
    where,
)
from gpupricer.lanes.kernel import Routine

WIDEST = 14.0  # at this total volatility a price is all but its upper bound
_MOST_TRIALS, _LAST_STEP = 100, 1e-9  # in matching two quantiles. Newton's next step would be about its square.


class _Mixtures(NamedTuple):
    size: Index
    expiries: Rows
    at_the_money: Rows  # their total volatilities
    starts: Rows  # of each mixture's table among them all, and then their end
    tables: Rows

    def mixture(self, place: Index) -> Components:
        start, end = self.starts[place], self.starts[place + 1]
        return Components.of(self.tables.after(highest(start)), highest((end - start) / 3.0))


class _Blend(NamedTuple):
    """Of two mixtures, at one strike."""

    earlier: Components
    later: Components
    share: Real  # of the later
    moneyness: Real

    def strikes(self, gap: Real) -> tuple[Real, Real]:
        """The moneyness in each mixture, if the later one's is higher by `gap`."""
        first = self.moneyness - log(1.0 - self.share + self.share * exp(gap))
        return first, first + gap

    def log_mean(self, first: Real, second: Real) -> Real:
        return _log_sum(log(1.0 - self.share) + first, log(self.share) + second)


def _log_sum(first: Real, second: Real) -> Real:
    return larger(first, second) + log(1.0 + exp(-abs(first - second)))


@traced
def _matched(blend: _Blend) -> tuple[Real, Real]:
    """The two strikes with the same probability of being passed, by Newton's method within a bracket."""
    side, longest = side_of(blend.moneyness), abs(blend.moneyness) + blend.later.widths[0]
    gap, step, low, high = (filled(side, each) for each in (0.0, math.inf, -math.inf, math.inf))
    trials = 0
    while any_lane(abs(step) > _LAST_STEP) & (trials < _MOST_TRIALS):
        first, second = blend.strikes(variables(gap)[0])
        mismatch = side * (log_tail(blend.earlier, first, side) - log_tail(blend.later, second, side))
        low, high = where(mismatch < 0.0, (gap, high), (low, gap))
        proposal = gap + clamped(-plain(mismatch) / slope_of(mismatch), -longest, longest)
        # Where the tails bend sharply, Newton's steps can leap from end to end of the bracket.
        is_slow = (high - low < math.inf) & (abs(proposal - gap) > 0.5 * abs(step))
        step = where((proposal < low) | (proposal > high) | is_slow, 0.5 * (low + high), proposal) - gap
        gap, trials = gap + step, trials + 1
    return blend.strikes(gap)


def _blended_log_price(blend: _Blend) -> Real:
    """Near the money, one of the two strikes may lie on the other side of it."""
    side, found = side_of(blend.moneyness), []
    for mixture, moneyness in zip((blend.earlier, blend.later), _matched(blend), strict=True):
        intrinsic = larger(side * (1.0 - exp(moneyness)), 0.0)
        found.append(_log_sum(log_price(mixture, moneyness), log(intrinsic)))
    return blend.log_mean(*found)


def _blended_log_density(blend: _Blend) -> Real:
    first, second = _matched(blend)
    return -blend.log_mean(-log_density(blend.earlier, first), -log_density(blend.later, second))


@traced
def _at(
    surface: _Mixtures,
    moneyness: Real,
    time: Real,
    of_one: Callable[[Components, Real], Real],
    of_blend: Callable[[_Blend], Real],
) -> Real:
    passed = found = filled(time, 0.0)
    for each in span(0, surface.size):
        passed = passed + summed(where(surface.expiries[each] <= time, 1.0, 0.0))
    place = highest(larger(passed - 1.0, 0.0))
    mixture, start, first = surface.mixture(place), surface.expiries[place], surface.at_the_money[place]
    if any_lane((time > start) & (passed < real(surface.size))):
        elapsed, second = (time - start) / (surface.expiries[place + 1] - start), surface.at_the_money[place + 1]
        between = sqrt((1.0 - elapsed) * first * first + elapsed * second * second)
        share = clamped(elapsed * (first + second) / (first + between), 1e-16, 1 - 1e-16)
        found = of_blend(_Blend(mixture, surface.mixture(place + 1), share, moneyness))
    else:
        raised = mixture._replace(power=sqrt(smaller(time / start, 1.0)))
        added_variance = clamped(first * first * (time / start - 1.0), 0.0, WIDEST**2)
        found = of_one(raised._replace(log_mean=log_mean_of(raised), added_variance=added_variance), moneyness)
    return found


@traced
def _total_volatilities(size: Index, columns: Rows, tables: Rows, count: Index, points: Rows, found: Rows) -> None:
    """`columns` has the fields of a `_Mixtures` in turn, and `points` has each moneyness and then each time."""
    surface = _Mixtures(size, columns, columns.after(size), columns.after(2 * size), tables)
    for point in range(count):
        found[point] = _at(surface, points[point], points[count + point], log_price, _blended_log_price)
    _invert_black(count, points, found)


@traced
def _invert_black(count: Index, moneyness: Rows, log_prices: Rows) -> None:
    """Puts total volatilities in the place of the log prices."""
    for point in span(0, count):
        log_prices[point] = total_volatility_of(moneyness[point], log_prices[point])


@traced
def _log_densities(size: Index, columns: Rows, tables: Rows, count: Index, points: Rows, found: Rows) -> None:
    surface = _Mixtures(size, columns, columns.after(size), columns.after(2 * size), tables)
    for point in range(count):
        found[point] = _at(surface, points[point], points[count + point], log_density, _blended_log_density)


total_volatilities = Routine("total_volatilities", _total_volatilities)
invert_black = Routine("invert_black", _invert_black)
log_densities = Routine("log_densities", _log_densities)
