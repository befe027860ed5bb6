"""The exact value of a contract whose outcome is already known, whatever method was asked for."""

import numpy as np

from gpupricer.contracts import Contracts, Floats, Mask
from gpupricer.methods.base import Job
from gpupricer.methods.greeks import with_theta
from gpupricer.payoffs import HAS_UPPER_STRIKE, Payoff, payoff_of

# A standard deviation below this moves no price by more than a grid's own rounding would.
_LEAST_DEVIATION = 1e-11


def is_deterministic(contracts: Contracts) -> Mask:
    """No randomness is left, or the payoff is linear wherever the spot can go."""
    is_linear = (contracts.strike == 0) & ~HAS_UPPER_STRIKE[contracts.kind] & ~contracts.has_dividends
    return np.asarray(np.logical_or((contracts.deviation < _LEAST_DEVIATION) | (contracts.spot == 0), is_linear))


def value(contracts: Contracts, job: Job) -> Floats:
    price = best_along_forward(contracts)
    if not job.greeks:
        return price[None]
    scale = np.where(contracts.spot > 0, contracts.spot, np.where(contracts.strike > 0, contracts.strike, 1.0))

    def slopes(step: Floats) -> tuple[Floats, Floats]:
        below, above = (best_along_forward(contracts._replace(spot=contracts.spot + move)) for move in (-step, step))
        right = (above - price) / step
        return np.where(contracts.spot > 0, (price - below) / step, right), right

    # At a kink delta is the mean of the two slopes, at a jump it is that of the pieces, and gamma is 0 at both.
    left, right = slopes(2.0**-24 * scale)
    is_jump = np.abs(right - left) * scale > 1e3 * np.maximum(np.maximum(scale, contracts.payout), price)
    delta = np.where(is_jump, np.where(np.abs(left) < np.abs(right), left, right), (left + right) / 2)
    left, right = slopes(1e-4 * scale)
    bend = np.abs(right - left)
    gamma = np.where(
        (bend < 0.01 * np.abs(right)) & (bend * scale > 1e-9 * price), (right - left) / (1e-4 * scale), 0.0
    )
    lower, higher = (best_along_forward(contracts._replace(rate=contracts.rate + move)) for move in (-1e-6, 1e-6))
    return with_theta(contracts, price, delta.round(8), gamma, np.zeros_like(price), (higher - lower) / 2e-6)


def best_along_forward(contracts: Contracts) -> Floats:
    """The largest discounted payoff on the spot's one path, over the times at which the holder may exercise."""
    payoff, carry = payoff_of(contracts), contracts.carry
    spot = contracts.spot
    start = np.zeros_like(carry)
    best = np.zeros_like(carry)
    ends = (*contracts.dividend_times.T, contracts.expiry)
    for end, dividend in zip(ends, (*contracts.dividend_amounts.T, 0.0), strict=True):
        dates = contracts.exercise_times.T
        waits = np.where(contracts.is_american, _candidate_waits(contracts, payoff, spot, end - start), np.nan)
        waits = np.concatenate([waits, np.where((dates >= start) & (dates < end), dates - start, np.nan)])
        # A wait that was computed to end on a strike may miss it by rounding.
        paid = payoff.widened(1e-14).at(spot * np.exp(carry * waits)) * np.exp(-contracts.rate * (start + waits))
        best = np.fmax(best, np.fmax.reduce(paid))
        spot = np.maximum(spot * np.exp(carry * (end - start)) - dividend, 0)
        start = end
    return np.asarray(np.maximum(best, payoff.at(spot) * np.exp(-contracts.rate * contracts.expiry)))


def _candidate_waits(contracts: Contracts, payoff: Payoff, spot: Floats, longest: Floats) -> Floats:
    """An American holder exercises at an end of the period, at a strike, or where a piece's discounted value peaks."""
    peaks = -contracts.rate * payoff.cash / (contracts.dividend_yield * payoff.shares)
    waits = np.log(np.vstack([peaks, payoff.strike, payoff.upper_strike]) / spot) / contracts.carry
    return np.vstack([np.zeros_like(longest), longest, np.clip(waits, 0, longest)])
