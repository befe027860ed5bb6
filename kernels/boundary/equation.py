"""The integral equation, for puts with a strike and an expiry of 1. A call is priced as its symmetric put.

Exercising after a wait t earns r - qS a year wherever S is below the boundary B. So with d± for the ratio S / B(t),

    V(S) = European value + ∫ [r·exp(-rt)·N(-d₋) - qS·exp(-qt)·N(-d₊)] dt.

The European value has the same form, with t = 1, the strike for B, and weights of 1; so it is just the last point.
Asking that V(B) = 1 - B, or that V'(B) = -1, gives B = cash / shares as below, which is iterated at each node.
"""

from collections.abc import Callable
from typing import NamedTuple

from gpupricer.kernels.boundary.rules import Point, Quadrature, Rule
from gpupricer.kernels.formulas.exercise import as_puts
from gpupricer.kernels.terms.contract import AnyContracts
from gpupricer.lanes import (
    Index,
    Real,
    Rows,
    any_lane,
    chance,
    clamped,
    density,
    exp,
    filled,
    greatest,
    larger,
    log,
    plain,
    scratch,
    span,
    sqrt,
    summed,
    traced,
    value_of,
    where,
)

FURTHEST_LOG_SPOT = 200.0
# Over a put's life. Its integrals lose a factor of exp(-yield) to cancellation, so below this they are mostly rounding.
LEAST_YIELD = -10.0
_TINY = 1e-100


class Put(NamedTuple):
    """Its boundary starts at `limit` just before expiry. A first guess at its depth is slope·√τ / (1 + slowing·√τ)."""

    log_spot: Real
    deviation: Real
    rate: Real
    dividend_yield: Real
    log_limit: Real
    guess_slope: Real
    guess_slowing: Real

    @staticmethod
    def of(contracts: AnyContracts) -> "Put":
        spot, strike, rate, dividend_yield = as_puts(contracts)
        log_spot = clamped(log(spot / strike), -FURTHEST_LOG_SPOT, FURTHEST_LOG_SPOT)
        return Put.guessed(log_spot, contracts.deviation, rate * contracts.expiry, dividend_yield * contracts.expiry)

    @staticmethod
    def guessed(log_spot: Real, deviation: Real, rate: Real, dividend_yield: Real) -> "Put":
        """The guess's constants are fitted to converged boundaries."""
        log_limit = log(where(rate < dividend_yield, larger(rate / dividend_yield, _TINY), 1.0), rough=True)
        carry, variance = rate - dividend_yield, deviation * deviation
        # Near expiry the boundary leaves the strike like σ√(τ·ln(1/τ)), and a limit far below the strike like σ√τ.
        earning = larger(carry, 0.0) + 0.12 * rate * deviation + _TINY
        nearness = deviation / (deviation - 0.64 * log_limit)
        from_strike = sqrt(3.8 + 1.8 * log(1.0 + 0.3 * deviation / earning, rough=True))
        slope = deviation * (0.47 + (from_strike - 0.47) * (nearness * nearness))
        # It slows as it nears the perpetual boundary. The floor on the rate keeps that finite.
        drift, twice_rate = carry - 0.5 * variance, 2.0 * larger(rate, -1e-3 * dividend_yield) + _TINY
        perpetual = log_limit + log(
            1.0 + (sqrt(drift * drift + twice_rate * variance) - drift) / twice_rate, rough=True
        )
        slowing = 0.15 + 0.6 * slope / larger(perpetual, 1e-12)
        return Put(log_spot, deviation, rate, dividend_yield, log_limit, slope, slowing)


class Space(NamedTuple):
    """Scratch rows. Each stage of a sweep has a short loop of its own, so that a processor can overlap its turns."""

    depths: Rows  # ln(limit / boundary) at each node, in deviations
    squares: Rows
    ratios: Rows
    pluses: Rows  # d₊, at each point
    cash_densities: Rows
    share_densities: Rows
    cash_discounts: Rows  # without slopes
    share_discounts: Rows

    @staticmethod
    def of(nodes: int, points: int, model: Real) -> "Space":
        counts = nodes, nodes, nodes, points, points, points
        return Space(*(scratch(count, model) for count in counts), *(scratch(points, plain(model)) for _ in range(2)))


