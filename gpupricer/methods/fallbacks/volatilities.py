"""A bracketed secant search for volatilities, which asks of each price only the accuracy that the next step needs.

It works on a function of the time value that is nearly linear in the volatility: the square root in the money, where
the time value grows like the square of the distance to the exercise boundary, and the logarithm out of it.
"""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints, Mask
from gpupricer.engine.job import Job, Valuer, route
from gpupricer.kernels import outcomes
from gpupricer.kernels.boundary.sizing import FINEST_IN_THE_MONEY
from gpupricer.kernels.formulas.black import Black, with_dividends
from gpupricer.kernels.formulas.exercise import has_one_boundary
from gpupricer.kernels.outcomes import DONE, FAULTS
from gpupricer.kernels.quotes import screened
from gpupricer.kernels.search import FINEST_OUT_OF_THE_MONEY, FROM_LAST_STEP, FROM_PRICING, climbed, first_guess
from gpupricer.kernels.terms.checks import Verdict
from gpupricer.kernels.terms.contract import as_lanes
from gpupricer.kernels.terms.varying import flattened
from gpupricer.methods.base import Method
from gpupricer.model.contracts import Contracts
from gpupricer.model.terms import HIGHEST_VOLATILITY
from gpupricer.status import Failures, Status

_PINNED = 4.5e-4  # a volatility this near to both ends of its bracket needs no slope to be sure
_ROUGH_TOLERANCE, _MOST_PASSES = 2e-4, 60
# The least error that is asked of a price: a grid's cost grows fast, so there it follows the tolerance.
_FINEST_SHARE_OF_TOLERANCE = 0.025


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
    vega_error: Floats  # as a share of vega
    last: Floats  # (volatility, miss, error) of an earlier pass that found time value, as three rows

    def take(self, index: Ints) -> "_State":
        return _State._make(field.take(index, axis=-1, mode="clip") for field in self)


class _PassPrices(NamedTuple):
    """One pass's prices, in error units."""

    residual: Floats  # the price less the quote
    miss: Floats  # the nearly linear function of it. Near the root it is the residual, so its slope there is vega.
    has_time_value: Mask
    error: Floats  # the most that the price is off; 0 for a named method, whose own price is the one that is wanted
    finest: Floats  # the least error that may be asked for
    is_rough: Mask  # less accuracy was asked for than the last pass will need
    failures: Failures


def find(method: Method, contracts: Contracts, quotes: Floats, job: Job) -> Floats:
    """In the layout of `job.blank`, with the volatilities in the place of the prices."""
    volatility = _implied(method, contracts._replace(volatility=np.zeros(contracts.size)), quotes, job)
    if not job.greeks:
        return volatility[None]
    values = route(contracts._replace(volatility=volatility), job, (np.isfinite(volatility), _valuer(method)))
    values[0] = volatility
    return values


def _valuer(method: Method) -> Valuer:
    """The default method tries its kernels first, for they may serve another volatility than the one they left."""
    return method._value if method._has_tolerance else method._finish


def _implied(method: Method, contracts: Contracts, quotes: Floats, job: Job) -> Floats:
    """Each contract's volatility, or NaN with the reason in `job`."""
    lanes, found = as_lanes(contracts), np.full(contracts.size, np.nan)
    black, all_open = Black.of(flattened(lanes)), Verdict(np.full(contracts.size, DONE))
    verdict, floor = screened(lanes, black, quotes, np.False_, all_open)
    outcome, value, other = map(np.asarray, verdict)
    for fault in np.unique(outcome[outcome != DONE]):
        status, template, _ = FAULTS[fault]
        job.refuse(contracts, outcome == fault, status, template, value=value, other=other)
    if len(rows := np.flatnonzero(outcome == DONE)):
        found[rows] = _search(method, contracts.take(rows), quotes[rows], np.asarray(floor)[rows], job)
    return found


def _search(method: Method, contracts: Contracts, quotes: Floats, floor: Floats, job: Job) -> Floats:
    found = np.full(contracts.size, np.nan)
    state = _start(contracts, quotes, floor)
    for _ in range(_MOST_PASSES):
        state, is_solved, is_refused = _advance(method, contracts, state, job)
        found[state.place[is_solved]] = state.volatility[is_solved]
        going = (~(is_solved | is_refused)).nonzero()[0]
        if not len(going):
            return found
        if len(going) < contracts.size:
            contracts = contracts.take(going)
            state = state.take(going)
    template = "the search for a volatility did not converge; give a larger tolerance, or use method='auto'"
    job.refuse(contracts, np.ones(contracts.size, dtype=bool), Status.NOT_CONVERGED, template)
    return found


