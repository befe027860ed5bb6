"""Vega and rho of a grid or a tree."""

from collections.abc import Callable

import numpy as np

from gpupricer.contracts import Contracts, Floats

# Large enough to average over the nodes that a lattice's exercise boundary jumps between.
_VOLATILITY_BUMP, _RATE_BUMP, _SHARE_OF_RATE = 0.01, 1e-4, 0.06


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
