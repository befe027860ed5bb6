"""A price with its Greeks, and what theory says of those whichever method found them."""

import math
from collections.abc import Callable
from functools import reduce
from operator import and_
from typing import NamedTuple

from gpupricer import lanes
from gpupricer.kernels.rows import PRICE
from gpupricer.kernels.terms.contract import JUST_AFTER_TODAY, Contract, with_rate_moved
from gpupricer.kernels.terms.market import flows_before, least_zero_rates, risky_spot
from gpupricer.lanes import Dual, Flags, Real, Rows, exp, filled, larger, plain, smaller, sqrt, variables, where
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
    """A closed form with its Greeks. Delta's own slopes are there for the taking; only gamma is taken."""
    spot, volatility, move = variables(contract.spot, contract.volatility, 0.0)
    sloped = contract._replace(spot=Dual(spot, (1.0,)), volatility=Dual(volatility, (0.0,)))
    found = formula(with_rate_moved(sloped, Dual(move, (0.0,))))
    delta, vega, rho = found.value.slopes
    return completed(contract, plain(found), delta, found.slopes[0].slopes[0], vega, rho)


def unflattened(contract: Contract, flat: Answer) -> Answer:
    """A European's answer, from that of its flattened contract."""
    if contract.market is None:
        return flat
    sloped = with_slopes(contract)
    variance = flows_before(sloped, contract.expiry).variance.at(contract.expiry)
    share = 0.5 * variance.slopes[0] / (contract.deviation * sqrt(contract.expiry))
    rho = flat.rho + flat.delta * risky_spot(sloped).slopes[1]
    return where(contract.is_varying, held(contract, flat.price, flat.delta, flat.gamma, share * flat.vega, rho), flat)


def held(contract: Contract, price: Real, delta: Real, gamma: Real, vega: Real, rho: Real) -> Answer:
    """Adds theta from the Black–Scholes–Merton equation, which holds wherever the option is held."""
    rate, carry, variance = contract.rate, contract.carry, contract.volatility * contract.volatility
    spot, hedged = risky_spot(contract), price
    if contract.market is not None:
        today = flows_before(contract, filled(contract.expiry, JUST_AFTER_TODAY))
        rate, carry, variance = today.rate.level, today.rate.level - today.dividend_yield.level, today.variance.slope
        hedged = price - (contract.spot - spot) * delta  # what is in escrow earns the rate
    theta = rate * hedged - spot * (carry * delta + 0.5 * variance * spot * gamma)
    return Answer(price, delta, gamma, vega, theta, rho)


def completed(
    contract: Contract, price: Real, delta: Real, gamma: Real, vega: Real, rho: Real, is_held: Flags = None
) -> Answer:
    """The same, for a contract that may be exercised now, and then has the Greeks of its payoff.

    Unless the method knows better, it is held if it is worth more than that payoff.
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
    return where(is_taken, Answer(price, where(spot < payoff.strike, payoff.shares[BELOW], shares)), answer)


def _within_theory(contract: Contract, delta: Real, gamma: Real) -> tuple[Real, Real]:
    """Removes the rounding that takes a call's or put's delta past its limit, or its gamma below 0."""
    limit = larger(exp(-least_zero_rates(contract)[1] * contract.expiry), 1.0)
    sign = where(contract.kind == Kind.PUT, -1.0, 1.0)
    delta = where(contract.is_vanilla, sign * smaller(limit, larger(0.0, sign * delta)), delta)
    return delta, where(contract.is_vanilla & ~contract.has_dividends, larger(0.0, gamma), gamma)
