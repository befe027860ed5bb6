"""A price with its Greeks, and what theory says of those whichever method found them."""

import math
from collections.abc import Callable
from functools import reduce
from operator import and_
from typing import NamedTuple

from gpupricer import lanes
from gpupricer.kernels.contract import AnyContracts, Contract
from gpupricer.kernels.rows import PRICE
from gpupricer.lanes import Dual, Flags, Real, Rows, exp, larger, plain, smaller, variables, where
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
    volatility, rate = variables(contract.volatility, contract.rate)
    return contract._replace(volatility=volatility, rate=rate)


def differentiated(formula: Callable[[Contract], Real], contract: Contract) -> Answer:
    """A closed form with its Greeks. Delta's own slopes are there for the taking; only gamma is taken."""
    spot, volatility, rate = variables(contract.spot, contract.volatility, contract.rate)
    found = formula(
        contract._replace(spot=Dual(spot, (1.0,)), volatility=Dual(volatility, (0.0,)), rate=Dual(rate, (0.0,)))
    )
    delta, vega, rho = found.value.slopes
    return completed(contract, plain(found), delta, found.slopes[0].slopes[0], vega, rho)


def held(contracts: AnyContracts, price: Real, delta: Real, gamma: Real, vega: Real, rho: Real) -> Answer:
    """Adds theta from the Black–Scholes–Merton equation, which holds wherever the option is held."""
    spot, variance = contracts.spot, contracts.volatility * contracts.volatility
    theta = contracts.rate * price - spot * (contracts.carry * delta + 0.5 * variance * spot * gamma)
    return Answer(price, delta, gamma, vega, theta, rho)


def completed(
    contracts: AnyContracts, price: Real, delta: Real, gamma: Real, vega: Real, rho: Real, is_held: Flags = None
) -> Answer:
    """The same, for a contract that may be exercised now, and then has the Greeks of its payoff.

    Unless the method knows better, it is held if it is worth more than that payoff.
    """
    answer = held(contracts, price, *_within_theory(contracts, delta, gamma), vega, rho)
    only_gains_by_time = contracts.is_american & ~contracts.has_dividends
    answer = answer._replace(theta=where(only_gains_by_time, smaller(0.0, answer.theta), answer.theta))
    payoff, spot = payoff_of(contracts), contracts.spot
    paid = payoff.at(spot, lanes)
    if is_held is None:
        is_held = price > paid + _AT_PAYOFF * larger(paid, where(contracts.is_vanilla, spot, 0.0))
    is_taken = contracts.is_exercisable_now & (paid > 0.0) & ~is_held
    shares = where(spot > payoff.upper_strike, payoff.shares[ABOVE], payoff.shares[BETWEEN])
    return where(is_taken, Answer(price, where(spot < payoff.strike, payoff.shares[BELOW], shares)), answer)


def _within_theory(contracts: AnyContracts, delta: Real, gamma: Real) -> tuple[Real, Real]:
    """Removes the rounding that takes a call's or put's delta past its limit, or its gamma below 0."""
    limit = larger(exp(-contracts.dividend_yield * contracts.expiry), 1.0)
    sign = where(contracts.kind == Kind.PUT, -1.0, 1.0)
    delta = where(contracts.is_vanilla, sign * smaller(limit, larger(0.0, sign * delta)), delta)
    return delta, where(contracts.is_vanilla & ~contracts.has_dividends, larger(0.0, gamma), gamma)
