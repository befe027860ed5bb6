"""Reads a price and its Greeks off the few nodes around the spot, and refuses a price that cannot be right."""

from typing import NamedTuple

import numpy as np

from gpupricer.contracts import Contracts, Floats
from gpupricer.kernels.answers import completed
from gpupricer.kernels.bounds import upper_bound
from gpupricer.methods.base import Job
from gpupricer.payoffs import error_unit, payoff_of
from gpupricer.plans import TINY
from gpupricer.status import Status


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
    ceiling = upper_bound(contracts)
    wild = ~((price >= -0.01 * unit) & (price <= 1.01 * ceiling + 0.01 * unit))
    template = f"the result is outside the no-arbitrage bounds, so the steps are too large for these terms; {remedy}"
    job.refuse(contracts, wild, Status.UNSTABLE, template)
    floor = np.where(contracts.is_exercisable_now, payoff_of(contracts).at(contracts.spot), 0.0)
    price = np.where(wild, np.nan, np.maximum(np.minimum(price, ceiling), floor))
    if not job.greeks:
        return price[None]
    scale = unit / currency
    delta, gamma = reading.delta * scale, reading.gamma * scale / currency
    return np.array(completed(contracts, price, delta, gamma, reading.vega * unit, reading.rho * unit))
