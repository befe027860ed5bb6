"""A bracketed secant search for volatilities, which asks of each price only the accuracy that the next step needs.

It works on a function of the time value that is nearly linear in the volatility: the square root in the money, where
the time value grows like the square of the distance to the exercise boundary, and the logarithm out of it.
"""

from typing import NamedTuple

import numpy as np

from gpupricer.contracts import Contracts, Floats, Ints, Mask
from gpupricer.methods.auto import Auto
from gpupricer.methods.base import Job, Method
from gpupricer.methods.black_inverse import (
    FLAT,
    FROM_PRICING,
    HIGHEST_VOLATILITY,
    Black,
    implied_deviation,
    refuse_too_high,
)
from gpupricer.methods.boundary import has_one_boundary
from gpupricer.result import Failures, Status

_FROM_LAST_STEP = 1e-4
_PINNED = 4.5e-4  # a volatility this near to both ends of its bracket needs no slope to be sure
_ROUGH_TOLERANCE, _MOST_PASSES = 2e-4, 60
# The least error that is asked of a price: a grid's cost grows fast, so there it follows the tolerance.
# Out of the money, errors shrink with the price, so far less can be had.
_FINEST_SHARE_OF_TOLERANCE, _FINEST_IN_THE_MONEY, _FINEST_OUT_OF_THE_MONEY = 0.025, 2e-8, 1e-12


class _State(NamedTuple):
    """The unfinished contracts. Amounts are in error units."""

    place: Ints
    unit: Floats
    floor: Floats  # the value without volatility
    wanted: Floats  # the quote less the floor
    volatility: Floats  # to try next
    affordable: Floats  # the error that the next price may have and still give a good step
    low: Floats
    high: Floats
    vega: Floats
    doubt: Floats  # vega's relative error
    last: Floats  # (volatility, miss, error) of the last pass that found time value, as three rows

    def take(self, index: Ints) -> "_State":
        return _State._make(field.take(index, axis=-1, mode="clip") for field in self)


def search(method: Method, contracts: Contracts, quotes: Floats, floor: Floats, job: Job) -> Floats:
    found, state = np.full(contracts.size, np.nan), _start(contracts, quotes, floor)
    for _ in range(_MOST_PASSES):
        state, is_solved, is_refused = _advance(method, contracts, state, job)
        found[state.place[is_solved]] = state.volatility[is_solved]
        going = (~(is_solved | is_refused)).nonzero()[0]
        if not len(going):
            return found
        if len(going) < contracts.size:
            contracts, state = contracts.take(going), state.take(going)
    template = "the search for a volatility did not converge; give a larger tolerance, or use method='auto'"
    job.refuse(contracts, np.ones(contracts.size, dtype=bool), Status.NOT_CONVERGED, template)
    return found


def _start(contracts: Contracts, quotes: Floats, floor: Floats) -> _State:
    """From the European volatility of the quote less a guess at the early-exercise premium."""
    black, unit, size = Black.of(contracts), np.maximum(contracts.spot, contracts.strike), contracts.size
    # Without volatility the premium is the gap between the two floors. It matters less the more time value there is.
    wanted, gap = quotes - floor, floor - black.floor
    time_value = (wanted + gap * wanted / (wanted + np.abs(gap))) / black.scale
    time_value = np.clip(time_value, 1e-300, 0.9 * np.exp(-black.distance / 2))
    volatility = np.clip(
        implied_deviation(black.distance, time_value, 0.05) / black.root_time, 1e-3, HIGHEST_VOLATILITY
    )
    return _State(
        place=np.arange(size),
        unit=unit,
        floor=floor / unit,
        wanted=wanted / unit,
        volatility=volatility,
        affordable=np.minimum(_ROUGH_TOLERANCE, wanted / unit / 8),
        low=np.zeros(size),
        high=np.full(size, np.inf),
        vega=black.vega(volatility) / unit,
        doubt=np.where(np.abs(gap) <= wanted / 4, 0.3, np.inf),
        last=np.full((3, size), np.nan),
    )