def _start(contracts: Contracts, quotes: Floats, floor: Floats) -> _State:
    lanes, size = as_lanes(contracts), contracts.size
    black, unit, wanted = with_dividends(lanes), np.asarray(lanes.unit), quotes - floor
    volatility, vega = map(np.asarray, first_guess(lanes, black, quotes, floor, np.ones(size, dtype=bool)))
    return _State(
        place=np.arange(size),
        unit=unit,
        floor=floor / unit,
        wanted=wanted / unit,
        volatility=volatility,
        affordable=_rough_error(wanted / unit),
        low=np.zeros(size),
        high=np.full(size, np.inf),
        vega=vega,
        vega_error=np.where(np.abs(floor - np.asarray(black.floor)) <= wanted / 4, 0.3, np.inf),
        last=np.full((3, size), np.nan),
    )


def _rough_error(wanted: Floats) -> Floats:
    """What a price may be off by while the search is only finding its bearings."""
    return np.minimum(_ROUGH_TOLERANCE, wanted / 8)


def _advance(method: Method, contracts: Contracts, state: _State, job: Job) -> tuple[_State, Mask, Mask]:
    """Prices once. Returns the next state, the contracts whose new volatility is final, and those that have none."""
    trial = _try(method, contracts, state, job)
    state = _learn(state, trial)
    step = -trial.miss / state.vega
    is_solved = _is_settled(state, trial, step, contracts.tolerance)
    is_pinned = _is_pinned(state, trial, contracts.tolerance) & ~is_solved
    step[is_pinned] = 0.0
    is_solved |= is_pinned

    floor = state.floor * state.unit
    quotes = floor + state.wanted * state.unit
    is_flat = _is_flat(contracts, state, trial) & ~is_solved
    is_too_high = (state.low >= HIGHEST_VOLATILITY) & ~is_solved
    is_too_low = _is_below_events(contracts, state) & ~is_solved
    faults = (is_too_low, outcomes.BELOW_EVENTS), (is_flat, outcomes.FLAT), (is_too_high, outcomes.TOO_VOLATILE)
    for failed, outcome in faults:
        job.refuse(contracts, failed, *FAULTS[outcome][:2], value=quotes, other=floor)
    job.failures.extend(trial.failures)

    affordable = np.minimum(np.abs(trial.residual), state.wanted) * np.minimum(state.vega_error, 1) / 40
    state = state._replace(
        volatility=_next_volatility(state, trial, step, is_solved),
        affordable=np.maximum(affordable, _rough_error(state.wanted) * ~trial.has_time_value),
    )
    return state, is_solved, is_flat | is_too_high | is_too_low | ~np.isfinite(trial.residual)


def _try(method: Method, contracts: Contracts, state: _State, job: Job) -> _PassPrices:
    is_in_money = state.floor > 0
    on_grid = _FINEST_SHARE_OF_TOLERANCE * contracts.tolerance * ~has_one_boundary(contracts)
    finest = np.maximum(np.maximum(on_grid, FINEST_IN_THE_MONEY) * is_in_money, FINEST_OUT_OF_THE_MONEY)
    needed = np.minimum(0.6 * contracts.tolerance, 0.8 * FROM_PRICING * state.vega)
    # Vega can only be measured from prices whose errors are well below the time value.
    needed = np.fmax(np.where(state.vega_error < 0.5, needed, np.minimum(needed, state.wanted / 50)), finest)
    is_rough = state.affordable > 3 * needed
    asked = np.where(is_rough, state.affordable, needed)

    failures = Failures()
    tried = contracts._replace(volatility=state.volatility, tolerance=asked)
    time_value = _valuer(method)(tried, Job(job.backend, failures))[0] / state.unit - state.floor
    share = np.maximum(time_value / state.wanted, 1e-300)
    return _PassPrices(
        residual=time_value - state.wanted,
        miss=state.wanted * np.where(is_in_money, 2 * (np.sqrt(share) - 1), np.log(share)),
        has_time_value=share > 1e-6,
        error=asked * method._has_tolerance,
        finest=finest,
        is_rough=is_rough,
        failures=failures,
    )


