"""A price with its Greeks, and what theory says of those whichever method found them.

Wherever an option is held, the Black–Scholes–Merton equation gives theta from the others: Θ = rV - (r - q)SΔ - σ²S²Γ/2.
"""

import math
from collections.abc import Callable
from functools import reduce
from operator import and_
from typing import NamedTuple

from gpupricer import lanes
from gpupricer.kernels.rows import PRICE
from gpupricer.kernels.terms.contract import JUST_AFTER_TODAY, Contract, with_rate_moved
from gpupricer.kernels.terms.varying import coefficients_before, least_zero_rates, risky_spot
from gpupricer.lanes import (
    Dual,
    Flags,
    Real,
    Rows,
    exp,
    filled,
    larger,
    plain,
    slope_of,
    smaller,
    sqrt,
    value_of,
    variables,
    where,
)
from gpupricer.model.payoffs import ABOVE, BELOW, BETWEEN, Kind, payoff_of

_AT_PAYOFF = 1e-13


class Answer(NamedTuple):
    """In the order of the sheet's rows."""

    price: Real
    delta: Real = 0.0
    gamma: Real = 0.0
    vega: Real = 0.0
    theta: Real = 0.0
    rho: Real = 0.0

    @property
    def is_finite(self) -> Flags:
        return reduce(and_, (abs(number) < math.inf for number in self))

    def write_greeks(self, sheet: Rows) -> None:
        for row, greek in enumerate(self[1:], start=PRICE + 1):
            sheet[row] = greek + 0.0  # turns -0 into 0


def with_slopes(contract: Contract) -> Contract:
    """The same contract, whose price will come with its vega and its rho."""
    volatility, move = variables(contract.volatility, 0.0)
    return with_rate_moved(contract._replace(volatility=volatility), move)


def differentiated(formula: Callable[[Contract], Real], contract: Contract) -> Answer:
    """A closed form with its Greeks. The inner duals carry delta, vega and rho, and the outer ones give gamma."""
    spot, volatility, move = variables(contract.spot, contract.volatility, 0.0)
    sloped = contract._replace(spot=Dual(spot, (1.0,)), volatility=Dual(volatility, (0.0,)))
    found = formula(with_rate_moved(sloped, Dual(move, (0.0,))))
    delta, vega, rho = (slope_of(value_of(found), variable) for variable in range(3))
    gamma = slope_of(slope_of(found))
    return completed(contract, plain(found), delta, gamma, vega, rho)


def unflattened(contract: Contract, flat: Answer) -> Answer:
    """A European's answer on its curves, from that of its flattened contract. Vega, theta and rho differ."""
    if contract.varying is None:
        return flat
    sloped = with_slopes(contract)
    variance = coefficients_before(sloped, contract.expiry).variance.at(contract.expiry)
    vega_share = 0.5 * slope_of(variance) / (contract.total_volatility * sqrt(contract.expiry))
    rho = flat.rho + flat.delta * slope_of(risky_spot(sloped), 1)
    on_curves = held(contract, flat.price, flat.delta, flat.gamma, vega_share * flat.vega, rho)
    return where(contract.is_varying, on_curves, flat)


def held(contract: Contract, price: Real, delta: Real, gamma: Real, vega: Real, rho: Real) -> Answer:
    """The answer for an option that is held, with theta from the equation."""
    rate, carry, variance = contract.rate, contract.carry, contract.volatility * contract.volatility
    spot, hedged = risky_spot(contract), price
    if contract.varying is not None:
        today = coefficients_before(contract, filled(contract.expiry, JUST_AFTER_TODAY))
        rate, variance = today.rate.level, today.variance.slope
        carry = rate - today.dividend_yield.level
        hedged = price - (contract.spot - spot) * delta  # what is in escrow earns the rate
    theta = rate * hedged - spot * (carry * delta + 0.5 * variance * spot * gamma)
    return Answer(price, delta, gamma, vega, theta, rho)


def completed(
    contract: Contract, price: Real, delta: Real, gamma: Real, vega: Real, rho: Real, is_held: Flags | None = None
) -> Answer:
    """Like `held`, but a contract that is exercised now gets the Greeks of its payoff.

    Without `is_held`, a contract is taken to be held if it is worth more than that payoff.
    """
    answer = held(contract, price, *_within_theory(contract, delta, gamma), vega, rho)
    only_gains_by_time = contract.is_american & ~contract.has_dividends & ~contract.is_varying
    answer = answer._replace(theta=where(only_gains_by_time, smaller(0.0, answer.theta), answer.theta))
    payoff, spot = payoff_of(contract), contract.spot
    paid = payoff.at(spot, lanes)
    if is_held is None:
        is_held = price > paid + _AT_PAYOFF * larger(paid, where(contract.is_vanilla, spot, 0.0))
    is_taken = contract.is_exercisable_now & (paid > 0.0) & ~is_held
    shares = where(spot > payoff.upper_strike, payoff.shares[ABOVE], payoff.shares[BETWEEN])
    shares = where(spot < payoff.strike, payoff.shares[BELOW], shares)
    return where(is_taken, Answer(price, delta=shares), answer)


def _within_theory(contract: Contract, delta: Real, gamma: Real) -> tuple[Real, Real]:
    """Removes the rounding that takes a call's or put's delta past its limit, or its gamma below 0."""
    limit = larger(exp(-least_zero_rates(contract)[1] * contract.expiry), 1.0)
    sign = where(contract.kind == Kind.PUT, -1.0, 1.0)
    delta = where(contract.is_vanilla, sign * smaller(limit, larger(0.0, sign * delta)), delta)
    return delta, where(contract.is_vanilla & ~contract.has_dividends, larger(0.0, gamma), gamma)
