"""How far from today's spot a lattice has to extend."""

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.model.contracts import Contracts
from gpupricer.model.payoffs import Kind
from gpupricer.model.terms import Exercise

# Keeps spots, and products of two of them, far from overflow.
_FURTHEST = 150.0
# In error units: nothing that happens below this spot can matter.
_NEGLIGIBLE_SPOT = 1e-8


def log_reach(contracts: Contracts, deviations: float | Floats) -> tuple[Floats, Floats]:
    """The lowest and highest ln(S / spot) that matter.

    The lattices are exact for values linear in S, and what is left of a payoff is bounded by the strike above and by
    the spot below. So the top is set by the chance of getting there, and the bottom by that chance weighted by the
    spot. Both stay moderate however large the variance is.
    """
    bottom = _lowest_by(contracts, contracts.expiry, deviations) - dividend_depth(contracts, deviations)
    top = _furthest(contracts.carry - contracts.volatility**2 / 2, contracts.volatility, contracts.expiry, deviations)
    return np.maximum(bottom, -_FURTHEST), np.minimum(top, _FURTHEST)


def dividend_depth(contracts: Contracts, deviations: float | Floats) -> Floats:
    """How much lower, in log spot, cash dividends take the lowest path."""
    if not contracts.dividend_amounts.size:
        return np.zeros(contracts.size)
    amounts = contracts.dividend_amounts.T
    path = contracts.spot * np.exp(_lowest_by(contracts, contracts.dividend_times.T, deviations))
    left = np.maximum(1 - (amounts / path).sum(axis=0), 0)
    # That path may be wiped out. Then it is enough to pass the lowest kink, for the value is linear below it.
    # Early exercise bends it too: at rK/q, and where the interest until the next dividend is worth the spot.
    waits = np.diff(contracts.dividend_times.T, axis=0) * (amounts[1:] > 0)
    interest = (
        contracts.rate * contracts.strike * (contracts.exercise != Exercise.EUROPEAN) * (contracts.kind != Kind.CALL)
    )
    kinks = np.vstack([amounts, contracts.strike, interest / contracts.dividend_yield, interest * waits])
    kink = np.where(kinks > 0, kinks, np.inf).min(axis=0)
    fall = _lowest_by(contracts, contracts.expiry, deviations)
    linear_below = np.log(np.maximum(kink * np.exp(fall), _NEGLIGIBLE_SPOT) / contracts.spot)
    return np.asarray(np.clip(-np.log(left), 0, np.maximum(fall - linear_below, 0)))


def _lowest_by(contracts: Contracts, time: Floats, deviations: float | Floats) -> Floats:
    return -_furthest(-contracts.carry - contracts.volatility**2 / 2, contracts.volatility, time, deviations)


def _furthest(drift: Floats, volatility: Floats, time: Floats, deviations: float | Floats) -> Floats:
    """The largest drift·t + deviations·σ√t up to `time`."""
    turning_point = np.where(drift < 0, deviations * volatility / (-2 * drift), np.inf)
    root = np.minimum(np.sqrt(time), turning_point)
    return (drift * root + deviations * volatility) * root