def _learn(state: _State, trial: _PassPrices) -> _State:
    """Narrows the bracket, and takes the secant for vega wherever the prices' errors do not drown it."""
    volatility, (last_volatility, last_miss, last_error) = state.volatility, state.last
    run, rise = volatility - last_volatility, trial.miss - last_miss
    price_errors, expected = trial.error + last_error, state.vega * run
    noise = price_errors / np.abs(rise)
    vega_error = noise + np.abs(run) / volatility + np.abs(rise) / state.wanted / 4
    is_measured = (noise < 0.5) & (rise * run > 0) & trial.has_time_value
    # A vega that these two prices contradict is not trusted again, even if they are too blurred to replace it.
    is_wrong = trial.has_time_value & (np.abs(rise - expected) > price_errors + state.vega_error * np.abs(expected))
    is_measured &= (vega_error < state.vega_error) | (vega_error > 2 * noise) | is_wrong
    # Otherwise the older point stays, so that many short steps add up to one that can be measured.
    is_kept = ~trial.has_time_value | ((noise >= 0.5) & (last_error < 2 * trial.error))
    return state._replace(
        low=np.where(trial.residual < -trial.error, volatility, state.low),
        high=np.where(trial.residual > trial.error, volatility, state.high),
        vega=np.where(is_measured, rise / run, state.vega),
        vega_error=np.where(is_measured, vega_error, state.vega_error + is_wrong),
        last=np.where(is_kept, state.last, [volatility, trial.miss, trial.error]),
    )


def _is_settled(state: _State, trial: _PassPrices, step: Floats, tolerance: Floats) -> Mask:
    """Whether the step is known so well that its end needs no price."""
    gap = np.abs(trial.residual)
    is_near = trial.has_time_value & (gap <= np.maximum(state.wanted / 20, trial.error))
    is_sure = (state.vega_error * np.abs(step) <= FROM_LAST_STEP) & (state.vega_error * gap <= 0.3 * tolerance)
    return np.asarray(is_near & is_sure & (trial.error <= np.minimum(0.6 * tolerance, FROM_PRICING * state.vega)))


def _is_pinned(state: _State, trial: _PassPrices, tolerance: Floats) -> Mask:
    is_hemmed_in = np.maximum(state.volatility - state.low, state.high - state.volatility) <= _PINNED
    return is_hemmed_in & trial.has_time_value & (np.abs(trial.residual) + trial.error <= 0.6 * tolerance)


def _is_flat(contracts: Contracts, state: _State, trial: _PassPrices) -> Mask:
    """Whether even the finest price that may be asked for would leave the volatility open."""
    is_near = np.abs(trial.residual) <= np.maximum(state.wanted / 2, trial.error)
    is_flat = is_near & (FROM_PRICING * state.vega < trial.finest) & ((state.floor > 0) | ~trial.is_rough)
    # A tree's price can jump past the quote, and a grid's own floor can lie above it.
    is_flat |= state.high - state.low < 1e-7
    # A price that fails only at far less than the user's tolerance also means a flat quote.
    for failure in trial.failures:
        if failure.status == Status.NOT_CONVERGED:
            was_strict = (trial.error > 0) & (trial.error < contracts.tolerance / 4)
            is_flat |= np.isin(contracts.row, failure.rows) & was_strict
    return is_flat


def _is_below_events(contracts: Contracts, state: _State) -> Mask:
    """Whether the price is still too high at a volatility that adds next to nothing to their variance."""
    events = 0.0 if contracts.varying is None else contracts.varying.event_variance
    return np.asarray(state.high**2 * contracts.expiry < 1e-3 * events)


def _next_volatility(state: _State, trial: _PassPrices, step: Floats, is_solved: Mask) -> Floats:
    volatility, low, high = state.volatility, state.low, state.high
    # Where vega is hardly known, a step has to be long enough to measure it, if the bracket has room for that.
    probed = volatility + np.copysign(np.maximum(np.abs(step), 12 * (trial.error + 1e-12) / state.vega), step)
    is_probed = (state.vega_error > 0.5) & (probed > low) & (probed < high) & ~is_solved
    proposal = np.minimum(np.maximum(np.where(is_probed, probed, volatility + step), volatility / 3), volatility * 2)
    if len(astray := (~((proposal >= low) & (proposal <= high) & trial.has_time_value)).nonzero()[0]):
        proposal[astray] = np.where(high < np.inf, (low + high) / 2, np.asarray(climbed(volatility)))[astray]
    return np.minimum(proposal, HIGHEST_VOLATILITY)
