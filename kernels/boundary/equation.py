"""The integral equation for an American put's exercise boundary B, solved by fixed-point iteration.

The method is from Andersen, Lake and Offengenden (2016), sections 3 to 5. Here the strike and the expiry are 1, and a
call is priced as its symmetric put.

Exercising after a wait t earns r - qS a year wherever S is below the boundary. So with d± for the ratio S / B(t),

    V(S) = European value + ∫ [r·exp(-rt)·N(-d₋) - qS·exp(-qt)·N(-d₊)] dt.

The European value has the same form, with t = 1, the strike for B, and weights of 1; so it is just the last point of
the quadrature. Asking that V(B) = 1 - B, or that V'(B) = -1, gives B as a ratio, which is iterated at each node.

  The paper's      is here
  X                `limit`, the boundary just before expiry
  ln(X / B) / σ√T  `depth`, whose square is interpolated, like the paper's H
  N and D          `cash` and `shares`, the two sides of the ratio
  system A; B      `smooth_pasting`; and its absence
  n, l, m, p       `nodes`, `points`, `sweeps` and `final_points` of `Sizes`
"""

from collections.abc import Callable
from typing import NamedTuple

from gpupricer.kernels.boundary.rules import Quadrature, QuadraturePoint, Rule
from gpupricer.kernels.formulas.exercise import as_puts
from gpupricer.kernels.terms.contract import AnyContracts
from gpupricer.lanes import (
    Index,
    Real,
    Rows,
    any_lane,
    clamped,
    density,
    exp,
    filled,
    greatest,
    larger,
    log,
    plain,
    scaled_cdf,
    scratch,
    span,
    sqrt,
    summed,
    traced,
    value_of,
    where,
)

FURTHEST_LOG_SPOT = 200.0
# The integrals lose a factor of exp(-qT) to cancellation, so below this qT they are mostly rounding.
LEAST_YIELD = -10.0
_TINY = 1e-100


class Put(NamedTuple):
    """A put with a strike and an expiry of 1, so that its rate and its yield are those over its whole life.

    With the time τ left, a first guess at ln(limit / boundary) is guess_slope·√τ / (1 + guess_slowing·√τ).
    """

    log_spot: Real
    total_volatility: Real
    rate: Real
    dividend_yield: Real
    log_limit: Real
    guess_slope: Real
    guess_slowing: Real

    @staticmethod
    def of(contracts: AnyContracts) -> "Put":
        spot, strike, rate, dividend_yield = as_puts(contracts)
        log_spot = clamped(log(spot / strike), -FURTHEST_LOG_SPOT, FURTHEST_LOG_SPOT)
        return Put.guessed(
            log_spot, contracts.total_volatility, rate * contracts.expiry, dividend_yield * contracts.expiry
        )

    @staticmethod
    def guessed(log_spot: Real, total_volatility: Real, rate: Real, dividend_yield: Real) -> "Put":
        """Adds the first guess at the boundary, whose constants were fitted to converged boundaries."""
        log_limit = log(where(rate < dividend_yield, larger(rate / dividend_yield, _TINY), 1.0), rough=True)
        carry, variance = rate - dividend_yield, total_volatility * total_volatility
        # Near expiry the boundary leaves the strike like σ√(τ·ln(1/τ)), and a limit far below the strike like σ√τ.
        earning = larger(carry, 0.0) + 0.12 * rate * total_volatility + _TINY
        nearness = total_volatility / (total_volatility - 0.64 * log_limit)
        from_strike = sqrt(3.8 + 1.8 * log(1.0 + 0.3 * total_volatility / earning, rough=True))
        slope = total_volatility * (0.47 + (from_strike - 0.47) * (nearness * nearness))
        # It slows as it nears the perpetual boundary. The floor on the rate keeps that finite.
        drift, twice_rate = carry - 0.5 * variance, 2.0 * larger(rate, -1e-3 * dividend_yield) + _TINY
        strike_over_perpetual = 1.0 + (sqrt(drift * drift + twice_rate * variance) - drift) / twice_rate
        perpetual_depth = log_limit + log(strike_over_perpetual, rough=True)
        slowing = 0.15 + 0.6 * slope / larger(perpetual_depth, 1e-12)
        return Put(log_spot, total_volatility, rate, dividend_yield, log_limit, slope, slowing)


class Workspace(NamedTuple):
    """Scratch rows. Each stage of a sweep has a short loop of its own, so that a processor can overlap its turns."""

    depths: Rows  # ln(limit / boundary) at each node, in standard deviations
    squares: Rows  # of those
    ratios: Rows  # the next boundary, at each node
    d_plus: Rows  # this and the rest are at each point
    cash_densities: Rows
    share_densities: Rows
    cash_discounts: Rows  # without slopes
    share_discounts: Rows

    @staticmethod
    def of(nodes: int, points: int, model: Real) -> "Workspace":
        counts = nodes, nodes, nodes, points, points, points
        return Workspace(
            *(scratch(count, model) for count in counts), *(scratch(points, plain(model)) for _ in range(2))
        )


