"""The search for a volatility, by any method that gives a price with its vega.

Newton's method runs on the power of the time value that is nearly linear in the volatility: the first at the money,
the square root beside an exercise boundary, and towards the logarithm far from the money. A bracket keeps it safe.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpupricer.kernels.formulas.black import Black, implied_deviation
from gpupricer.kernels.terms.contract import Contract
from gpupricer.lanes import (
    Flags,
    Real,
    any_lane,
    clamped,
    exp,
    filled,
    larger,
    log,
    plain,
    smaller,
    sqrt,
    traced,
    where,
)
from gpupricer.model.terms import HIGHEST_VOLATILITY

# A volatility is within 0.0005 of the exact one. So much of that may come from a price's error, and from the last step.
FROM_PRICING, FROM_LAST_STEP = 3e-4, 1e-4
SHARE_OF_TOLERANCE = 0.6  # that a price's error may take; the last step has half as much
ROUGH_ERROR = 0.02  # of the time value: what a rough trial is taken to be good to
_LEAST_VOLATILITY = 1e-3  # of a first guess
# The least error that is asked of a price, in error units. Out of the money, errors shrink with the price.
FINEST_OUT_OF_THE_MONEY = 1e-12
_MOST_ROUGH_TRIALS, _MOST_TRIALS = 6, 24
_ROUGH_STEP = 0.03  # of the volatility. The step after one this short would be about its square.
_LEAST_SHARE = 0.3  # that a first guess takes of the volatility that there would be without the events
SOLVED, FLAT, FAILED, BELOW_EVENTS, _OPEN = 0.0, 1.0, 2.0, 3.0, 4.0


class Quote(NamedTuple):
    """In error units."""

    floor: Real  # the value without volatility
    wanted: Real  # the time value
    distance: Real  # |ln(F / K)|

    @staticmethod
    def of(contract: Contract, quote: Real, floor: Real, distance: Real) -> "Quote":
        return Quote(floor / contract.unit, (quote - floor) / contract.unit, distance)


class Trial(NamedTuple):
    price: Real  # with its slope in the volatility
    error: Real  # the most that it is off, in error units; infinite if there is no price


class Estimate(NamedTuple):
    volatility: Real
    vega: Real  # in error units


def first_guess(contract: Contract, black: Black, quote: Real, floor: Real, is_open: Flags) -> Estimate:
    """The European volatility of the quote less a guess at the early-exercise premium."""
    root_time = sqrt(contract.expiry)
    # Without volatility the premium is the gap between the two floors. It matters less the more time value there is.
    wanted, gap = quote - floor, floor - black.floor
    time_value = clamped(wanted + gap * wanted / (wanted + abs(gap)), 1e-200 * black.lesser, 0.9 * black.lesser)
    volatility = clamped(
        implied_deviation(black, time_value, is_open, 0.25) / root_time, _LEAST_VOLATILITY, HIGHEST_VOLATILITY
    )
    vega = black.flux(volatility * root_time) * root_time / contract.unit
    if contract.market is None:
        return Estimate(volatility, vega)
    events = contract.market.moves.variance / contract.expiry
    own = larger(sqrt(larger(volatility * volatility - events, 0.0)), _LEAST_SHARE * sqrt(events))
    return Estimate(own, vega * own / sqrt(own * own + events))


def needed_error(contract: Contract, vega: Real) -> Real:
    return smaller(0.8 * FROM_PRICING * vega, SHARE_OF_TOLERANCE * contract.tolerance)


@traced
def search(
    contract: Contract,
    quote: Quote,
    start: Estimate,
    try_: Callable[[Estimate, Flags], Trial],
    finest: Real,
    is_rough: Flags,
) -> tuple[Estimate, Real]:
    """A better estimate, and whether it is SOLVED, too FLAT for any price to `finest`, BELOW_EVENTS or FAILED.

    A rough search only brings the estimate near, by prices that are cheap, and leaves any trouble to the next.
    """
    (volatility, vega), state = start, filled(quote.wanted, _OPEN)
    low, high, trials = filled(vega, 0.0), filled(vega, math.inf), 0
    allowed = SHARE_OF_TOLERANCE * contract.tolerance
    while any_lane(state == _OPEN):
        is_open = state == _OPEN
        price, error = try_(Estimate(volatility, vega), is_open)
        time_value, slope = plain(price) / contract.unit - quote.floor, price.slopes[0] / contract.unit
        residual, has_slope = time_value - quote.wanted, (time_value > 1e-6 * quote.wanted) & (slope > 0.0)
        low, high = where(residual < -error, volatility, low), where(residual > error, volatility, high)
        step, doubt, next_vega, is_below = _step_beside_events(contract, quote, volatility, time_value, slope)

        is_near = has_slope & (abs(residual) <= larger(0.5 * quote.wanted, error))
        is_solved = is_near & (doubt * abs(step) <= FROM_LAST_STEP) & (doubt * abs(residual) <= 0.5 * allowed)
        is_solved = is_solved & (error <= smaller(FROM_PRICING * slope, allowed))
        is_solved = where(is_rough, is_near & (abs(step) <= _ROUGH_STEP * volatility), is_solved)
        is_flat = ~is_rough & is_near & (FROM_PRICING * next_vega < finest)
        trials = trials + 1
        has_failed = ~(error < math.inf) | (low >= HIGHEST_VOLATILITY) | (trials >= _MOST_TRIALS)
        has_failed = has_failed | (is_rough & (trials >= _MOST_ROUGH_TRIALS))
        unsolved = where(is_below & (residual > error), BELOW_EVENTS, where(has_failed, FAILED, _OPEN))
        state = where(is_open, where(is_solved, SOLVED, where(is_flat, FLAT, unsolved)), state)

        proposal = clamped(volatility + step, volatility / 3.0, 2.0 * volatility)
        is_sound = has_slope & (proposal >= low) & (proposal <= high)
        proposal = where(
            is_sound | is_solved, proposal, where(high < math.inf, 0.5 * (low + high), climbed(volatility))
        )
        volatility = where(is_open & (error < math.inf), smaller(proposal, HIGHEST_VOLATILITY), volatility)
        vega = where(is_open & has_slope, next_vega, vega)
    return Estimate(volatility, vega), where(is_rough, SOLVED, state)


def climbed(volatility: Real) -> Real:
    """The next try, after one without any time value. A very low guess is usually far too low."""
    return where(volatility < 0.06, 2.5, 1.3) * volatility


def _step_beside_events(
    contract: Contract, quote: Quote, volatility: Real, time_value: Real, vega: Real
) -> tuple[Real, Real, Real, Flags]:
    """The step is taken in the volatility that includes the events. Also, whether they alone are surely too much."""
    if contract.market is None:
        return *_step(contract, quote, volatility, time_value, vega), np.False_
    events = contract.market.moves.variance / contract.expiry
    whole = sqrt(volatility * volatility + events)
    step, doubt, next_vega = _step(contract, quote, whole, time_value, vega * whole / volatility)
    own = sqrt(larger((whole + step) * abs(whole + step) - events, 0.0))
    is_below = (whole + 0.5 * step < sqrt(events)) & (volatility <= 1.2 * _LEAST_SHARE * whole)
    beside = own - volatility, doubt, next_vega * larger(own, volatility / 3.0) / larger(whole + step, sqrt(events))
    return *where(events > 0.0, beside, (step, doubt, next_vega)), is_below & (events > 0.0)


def _step(contract: Contract, quote: Quote, volatility: Real, time_value: Real, vega: Real) -> tuple[Real, Real, Real]:
    """To the root, with its relative error, and the vega there; if the time value's power 1 - bend is linear."""
    deviation, run = volatility * sqrt(contract.expiry), time_value / vega
    centre = quote.distance / deviation
    # Black's formula gives the bend, but an exercise boundary makes it a half where that would have it vanish.
    bend = run * (centre * centre - 0.25 * deviation * deviation) / volatility
    by_boundary = where(quote.floor > 0.0, smaller(0.5 * centre * centre, 0.5) - 0.25 * deviation * deviation, -5.0)
    bend = clamped(larger(bend, by_boundary), -5.0, 0.95)
    miss = log(quote.wanted / time_value)
    doubt = 0.01 + 0.3 * abs(miss) * larger(-bend, 1.0)
    return run * (exp((1.0 - bend) * miss) - 1.0) / (1.0 - bend), doubt, vega * exp(bend * miss)
