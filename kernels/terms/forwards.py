"""From a constant yield to the forward at expiry, and back. That yield is added to the contract's own.

Today's spot pays for the delivery at expiry and for each cash dividend D at the time t:

    S = F·exp((q - r)T) + Σ D·exp((q - r)t)
"""

import math

from gpupricer.kernels.terms.contract import Contract
from gpupricer.kernels.terms.varying import flattened, log_growth
from gpupricer.lanes import Flags, Real, any_lane, exp, filled, log, traced, where

_MOST_ITERATIONS = 50


def forward_at(contract: Contract, dividend_yield: Real) -> Real:
    flat = flattened(contract)
    drops, _ = _cost_of_drops(contract, dividend_yield)
    return (flat.spot - drops) * exp((flat.carry - dividend_yield) * flat.expiry)


@traced
def yield_for(contract: Contract, forward: Real, is_open: Flags) -> Real:
    """The yield that gives this forward. It is not finite where there is none.

    The logarithm of the right side is convex in the yield, so Newton's method descends safely from the yield that there
    would be without cash dividends.
    """
    flat, expiry = flattened(contract), contract.expiry
    found = where(expiry > 0.0, log(flat.spot / forward) / expiry + flat.carry, 0.0)
    is_open, turns = is_open & contract.has_drops, 0
    while any_lane(is_open) & (turns < _MOST_ITERATIONS):
        delivery = forward * exp((found - flat.carry) * expiry)
        drops, slope = _cost_of_drops(contract, found)
        cost = delivery + drops
        step = where(is_open, log(cost / flat.spot) * cost / (delivery * expiry + slope), 0.0)
        found = found - step
        is_open = abs(step) * expiry > 1e-9
        turns = turns + 1
    return where(is_open | (expiry == math.inf), math.nan, found)


@traced
def _cost_of_drops(contract: Contract, dividend_yield: Real) -> tuple[Real, Real]:
    """The sum over the dividends, and its derivative by the yield."""
    cost = slope = filled(contract.expiry, 0.0)
    for index in range(contract.lists.dividends.entries):
        time, amount = contract.paid(index)
        present = where(contract.has_drops, amount * exp(dividend_yield * time - log_growth(contract, time)), 0.0)
        cost, slope = cost + present, slope + present * time
    return cost, slope