class Boundary(NamedTuple):
    log_today: Real
    change: Real  # of its logarithm in the last sweep, at the node where that was largest


class Held(NamedTuple):
    """The value of a put that is not exercised now, and its derivatives in the spot.

    To save work, only `value` carries all the slopes of the put's terms. `slope` carries the inner ones, and the rest
    none.
    """

    value: Real
    slope: Real  # S·dV/dS
    curvature: Real  # S²·d²V/dS²
    third: Real  # S times the derivative of the curvature


@traced
def solve(rule: Rule, put: Put, work: Workspace) -> Boundary:
    """Iterates on the boundary. It leaves the nodes' squared depths in `work`, for `integrate`."""
    points, inverse = rule.at_nodes.points, 1.0 / put.total_volatility
    for node in span(0, rule.nodes):
        own_expiry = rule.point(rule.at_nodes, node * points + (points - 1))
        work.depths[node] = depth = put.guess_slope * inverse / (own_expiry.inverse_root + put.guess_slowing)
        work.squares[node] = depth * depth
    if rule.sweeps > 0:
        _find_discounts(rule, put.dividend_yield, work.share_discounts)
    if rule.smooth_pasting == 0:
        _find_discounts(rule, put.rate, work.cash_discounts)
    change = filled(put.log_spot, 0.0)
    for _ in range(rule.sweeps):
        for node in range(rule.nodes):
            _find_d_plus(rule, rule.at_nodes, node * points, put, -work.depths[node], work)
        _find_densities(rule, rule.at_nodes, rule.nodes * points, put, 0.0, work)
        if rule.smooth_pasting > 0:
            _cash_over_shares(rule, put, work, smooth_pasting=True)
        else:
            _cash_over_shares(rule, put, work, smooth_pasting=False)
        change = filled(put.log_spot, 0.0)
        for node in span(0, rule.nodes):
            depth = larger(put.log_limit - log(clamped(work.ratios[node], _TINY, 2.0), rough=True), 0.0) * inverse
            change = larger(change, greatest(abs(plain(depth) - plain(work.depths[node]))))
            work.depths[node], work.squares[node] = depth, depth * depth
    return Boundary(
        put.log_limit - work.depths[rule.nodes - 1] * put.total_volatility, change * plain(put.total_volatility)
    )


@traced
def _find_discounts(rule: Rule, flow: Real, discounts: Rows) -> None:
    """At every point of every node, for a rate or a yield."""
    for index in span(0, rule.nodes * rule.at_nodes.points):
        discounts[index] = exp(-rule.point(rule.at_nodes, index).time * plain(flow), rough=True)


@traced
def _find_d_plus(rule: Rule, integral: Quadrature, first: Index, put: Put, height: Real, work: Workspace) -> None:
    """At the points of one integral, for a spot that is `height` standard deviations above the limit."""
    inverse, last = 1.0 / put.total_volatility, first + integral.points - 1
    drift = (put.rate - put.dividend_yield) * inverse + 0.5 * put.total_volatility
    for index in span(first, last):
        square = rule.interpolation(integral, index, 0) * work.squares[0]
        for node in range(1, rule.nodes):
            square = square + rule.interpolation(integral, index, node) * work.squares[node]
        point = rule.point(integral, index)
        work.d_plus[index] = (height + sqrt(larger(square, 0.0))) * point.inverse_root + drift * point.root
    point = rule.point(integral, last)
    work.d_plus[last] = (height + put.log_limit * inverse) * point.inverse_root + drift * point.root


@traced
def _find_densities(rule: Rule, integral: Quadrature, count: Index, put: Put, log_stock: Real, work: Workspace) -> None:
    """φ(d₋) discounted at the rate, and φ(d₊) discounted at the yield and multiplied by exp(log_stock)."""
    for index in span(0, count):
        point, d_plus = rule.point(integral, index), work.d_plus[index]
        work.cash_densities[index] = density(
            d_plus - put.total_volatility * point.root, point.time * -put.rate, rough=True
        )
        work.share_densities[index] = density(d_plus, log_stock + point.time * -put.dividend_yield, rough=True)


