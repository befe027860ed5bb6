"""Reads a price off the few nodes around the spot, and refuses one that cannot be right."""

import numpy as np

from gpupricer.contracts import Contracts, Floats
from gpupricer.methods.base import Job
from gpupricer.methods.bounds import upper_bound
from gpupricer.payoffs import payoff_of
from gpupricer.plans import TINY
from gpupricer.result import Status


def read_window(contracts: Contracts, spots: Floats, values: Floats) -> Floats:
    """The polynomial through the nodes, at the spot, by Neville's scheme."""
    for span in range(1, len(spots)):
        share = (contracts.spot - spots[:-span]) / (spots[span:] - spots[:-span])
        values = values[:-1] + share * (values[1:] - values[:-1])
    return values


def plausible(contracts: Contracts, values: Floats, job: Job, remedy: str) -> Floats:
    """Lifts prices to what exercising today pays, and refuses those that show that the lattice was far too coarse."""
    payoff, price = payoff_of(contracts), values[0]
    wild = ~((price >= -0.01) & (price <= 1.01 * upper_bound(contracts) + 0.01))
    template = f"the result is outside the no-arbitrage bounds, so the steps are too large for these terms; {remedy}"
    job.refuse(contracts, wild, Status.UNSTABLE, template)
    floor = np.where(contracts.is_exercisable_now, payoff.at(contracts.spot), 0.0)
    values[0] = np.maximum(np.where(price > np.sqrt(TINY), price, 0.0), floor)
    return np.where(wild, np.nan, values)