class Boundary(NamedTuple):
    log_today: Real
    change: Real  # of its logarithm in the last sweep, at the node where that was largest


class Held(NamedTuple):
    """A put that is not exercised now. The value has all the slopes, and its slope in the spot has the inner ones."""

    value: Real
    slope: Real  # S·dV/dS
    curvature: Real  # S²·d²V/dS²
    twist: Real  # S times the slope of that


@traced
def solve(rule: Rule, put: Put, space: Space) -> Boundary:
    """Leaves the squared depths in `space`."""
    points, inverse = rule.at_nodes.points, 1.0 / put.deviation
    for node in span(0, rule.nodes):
        own_expiry = rule.point(rule.at_nodes, node * points + (points - 1))
        space.depths[node] = depth = put.guess_slope * inverse / (own_expiry.inverse_root + put.guess_slowing)
        space.squares[node] = depth * depth
    if rule.sweeps > 0:
        _discount(rule, put.dividend_yield, space.share_discounts)
    if rule.smooth_pasting == 0:
        _discount(rule, put.rate, space.cash_discounts)
    change = filled(put.log_spot, 0.0)
    for _ in range(rule.sweeps):
        for node in range(rule.nodes):
            _measure(rule, rule.at_nodes, node * points, put, -space.depths[node], space)
        _weigh(rule, rule.at_nodes, rule.nodes * points, put, 0.0, space)
        if rule.smooth_pasting > 0:
            _cash_over_shares(rule, put, space, smooth_pasting=True)
        else:
            _cash_over_shares(rule, put, space, smooth_pasting=False)
        change = filled(put.log_spot, 0.0)
        for node in span(0, rule.nodes):
            depth = larger(put.log_limit - log(clamped(space.ratios[node], _TINY, 2.0), rough=True), 0.0) * inverse
            change = larger(change, greatest(abs(plain(depth) - plain(space.depths[node]))))
            space.depths[node], space.squares[node] = depth, depth * depth
    return Boundary(put.log_limit - space.depths[rule.nodes - 1] * put.deviation, change * plain(put.deviation))


@traced
def _discount(rule: Rule, flow: Real, discounts: Rows) -> None:
    for index in span(0, rule.nodes * rule.at_nodes.points):
        discounts[index] = exp(-rule.point(rule.at_nodes, index).time * plain(flow), rough=True)


@traced
def _measure(rule: Rule, integral: Quadrature, first: Index, put: Put, height: Real, space: Space) -> None:
    """d₊ at the points of one integral, for a spot this many deviations above the limit."""
    inverse, last = 1.0 / put.deviation, first + integral.points - 1
    drift = (put.rate - put.dividend_yield) * inverse + 0.5 * put.deviation
    for index in span(first, last):
        square = rule.interpolation(integral, index, 0) * space.squares[0]
        for node in range(1, rule.nodes):
            square = square + rule.interpolation(integral, index, node) * space.squares[node]
        point = rule.point(integral, index)
        space.pluses[index] = (height + sqrt(larger(square, 0.0))) * point.inverse_root + drift * point.root
    point = rule.point(integral, last)
    space.pluses[last] = (height + put.log_limit * inverse) * point.inverse_root + drift * point.root


@traced
def _weigh(rule: Rule, integral: Quadrature, count: Index, put: Put, log_stock: Real, space: Space) -> None:
    """The discounted densities at d₋ and d₊."""
    for index in span(0, count):
        point, plus = rule.point(integral, index), space.pluses[index]
        space.cash_densities[index] = density(plus - put.deviation * point.root, point.time * -put.rate, rough=True)
        space.share_densities[index] = density(plus, log_stock + point.time * -put.dividend_yield, rough=True)