@traced
def _cash_over_shares(rule: Rule, put: Put, work: Workspace, smooth_pasting: bool) -> None:
    """Leaves each node's new boundary in `work.ratios`. For smooth pasting, both sides are multiplied by σ√T."""

    def terms(index: Index) -> tuple[Real, Real, Real]:
        """A point's part in the cash, and in the shares through N(d₊) and through φ(d₊)."""
        point, d_plus = rule.point(rule.at_nodes, index), work.d_plus[index]
        cash_density, share_density = work.cash_densities[index], work.share_densities[index]
        log_discount = point.time * -put.dividend_yield
        shares = scaled_cdf(d_plus, share_density, work.share_discounts[index], log_discount, rough=True)
        if smooth_pasting:
            weight = point.weight * point.inverse_root
            return cash_density * weight, shares * point.weight, share_density * weight
        d_minus = d_plus - put.total_volatility * point.root
        cash = scaled_cdf(d_minus, cash_density, work.cash_discounts[index], point.time * -put.rate, rough=True)
        return cash * point.weight, shares * point.weight, 0.0

    for node in range(rule.nodes):
        cash = shares = densities = filled(put.total_volatility, 0.0)
        last = (node + 1) * rule.at_nodes.points - 1
        for index in span(node * rule.at_nodes.points, last):
            in_cash, in_shares, in_densities = terms(index)
            cash = cash + summed(in_cash)
            shares = shares + summed(in_shares)
            densities = densities + summed(in_densities)
        european_cash, european_shares, european_density = terms(last)
        cash = cash * put.rate + european_cash
        shares = shares * put.dividend_yield + european_shares
        if smooth_pasting:
            shares = shares * put.total_volatility + (densities * put.dividend_yield + european_density)
        work.ratios[node] = cash / shares


# For each field of `Held`, the function that drops the slopes which that field does not carry.
_LEVELS: tuple[Callable[[Real], Real], ...] = (lambda flow: flow, value_of, plain, plain)


@traced
def integrate(rule: Rule, integral: Quadrature, put: Put, log_spot: Real, work: Workspace) -> Held:
    """The put's value at this spot, by one of the rule's quadratures over the boundary that `solve` has left."""
    _find_d_plus(rule, integral, 0, put, (log_spot - put.log_limit) / put.total_volatility, work)
    _find_densities(rule, integral, integral.points, put, log_spot, work)
    zero = filled(put.total_volatility, 0.0)
    cash = stock = Held(zero, value_of(zero), plain(zero), plain(zero))
    for index in span(0, integral.points - 1):
        paid, given = _integrands(rule.point(integral, index), index, put, log_spot, work)
        cash, stock = _gathered(cash, paid), _gathered(stock, given)
    paid, given = _integrands(rule.point(integral, integral.points - 1), integral.points - 1, put, log_spot, work)
    return Held._make(
        level(put.rate) * in_cash + at_expiry - (level(put.dividend_yield) * in_stock + given_up)
        for level, in_cash, at_expiry, in_stock, given_up in zip(_LEVELS, cash, paid, stock, given, strict=True)
    )


@traced
def _integrands(point: QuadraturePoint, index: Index, put: Put, log_spot: Real, work: Workspace) -> tuple[Held, Held]:
    """The cash that is received at a point and the stock that is given up, each times the point's weight."""
    d_plus = work.d_plus[index]
    d_minus = d_plus - put.total_volatility * point.root
    cash_density, stock_density = work.cash_densities[index], work.share_densities[index]
    scale = point.inverse_root * (1.0 / value_of(put.total_volatility))  # the derivative of d± by ln S
    log_cash = point.time * -put.rate
    log_stock = log_spot + point.time * -put.dividend_yield
    cash_discount = stock_discount = filled(log_spot, 0.0)
    if any_lane(d_minus < 0.0):  # only then does N need them, and that is seldom, for the spot is above the boundary
        cash_discount, stock_discount = exp(plain(log_cash), rough=True), exp(plain(log_stock), rough=True)
    cash = scaled_cdf(-d_minus, cash_density, cash_discount, log_cash, rough=True) * point.weight
    stock = scaled_cdf(-d_plus, stock_density, stock_discount, log_stock, rough=True) * point.weight

    cash_slope = value_of(cash_density) * (point.weight * scale)
    stock_slope = value_of(stock_density) * (point.weight * scale)
    d_plus, d_minus, scale = plain(d_plus), plain(d_minus), plain(scale)
    cash_second, stock_second = plain(cash_slope) * scale, plain(stock_slope) * scale
    received = Held(
        value=cash,
        slope=-cash_slope,
        curvature=cash_second * d_plus,
        third=cash_second * scale * (1.0 - d_plus * d_minus),
    )
    given_up = Held(
        value=stock,
        slope=value_of(stock) - stock_slope,
        curvature=stock_second * d_minus,
        third=stock_second * scale * (1.0 - d_minus * d_minus),
    )
    return received, given_up


def _gathered(total: Held, term: Held) -> Held:
    return Held(*(whole + summed(part) for whole, part in zip(total, term, strict=True)))
