"""Prices and Greeks by the boundary method, each put at the sizes of its own tier."""

from functools import partial
from typing import NamedTuple

from gpupricer.kernels.boundary.equation import Put, Space, integrate, solve
from gpupricer.kernels.boundary.rules import Rules
from gpupricer.kernels.formulas.answers import Answer, completed, with_slopes
from gpupricer.kernels.formulas.exercise import as_puts
from gpupricer.kernels.formulas.further_greeks import Further, Shape, charm_of
from gpupricer.kernels.terms.contract import Contract
from gpupricer.lanes import Dual, Index, Real, any_lane, by_group, exp, filled, larger, plain, traced, variables, where
from gpupricer.model.payoffs import Kind

# In deviations from the boundary: within the first a spot gets the finer quadrature, and within the second its Greeks
# are interpolated to their known values on the boundary.
_NEAR, _MARGIN = 0.35, 5e-3


class Valued(NamedTuple):
    value: Real  # in units of the put's strike, and 0 if it is exercised now
    change: Real  # of its boundary in the last sweep


def value_of(rules: Rules, tiers: Real, put: Put) -> Valued:
    nothing = Valued(filled(put.deviation, 0.0), filled(put.log_spot, 0.0))
    return by_group(tiers, partial(_value, rules), put, nothing)


def price_from(contract: Contract, value: Real) -> Real:
    spot, strike, _, _ = as_puts(contract)
    return larger(larger(strike - spot, 0.0), value * strike)


def _value(rules: Rules, tier: Index, put: Put) -> Valued:
    rule, space = rules.at(tier), Space.of(rules.most_nodes, rules.most_points, put.deviation)
    boundary = solve(rule, put, space)
    held = integrate(rule, rule.for_price, put, put.log_spot, space)
    # Without a sweep the boundary is a mere guess.
    return Valued(where((put.log_spot <= boundary.log_today) & (rule.sweeps > 0), 0.0, held.value), boundary.change)


class _Sensitive(NamedTuple):
    value: Real  # with its slopes in the contract's volatility and rate
    slope: Real
    curvature: Real
    twist: Real
    distance: Real  # from the boundary, in deviations


def greeks_of(rules: Rules, tiers: Real, contract: Contract) -> tuple[Answer, Real]:
    """With the spot's distance from the boundary, in deviations. The price in it is only good enough for theta."""
    found = _sensitive(rules, tiers, Put.of(with_slopes(contract)))
    _, strike, _, _ = as_puts(contract)
    price = price_from(contract, where(found.distance > 0.0, plain(found.value), 0.0))
    (delta, gamma, _, vega), rho = _shape(contract, price, found), strike * found.value.slopes[1]
    answer = completed(contract, price, delta, gamma, larger(0.0, vega), rho, is_held=found.distance > 0.0)
    return answer, found.distance


def further_of(rules: Rules, tiers: Real, contract: Contract) -> Further:
    """The method is smooth in the volatility, so a dual within a dual gives the second derivatives."""
    volatility = Dual(variables(contract.volatility)[0], (1.0,))
    found, (_, strike, _, _) = (
        _sensitive(rules, tiers, Put.of(contract._replace(volatility=volatility))),
        as_puts(contract),
    )
    delta, gamma, speed, vega = _shape(contract, strike * found.value.value, found)
    return Further(delta.slopes[0], vega.slopes[0], charm_of(contract, plain(delta), gamma, speed))


def _shape(contract: Contract, price: Real, found: _Sensitive) -> Shape:
    """A call is homogeneous in its spot and its strike, and its strike is the put's spot."""
    (_, strike, _, _), spot, is_put = as_puts(contract), contract.spot, contract.kind == Kind.PUT
    delta = where(is_put, strike * found.slope, price - strike * found.slope) / spot
    twist = where(is_put, found.twist - 2.0 * found.curvature, -found.twist - found.curvature)
    gamma, speed = strike * found.curvature / spot / spot, strike * twist / spot / spot / spot
    return Shape(delta, gamma, speed, strike * found.value.slopes[0])


def _sensitive(rules: Rules, tiers: Real, put: Put) -> _Sensitive:
    zero = filled(put.deviation, 0.0)
    return by_group(tiers, partial(_sensitivities, rules), put, _Sensitive(zero, zero.value, *[plain(zero)] * 3))


@traced
def _sensitivities(rules: Rules, tier: Index, put: Put) -> _Sensitive:
    rule, space = rules.at(tier), Space.of(rules.most_nodes, rules.most_points, put.deviation)
    boundary = solve(rule, put, space)
    log_edge, deviation = plain(boundary.log_today), plain(put.deviation)
    distance = put.log_spot - log_edge
    moved = larger(distance, _MARGIN * deviation)
    is_near, is_held = distance <= _NEAR * deviation, distance > 0.0
    zero = filled(put.deviation, 0.0)
    value, slope, curvature, twist = zero, zero.value, plain(zero), plain(zero)
    integral, is_due, turns = rule.for_greeks, ~is_near, 0
    while any_lane(is_held) & (turns < 2):
        if any_lane(is_due):
            found = integrate(rule, integral, put, log_edge + moved, space)
            value, slope, curvature, twist = where(is_due, found, (value, slope, curvature, twist))
        integral, is_due, turns = rule.near_boundary, is_near & is_held, turns + 1
    # On the boundary the value is the payoff, delta is -1 and theta is 0, so the equation gives gamma.
    share, edge = larger(distance, 0.0) / moved, exp(log_edge)
    on_edge = 2.0 * plain(put.rate - put.dividend_yield * edge) / (deviation * deviation)
    return _Sensitive(
        share * value + (1.0 - share) * (1.0 - edge),
        share * slope - (1.0 - share) * edge,
        share * curvature + (1.0 - share) * on_edge,
        twist,
        distance / deviation,
    )