def _advance(method: Method, contracts: Contracts, state: _State, job: Job) -> tuple[_State, Mask, Mask]:
    """Prices once. Returns the next state, the contracts whose new volatility is final, and those that have none."""
    volatility, wanted, tolerance, is_in_money = state.volatility, state.wanted, contracts.tolerance, state.floor > 0
    finest = np.maximum(_FINEST_SHARE_OF_TOLERANCE * tolerance * ~has_one_boundary(contracts), _FINEST_IN_THE_MONEY)
    finest = np.where(is_in_money, finest, _FINEST_OUT_OF_THE_MONEY)
    needed = np.fmax(np.minimum(0.6 * tolerance, 0.8 * FROM_PRICING * state.vega), finest)
    asked, trial = np.where(state.affordable > 3 * needed, state.affordable, needed), Job(job.backend, Failures())
    excess = (
        method._value(contracts._replace(volatility=volatility, tolerance=asked), trial)[0] / state.unit - state.floor
    )
    error = asked * isinstance(method, Auto)  # a named method's own price is the one that is wanted
    residual, share = excess - wanted, np.maximum(excess / wanted, 1e-300)
    low, high = np.where(residual < -error, volatility, state.low), np.where(residual > error, volatility, state.high)

    # The miss is in units of price near the root, so its slope there is vega.
    miss = wanted * np.where(is_in_money, 2 * (np.sqrt(share) - 1), np.log(share))
    has_time_value = share > 1e-6
    run, rise = volatility - state.last[0], miss - state.last[1]
    noise = (error + state.last[2]) / np.abs(rise)
    doubt = noise + np.abs(run) / volatility + np.abs(rise) / wanted / 4
    is_measured = (noise < 0.5) & (rise * run > 0) & has_time_value & ((doubt < state.doubt) | (doubt > 2 * noise))
    vega, doubt = np.where(is_measured, rise / run, state.vega), np.where(is_measured, doubt, state.doubt)
    step = -miss / vega

    is_near = has_time_value & (np.abs(residual) <= np.maximum(wanted / 20, error))
    is_solved = is_near & (doubt * np.abs(step) <= _FROM_LAST_STEP) & (doubt * np.abs(residual) <= 0.3 * tolerance)
    is_solved &= error <= np.minimum(0.6 * tolerance, FROM_PRICING * vega)
    is_pinned = (np.maximum(volatility - low, high - volatility) <= _PINNED) & (
        np.abs(residual) + error <= 0.6 * tolerance
    )
    step, is_solved = (
        np.where(is_pinned & has_time_value & ~is_solved, 0.0, step),
        is_solved | (is_pinned & has_time_value),
    )
    is_flat = (FROM_PRICING * vega < finest) & (np.abs(residual) <= np.maximum(wanted / 2, error))
    is_flat &= is_in_money | (asked <= needed)
    is_flat |= high - low < 1e-7  # a tree's price can jump past the quote, and a grid's own floor can lie above it
    if trial.failures:  # a price that fails only at far less than the user's tolerance also means a flat quote
        unsettled = [failure.rows for failure in trial.failures if failure.status == Status.NOT_CONVERGED]
        is_flat |= np.isin(contracts.row, np.concatenate([[], *unsettled])) & (asked < tolerance / 4)
    floor, quotes = state.floor * state.unit, (state.floor + wanted) * state.unit
    is_refused = job.refuse(contracts, is_flat & ~is_solved, Status.INDETERMINATE, FLAT, quote=quotes, floor=floor)
    is_refused = is_refused | refuse_too_high(contracts, ~is_solved & (low >= HIGHEST_VOLATILITY), quotes, job)
    job.failures.extend(trial.failures)

    # Where vega is hardly known, a step has to be long enough to measure it, if the bracket has room for that.
    probe = np.copysign(np.maximum(np.abs(step), 12 * (error + 1e-12) / vega), step)
    has_room = (volatility + probe > low) & (volatility + probe < high)
    step = np.where((doubt > 0.5) & has_room & ~is_solved, probe, step)
    proposal = np.clip(volatility + step, volatility / 3, volatility * 2)
    is_inside = (proposal >= low) & (proposal <= high) & has_time_value
    proposal = np.where(is_inside, proposal, np.where(high < np.inf, (low + high) / 2, 1.3 * volatility))
    state = state._replace(
        volatility=np.minimum(proposal, HIGHEST_VOLATILITY),
        affordable=np.minimum(np.abs(residual), wanted) * np.minimum(doubt, 1) / 40,
        low=low,
        high=high,
        vega=vega,
        doubt=doubt,
        last=np.where(has_time_value, [volatility, miss, error], state.last),
    )
    return state, is_solved, is_refused | ~np.isfinite(residual)
