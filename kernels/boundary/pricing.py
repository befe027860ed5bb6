"""Prices and Greeks by the boundary method, each put at the sizes of its own tier."""

from functools import partial
from typing import NamedTuple

from gpupricer.kernels.boundary.equation import Put, Workspace, integrate, solve
from gpupricer.kernels.boundary.rules import Rules
from gpupricer.kernels.formulas.answers import Answer, completed, with_slopes
from gpupricer.kernels.formulas.exercise import as_puts
from gpupricer.kernels.formulas.higher_order_greeks import HigherOrder, Sensitivities, charm_of
from gpupricer.kernels.terms.contract import Contract
from gpupricer.lanes import (
    Dual,
    Index,
    Real,
    any_lane,
    by_group,
    exp,
    filled,
    larger,
    plain,
    slope_of,
    traced,
    value_of,
    variables,
    where,
)
from gpupricer.model.payoffs import Kind

# Both are distances from the boundary, in standard deviations.
_NEAR = 0.35  # within this, a spot gets the finer quadrature
_MARGIN = 5e-3  # within this, its Greeks are interpolated to their known values on the boundary


class Valued(NamedTuple):
    value: Real  # in units of the put's strike, and 0 if it is exercised now
    change: Real  # of its boundary in the last sweep


def put_value(rules: Rules, tiers: Real, put: Put) -> Valued:
    """Each put at its own tier. One whose tier is negative is skipped."""
    nothing = Valued(filled(put.total_volatility, 0.0), filled(put.log_spot, 0.0))
    return by_group(tiers, partial(_value_at_tier, rules), put, nothing)


def price_from(contract: Contract, value: Real) -> Real:
    """The contract's price from its put's value."""
    spot, strike, _, _ = as_puts(contract)
    return larger(larger(strike - spot, 0.0), value * strike)


def _value_at_tier(rules: Rules, tier: Index, put: Put) -> Valued:
    rule, work = rules.at(tier), Workspace.of(rules.most_nodes, rules.most_points, put.total_volatility)
    boundary = solve(rule, put, work)
    held = integrate(rule, rule.for_price, put, put.log_spot, work)
    # Without a sweep the boundary is a mere guess.
    return Valued(where((put.log_spot <= boundary.log_today) & (rule.sweeps > 0), 0.0, held.value), boundary.change)


class _PutGreeks(NamedTuple):
    value: Real  # with its slopes in the contract's volatility and rate
    slope: Real
    curvature: Real
    third: Real
    distance: Real  # from the boundary, in standard deviations


def greeks_of(rules: Rules, tiers: Real, contract: Contract) -> tuple[Answer, Real]:
    """The answer, and the spot's distance from the boundary in standard deviations. Its price is only good enough for
    theta.
    """
    found = _put_greeks(rules, tiers, Put.of(with_slopes(contract)))
    _, strike, _, _ = as_puts(contract)
    price = price_from(contract, where(found.distance > 0.0, plain(found.value), 0.0))
    delta, gamma, _, vega = _in_currency(contract, price, found)
    rho = strike * slope_of(found.value, 1)
    answer = completed(contract, price, delta, gamma, larger(0.0, vega), rho, is_held=found.distance > 0.0)
    return answer, found.distance


def higher_order_of(rules: Rules, tiers: Real, contract: Contract) -> HigherOrder:
    """The method is smooth in the volatility, so a dual within a dual gives the second derivatives."""
    volatility = Dual(variables(contract.volatility)[0], (1.0,))
    found = _put_greeks(rules, tiers, Put.of(contract._replace(volatility=volatility)))
    _, strike, _, _ = as_puts(contract)
    delta, gamma, speed, vega = _in_currency(contract, strike * value_of(found.value), found)
    return HigherOrder(slope_of(delta), slope_of(vega), charm_of(contract, plain(delta), gamma, speed))


def _in_currency(contract: Contract, price: Real, found: _PutGreeks) -> Sensitivities:
    """From the mirrored put's derivatives to the contract's. A call's spot is that put's strike, so its delta follows
    from homogeneity.
    """
    _, strike, _, _ = as_puts(contract)
    spot, is_put = contract.spot, contract.kind == Kind.PUT
    delta = where(is_put, strike * found.slope, price - strike * found.slope) / spot
    third = where(is_put, found.third - 2.0 * found.curvature, -found.third - found.curvature)
    gamma, speed = strike * found.curvature / spot / spot, strike * third / spot / spot / spot
    return Sensitivities(delta, gamma, speed, strike * slope_of(found.value))


def _put_greeks(rules: Rules, tiers: Real, put: Put) -> _PutGreeks:
    zero = filled(put.total_volatility, 0.0)
    return by_group(tiers, partial(_greeks_at_tier, rules), put, _PutGreeks(zero, value_of(zero), *[plain(zero)] * 3))


@traced
def _greeks_at_tier(rules: Rules, tier: Index, put: Put) -> _PutGreeks:
    rule, work = rules.at(tier), Workspace.of(rules.most_nodes, rules.most_points, put.total_volatility)
    boundary = solve(rule, put, work)
    log_edge, total_volatility = plain(boundary.log_today), plain(put.total_volatility)
    distance = put.log_spot - log_edge
    moved = larger(distance, _MARGIN * total_volatility)
    is_near, is_held = distance <= _NEAR * total_volatility, distance > 0.0
    zero = filled(put.total_volatility, 0.0)
    value, slope, curvature, third = zero, value_of(zero), plain(zero), plain(zero)
    # One turn for the spots far from the boundary and one for those near it, so that `integrate` is compiled once.
    integral, is_due, turns = rule.for_greeks, ~is_near, 0
    while any_lane(is_held) & (turns < 2):
        if any_lane(is_due):
            found = integrate(rule, integral, put, log_edge + moved, work)
            value, slope, curvature, third = where(is_due, found, (value, slope, curvature, third))
        integral, is_due, turns = rule.near_boundary, is_near & is_held, turns + 1
    # On the boundary the value is the payoff, delta is -1 and theta is 0, so the equation gives gamma.
    share, edge = larger(distance, 0.0) / moved, exp(log_edge)
    on_edge = 2.0 * plain(put.rate - put.dividend_yield * edge) / (total_volatility * total_volatility)
    return _PutGreeks(
        share * value + (1.0 - share) * (1.0 - edge),
        share * slope - (1.0 - share) * edge,
        share * curvature + (1.0 - share) * on_edge,
        third,
        distance / total_volatility,
    )
