"""Reads a price and its Greeks off the few nodes around the spot, and refuses a price that cannot be right."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.backends.plans import TINY
from gpupricer.engine.job import Job
from gpupricer.kernels.formulas.answers import completed
from gpupricer.kernels.formulas.bounds import upper_bound
from gpupricer.kernels.terms.contract import as_lanes, with_rate_moved
from gpupricer.model.contracts import Contracts, error_unit
from gpupricer.model.payoffs import payoff_of
from gpupricer.status import Status

# Large enough to average over the nodes that a lattice's exercise boundary jumps between.
_VOLATILITY_BUMP, _RATE_BUMP, _SHARE_OF_RATE = 0.01, 1e-4, 0.06


class Reading(NamedTuple):
    """In error units. Vega and rho are 0 unless the contracts were bumped."""

    price: Floats
    delta: Floats
    gamma: Floats
    vega: Floats
    rho: Floats
    roughness: Floats  # about the values' fourth difference, which is large where a kink or a boundary is near
    stalled: Floats  # NaN if an iteration did not converge, and otherwise 0


def read_window(contracts: Contracts, spots: Floats, values: Floats) -> Reading:
    """From five nodes. Derivatives are taken over three, so that on a node they stay clear of a nearby boundary."""
    gaps, spans = spots[1:] - spots[:-1], spots[2:] - spots[:-2]
    slopes = (values[1:] - values[:-1]) / gaps
    bends = (slopes[1:] - slopes[:-1]) / spans
    inner, zeros = spots[1:-1], np.zeros(contracts.size)
    delta, gamma = (_interpolated(contracts.spot, inner, at) for at in (slopes[:-1] + bends * gaps[:-1], 2 * bends))
    roughness = np.abs(bends[0] - 2 * bends[1] + bends[2]) * spans[1] ** 2 / 2
    return Reading(_interpolated(contracts.spot, spots, values), delta, gamma, zeros, zeros, roughness, zeros)


def _interpolated(spot: Floats, spots: Floats, values: Floats) -> Floats:
    """Neville's scheme."""
    for span in range(1, len(spots)):
        share = (spot - spots[:-span]) / (spots[span:] - spots[:-span])
        values = values[:-1] + share * (values[1:] - values[:-1])
    return np.asarray(values[0])


def finish(contracts: Contracts, reading: Reading, job: Job, remedy: str) -> Floats:
    """A method's result from a lattice's reading. One far outside the no-arbitrage bounds is refused."""
    unit = error_unit(contracts)
    currency = np.maximum(contracts.spot, contracts.strike)
    price = np.where(np.abs(reading.price) < np.sqrt(TINY), 0.0, reading.price) * unit
    lanes = as_lanes(contracts)
    ceiling = np.asarray(upper_bound(lanes))
    wild = ~((price >= -0.01 * unit) & (price <= 1.01 * ceiling + 0.01 * unit))
    template = f"the result is outside the no-arbitrage bounds, so the steps are too large for these terms; {remedy}"
    job.refuse(contracts, wild, Status.UNSTABLE, template)
    floor = np.where(contracts.is_exercisable_now, payoff_of(contracts).at(contracts.spot), 0.0)
    price = np.where(wild, np.nan, np.maximum(np.minimum(price, ceiling), floor))
    if not job.greeks:
        return price[None]
    scale = unit / currency
    delta, gamma = reading.delta * scale, reading.gamma * scale / currency
    return np.array(completed(lanes, price, delta, gamma, reading.vega * unit, reading.rho * unit))


def by_bumping(
    contracts: Contracts, price: Floats | None, price_of: Callable[[Contracts], Floats], size: float = 1.0
) -> Floats:
    """Vega and rho, to second order. Given the price, the volatility only goes down, for explicit steps' sake."""
    volatility = contracts.volatility
    if contracts.varying is not None:
        volatility = contracts.total_volatility / np.sqrt(contracts.expiry)  # with its events, this is never 0
    step = size * _VOLATILITY_BUMP * volatility
    moves = (-step, step if price is None else -2 * step)
    below, other = (price_of(contracts._replace(volatility=contracts.volatility + move)) for move in moves)
    vega = (other - below if price is None else 3 * price - 4 * below + other) / (2 * step)
    # The forward must move by much less than a standard deviation.
    step = size * np.fmin(
        np.maximum(_RATE_BUMP, _SHARE_OF_RATE * np.abs(contracts.rate)),
        _VOLATILITY_BUMP * volatility / np.sqrt(np.minimum(contracts.expiry, 100)),
    )
    lower, higher = (price_of(with_rate_moved(contracts, move)) for move in (-step, step))
    return np.array([vega, (higher - lower) / (2 * step)])


def european_vega_rho(contracts: Contracts, price: Floats, slope: Floats, curvature: Floats) -> tuple[Floats, Floats]:
    """For any European payoff without cash dividends, from S·dV/dS and S²·d²V/dS²."""
    vega = contracts.volatility * contracts.expiry * curvature
    rho = contracts.expiry * (slope * (not contracts.is_future) - price)
    return vega, rho