@traced
def _cash_over_shares(rule: Rule, put: Put, space: Space, smooth_pasting: bool) -> None:
    """At each node. For smooth pasting, both are scaled by the deviation."""

    def terms(index: Index) -> tuple[Real, Real, Real]:
        point, plus = rule.point(rule.at_nodes, index), space.pluses[index]
        cash, shares = space.cash_densities[index], space.share_densities[index]
        given = chance(plus, shares, space.share_discounts[index], point.time * -put.dividend_yield, rough=True)
        if smooth_pasting:
            return (
                cash * (point.weight * point.inverse_root),
                given * point.weight,
                shares * (point.weight * point.inverse_root),
            )
        paid = chance(
            plus - put.deviation * point.root, cash, space.cash_discounts[index], point.time * -put.rate, rough=True
        )
        return paid * point.weight, given * point.weight, 0.0

    for node in range(rule.nodes):
        cash = shares = flux = filled(put.deviation, 0.0)
        last = (node + 1) * rule.at_nodes.points - 1
        for index in span(node * rule.at_nodes.points, last):
            paid, given, crossing = terms(index)
            cash, shares, flux = cash + summed(paid), shares + summed(given), flux + summed(crossing)
        paid, given, crossing = terms(last)
        cash, shares = cash * put.rate + paid, shares * put.dividend_yield + given
        space.ratios[node] = cash / (
            shares * put.deviation + (flux * put.dividend_yield + crossing) if smooth_pasting else shares
        )


# For each field of `Held`, what it keeps of a number's derivatives.
_LEVELS: tuple[Callable[[Real], Real], ...] = (lambda flow: flow, value_of, plain, plain)


@traced
def integrate(rule: Rule, integral: Quadrature, put: Put, log_spot: Real, space: Space) -> Held:
    _measure(rule, integral, 0, put, (log_spot - put.log_limit) / put.deviation, space)
    _weigh(rule, integral, integral.points, put, log_spot, space)
    zero = filled(put.deviation, 0.0)
    cash = stock = Held(zero, value_of(zero), plain(zero), plain(zero))
    for index in span(0, integral.points - 1):
        paid, given = _legs(rule.point(integral, index), index, put, log_spot, space)
        cash, stock = _gathered(cash, paid), _gathered(stock, given)
    paid, given = _legs(rule.point(integral, integral.points - 1), integral.points - 1, put, log_spot, space)
    return Held._make(
        level(put.rate) * in_cash + at_expiry - (level(put.dividend_yield) * in_stock + given_up)
        for level, in_cash, at_expiry, in_stock, given_up in zip(_LEVELS, cash, paid, stock, given, strict=True)
    )


@traced
def _legs(point: Point, index: Index, put: Put, log_spot: Real, space: Space) -> tuple[Held, Held]:
    """The cash that is received at a point and the stock that is given, each times the point's weight."""
    plus, cash_density, stock_density = space.pluses[index], space.cash_densities[index], space.share_densities[index]
    minus, scale = plus - put.deviation * point.root, point.inverse_root * (1.0 / value_of(put.deviation))
    log_cash, log_stock = point.time * -put.rate, log_spot + point.time * -put.dividend_yield
    cash_discount = stock_discount = filled(log_spot, 0.0)
    if any_lane(minus < 0.0):  # seldom, for the spot is above the boundary
        cash_discount, stock_discount = exp(plain(log_cash), rough=True), exp(plain(log_stock), rough=True)
    cash = chance(-minus, cash_density, cash_discount, log_cash, rough=True) * point.weight
    stock = chance(-plus, stock_density, stock_discount, log_stock, rough=True) * point.weight
    cash_flux, stock_flux = (value_of(each) * (point.weight * scale) for each in (cash_density, stock_density))
    plus, minus, scale = plain(plus), plain(minus), plain(scale)
    cash_bend, stock_bend = plain(cash_flux) * scale, plain(stock_flux) * scale
    paid = Held(cash, -cash_flux, cash_bend * plus, cash_bend * scale * (1.0 - plus * minus))
    return paid, Held(
        stock, value_of(stock) - stock_flux, stock_bend * minus, stock_bend * scale * (1.0 - minus * minus)
    )


def _gathered(total: Held, term: Held) -> Held:
    return Held(*(whole + summed(part) for whole, part in zip(total, term, strict=True)))
