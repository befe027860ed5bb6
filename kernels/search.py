"""The search for an implied volatility, by any method that gives a price with its vega.

It is Newton's method, kept safe by a bracket as in Press and others, Numerical Recipes (2007), section 9.4. It runs not
on the time value v but on the power v^(1 - b) that is nearly linear in σ, where b = v·v'' / v'² is `convexity`. That is
v itself at the money, its square root beside an exercise boundary, and nearly its logarithm far from the money.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpupricer.kernels.formulas.black import Black, implied_total_volatility
from gpupricer.kernels.formulas.exercise import as_puts
from gpupricer.kernels.terms.contract import Contract
from gpupricer.kernels.terms.varying import flattened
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
    slope_of,
    smaller,
    sqrt,
    traced,
    where,
)
from gpupricer.model.terms import HIGHEST_VOLATILITY

# A volatility is promised to within 0.0005. These are the parts of that for the price's error and for the last step.
FROM_PRICING, FROM_LAST_STEP = 3e-4, 1e-4
SHARE_OF_TOLERANCE = 0.6  # for the error of a price. The last step may leave half as much again.
ROUGH_ERROR = 0.02  # of the time value: what a rough trial is taken to be good to
_LEAST_VOLATILITY = 1e-3  # of a first guess
# The least error that is asked of a price, in error units. Out of the money, errors shrink with the price.
FINEST_OUT_OF_THE_MONEY = 1e-12
_MOST_ROUGH_TRIALS, _MOST_TRIALS = 6, 24
_ROUGH_STEP = 0.03  # of the volatility. The step after one this short would be about its square.
_LEAST_SHARE = 0.3  # a first guess is at least this share of the volatility that the events alone amount to
_SHORT_LIFE = 0.25  # measured
SOLVED, FLAT, FAILED, BELOW_EVENTS, _OPEN = 0.0, 1.0, 2.0, 3.0, 4.0


class Quote(NamedTuple):
    """What a search has to match, in error units."""

    floor: Real  # the value without volatility
    wanted: Real  # the time value
    distance: Real  # |ln(F / K)|

    @staticmethod
    def of(contract: Contract, quote: Real, floor: Real, distance: Real) -> "Quote":
        return Quote(floor / contract.unit, (quote - floor) / contract.unit, distance)


class Trial(NamedTuple):
    """A price at a trial volatility."""

    price: Real  # with its slope in the volatility
    error: Real  # the most that it is off, in error units; infinite if there is no price


class Estimate(NamedTuple):
    volatility: Real
    vega: Real  # in error units


def first_guess(contract: Contract, black: Black, quote: Real, floor: Real, is_open: Flags) -> Estimate:
    """The European volatility of the quote, less a guess at the early-exercise premium."""
    root_time = sqrt(contract.expiry)
    # Without volatility the premium is the gap between the two floors. It matters less the more time value there is.
    wanted, premium = quote - floor, floor - black.floor
    time_value = wanted + premium * wanted / (wanted + abs(premium))
    time_value = clamped(time_value, 1e-200 * black.most_time_value, 0.9 * black.most_time_value)
    total = implied_total_volatility(black, time_value, is_open, 0.25)
    to_hold = where(contract.is_american & (premium > 0.0), _volatility_to_hold(flattened(contract), wanted), 0.0)
    volatility = clamped(larger(to_hold, total / root_time), _LEAST_VOLATILITY, HIGHEST_VOLATILITY)
    vega = black.total_vega(volatility * root_time) * root_time / contract.unit
    if contract.varying is None:
        return Estimate(volatility, vega)
    from_events = contract.varying.event_variance / contract.expiry
    own = larger(sqrt(larger(volatility * volatility - from_events, 0.0)), _LEAST_SHARE * sqrt(from_events))
    return Estimate(own, vega * own / sqrt(own * own + from_events))


def _volatility_to_hold(contract: Contract, time_value: Real) -> Real:
    """About the volatility at which an American that is deep in the money is not exercised, but has this time value.

    That is the one that puts a perpetual's boundary there, and more for a short life. Beside the boundary B the time
    value is (rK - qS)·(ln(S/B) / σ)². A put's cash dividends count as a yield. It is NaN where no exercise gains.
    """
    spot, strike, rate, dividend_yield = as_puts(contract)
    dividend_yield = dividend_yield + where(
        contract.sign < 0.0, contract.dividend_total / (spot * contract.expiry), 0.0
    )
    reach, volatility = sqrt(time_value / (rate * strike - dividend_yield * spot)), filled(spot, 0.0)
    for _ in range(2):
        depth = log(strike / spot, rough=True) + smaller(reach, sqrt(contract.expiry)) * volatility
        power = 1.0 / (exp(depth, rough=True) - 1.0)  # by which the perpetual falls with the spot
        variance = 2.0 * (rate + (rate - dividend_yield) * power) / (power * (power + 1.0))
        volatility = sqrt(variance) + _SHORT_LIFE * depth / sqrt(contract.expiry)
    return where((reach > 0.0) & (depth > 0.0), volatility, math.nan)


def needed_error(contract: Contract, vega: Real) -> Real:
    """The error that a price may have, if the volatility from it is to be good enough."""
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
    """Gives a better estimate, and whether it is SOLVED, BELOW_EVENTS, FAILED, or too FLAT to be told by any price.

    `try_` prices an estimate in the lanes that are open, and `finest` is the least error that it can be asked for. A
    rough search only brings the estimate near, by prices that are cheap, and leaves any trouble to the next.
    """
    volatility, vega = start
    state, trials = filled(quote.wanted, _OPEN), 0
    low, high = filled(vega, 0.0), filled(vega, math.inf)
    allowed = SHARE_OF_TOLERANCE * contract.tolerance
    while any_lane(state == _OPEN):
        is_open = state == _OPEN
        price, error = try_(Estimate(volatility, vega), is_open)
        time_value = plain(price) / contract.unit - quote.floor
        slope = slope_of(price) / contract.unit
        residual = time_value - quote.wanted
        has_slope = (time_value > 1e-6 * quote.wanted) & (slope > 0.0)
        low, high = where(residual < -error, volatility, low), where(residual > error, volatility, high)
        step, relative_error, next_vega, is_below = _step_beside_events(contract, quote, volatility, time_value, slope)

        is_near = has_slope & (abs(residual) <= larger(0.5 * quote.wanted, error))
        is_solved = (
            is_near & (relative_error * abs(step) <= FROM_LAST_STEP) & (relative_error * abs(residual) <= 0.5 * allowed)
        )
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
        bisection = where(high < math.inf, 0.5 * (low + high), climbed(volatility))
        proposal = where(is_sound | is_solved, proposal, bisection)
        volatility = where(is_open & (error < math.inf), smaller(proposal, HIGHEST_VOLATILITY), volatility)
        vega = where(is_open & has_slope, next_vega, vega)
    return Estimate(volatility, vega), where(is_rough, SOLVED, state)


def climbed(volatility: Real) -> Real:
    """The next volatility to try, after one without any time value. A very low guess is usually far too low."""
    return where(volatility < 0.06, 2.5, 1.3) * volatility


def _step_beside_events(
    contract: Contract, quote: Quote, volatility: Real, time_value: Real, vega: Real
) -> tuple[Real, Real, Real, Flags]:
    """What `_step` gives, and whether the events alone are surely worth more than the quote.

    The time value is nearly linear in the volatility that includes the events, so the step is taken in that.
    """
    if contract.varying is None:
        return *_step(contract, quote, volatility, time_value, vega), np.False_
    from_events = contract.varying.event_variance / contract.expiry
    whole = sqrt(volatility * volatility + from_events)
    step, relative_error, next_vega = _step(contract, quote, whole, time_value, vega * whole / volatility)
    own = sqrt(larger((whole + step) * abs(whole + step) - from_events, 0.0))
    is_below = (whole + 0.5 * step < sqrt(from_events)) & (volatility <= 1.2 * _LEAST_SHARE * whole)
    own_vega = next_vega * larger(own, volatility / 3.0) / larger(whole + step, sqrt(from_events))
    step, next_vega = where(from_events > 0.0, (own - volatility, own_vega), (step, next_vega))
    return step, relative_error, next_vega, is_below & (from_events > 0.0)


def _step(contract: Contract, quote: Quote, volatility: Real, time_value: Real, vega: Real) -> tuple[Real, Real, Real]:
    """Newton's step to the root, about its relative error, and the vega at its end."""
    total = volatility * sqrt(contract.expiry)
    value_over_vega = time_value / vega
    distance = quote.distance / total  # in standard deviations
    # Black's formula gives the convexity, but an exercise boundary makes it a half where that would have it vanish.
    by_black = value_over_vega * (distance * distance - 0.25 * total * total) / volatility
    by_boundary = where(quote.floor > 0.0, smaller(0.5 * distance * distance, 0.5) - 0.25 * total * total, -5.0)
    convexity = clamped(larger(by_black, by_boundary), -5.0, 0.95)
    log_miss = log(quote.wanted / time_value)
    step = value_over_vega * (exp((1.0 - convexity) * log_miss) - 1.0) / (1.0 - convexity)
    relative_error = 0.01 + 0.3 * abs(log_miss) * larger(-convexity, 1.0)
    return step, relative_error, vega * exp(convexity * log_miss)
