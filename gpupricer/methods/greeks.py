"""The Greeks that every method gets in the same way."""

from collections.abc import Callable

import numpy as np

from gpupricer.contracts import Contracts, Floats, Kind
from gpupricer.payoffs import BELOW, BETWEEN, error_unit, payoff_of

# Large enough to average over the nodes that a lattice's exercise boundary jumps between.
_VOLATILITY_BUMP, _RATE_BUMP, _SHARE_OF_RATE = 0.01, 1e-4, 0.06
_AT_PAYOFF = 1e-13


def by_bumping(
    contracts: Contracts, price: Floats | None, price_of: Callable[[Contracts], Floats], size: float = 1.0
) -> Floats:
    """Vega and rho, to second order. Given the price, the volatility only goes down, for explicit steps' sake."""
    step = size * _VOLATILITY_BUMP * contracts.volatility
    moves = (-step, step if price is None else -2 * step)
    below, other = (price_of(contracts._replace(volatility=contracts.volatility + move)) for move in moves)
    vega = (other - below if price is None else 3 * price - 4 * below + other) / (2 * step)
    # The forward must move by much less than a standard deviation.
    step = size * np.fmin(
        np.maximum(_RATE_BUMP, _SHARE_OF_RATE * np.abs(contracts.rate)),
        _VOLATILITY_BUMP * contracts.volatility / np.sqrt(np.minimum(contracts.expiry, 100)),
    )
    lower, higher = (price_of(contracts._replace(rate=contracts.rate + move)) for move in (-step, step))
    return np.array([vega, (higher - lower) / (2 * step)])


def european_vega_rho(contracts: Contracts, price: Floats, slope: Floats, curvature: Floats) -> tuple[Floats, Floats]:
    """For any European payoff without cash dividends, from S·dV/dS and S²·d²V/dS²."""
    return contracts.volatility * contracts.expiry * curvature, contracts.expiry * (slope - price)


def theta_of(contracts: Contracts, price: Floats, delta: Floats, gamma: Floats) -> Floats:
    """From the Black–Scholes–Merton equation, which holds wherever the option is held."""
    spot = contracts.spot
    return contracts.rate * price - spot * (contracts.carry * delta + contracts.volatility**2 / 2 * spot * gamma)


def with_theta(
    contracts: Contracts, price: Floats, delta: Floats, gamma: Floats, vega: Floats, rho: Floats, *,
    may_be_exercised: bool = True,
) -> Floats:  # fmt: skip
    """All six rows of a result. A contract that is exercised now gets the Greeks of its payoff."""
    values = np.array([price, delta, gamma, vega, theta_of(contracts, price, delta, gamma), rho])
    if may_be_exercised:
        payoff, spot = payoff_of(contracts), contracts.spot
        paid = payoff.at(spot)
        is_taken = contracts.is_exercisable_now & (paid > 0) & (price <= paid + _AT_PAYOFF * error_unit(contracts))
        piece = np.where(spot < payoff.strike, BELOW, BETWEEN + (spot > payoff.upper_strike))
        only_gains_by_time = contracts.is_american & ~contracts.has_dividends
        values[4] = np.where(only_gains_by_time, np.minimum(values[4], 0), values[4])
        values[1:, is_taken] = 0
        values[1, is_taken] = payoff.shares[piece[is_taken], is_taken]
    return values


def within_theory(contracts: Contracts, delta: Floats, gamma: Floats) -> tuple[Floats, Floats]:
    """Removes the rounding that takes a call's or put's delta past its limit, or its gamma below 0."""
    limit = np.fmax(np.exp(-contracts.dividend_yield * contracts.expiry), 1)
    sign = np.where(contracts.kind == Kind.PUT, -1.0, 1.0)
    delta = np.where(contracts.is_vanilla, sign * np.clip(sign * delta, 0, limit), delta)
    return delta, np.where(contracts.is_vanilla & ~contracts.has_dividends, np.maximum(gamma, 0), gamma)
