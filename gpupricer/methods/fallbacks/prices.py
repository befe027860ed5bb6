"""The contracts that the kernels leave: other payoffs with dates or early exercise, and extreme calls and puts."""

from functools import partial

import numpy as np

from gpupricer.arrays import Floats, Mask
from gpupricer.backends.base import Backend
from gpupricer.engine import dispatch, sized_boundary
from gpupricer.engine.job import Job, or_else, route
from gpupricer.engine.sheet import FOOTPRINT
from gpupricer.kernels.boundary.equation import LEAST_YIELD, Put
from gpupricer.kernels.boundary.rules import Sizes
from gpupricer.kernels.boundary.sizing import work_of
from gpupricer.kernels.formulas import closed_forms
from gpupricer.kernels.formulas.exercise import as_puts, has_one_boundary
from gpupricer.kernels.terms.contract import as_lanes
from gpupricer.methods.fallbacks import refined_grid
from gpupricer.model.contracts import Contracts
from gpupricer.model.payoffs import HAS_JUMP, Kind
from gpupricer.status import Status

_LADDER = (
    Sizes(16, 18, 20, 110, False),
    Sizes(25, 30, 28, 190, False),
    Sizes(40, 38, 34, 280, False),
    Sizes(62, 56, 42, 420, False),
)
# Two rungs can agree by accident, so the finer is taken to have at least this error for each unit of total volatility.
_LEAST_ERRORS = (np.inf, 1.5e-8, 1e-9, 1e-10)
# Beyond these, the integrands have peaks so narrow that every rung could miss them.
_MOST_TOTAL_VOLATILITY = 40
_MOST_FLOW_PER_TOTAL_VOLATILITY = 100


def value(contracts: Contracts, job: Job) -> Floats:
    return route(contracts, job, (contracts.is_varying, _varying), (True, _flat))


def _varying(contracts: Contracts, job: Job) -> Floats:
    """A grid's estimate of its error needs a jump in the payoff to stay on a node, and an escrow moves it."""
    is_early = contracts.is_american | contracts.has_exercise_dates
    is_lost = HAS_JUMP[contracts.kind] & is_early & contracts.has_dividends & ~contracts.has_drops
    template = (
        "'auto' cannot bound its error for early exercise of a digital with escrowed dividends; use 'crank-nicolson'"
    )
    job.refuse(contracts, is_lost, Status.UNSUPPORTED, template)
    return route(contracts, job, (~is_lost, refined_grid.value))


def _flat(contracts: Contracts, job: Job) -> Floats:
    contracts = contracts._replace(varying=None)
    return route(contracts, job, (has_one_boundary(contracts), _uncalibrated), (True, _by_grid))


def _uncalibrated(contracts: Contracts, job: Job) -> Floats:
    def as_perpetual(rest: Contracts, job: Job) -> Floats:
        return dispatch.evaluate(rest._replace(expiry=np.full(rest.size, np.inf)), job)

    def by_ladder(rest: Contracts, job: Job) -> Floats:
        task, work = partial(_by_ladder, greeks=job.greeks), work_of(_LADDER[2]) * job.marches
        return or_else(job.backend.on_host(task, rest, FOOTPRINT, work), rest, job, _by_grid)

    return route(contracts, job, (_is_as_good_as_perpetual(contracts), as_perpetual), (True, by_ladder))


def _by_grid(contracts: Contracts, job: Job) -> Floats:
    def as_certain(rest: Contracts, job: Job) -> Floats:
        return dispatch.evaluate(rest._replace(volatility=np.zeros(rest.size)), job)

    return route(contracts, job, (_is_as_good_as_deterministic(contracts), as_certain), (True, refined_grid.value))


def _by_ladder(contracts: Contracts, backend: Backend, greeks: bool) -> Floats:
    """The boundary method at ever larger sizes, until two agree. NaN where none do."""
    put = Put.of(contracts)
    total_volatility, flow = np.asarray(put.total_volatility), np.asarray(put.rate + abs(put.dividend_yield))
    is_open = (total_volatility < _MOST_TOTAL_VOLATILITY) & (
        flow <= _MOST_FLOW_PER_TOTAL_VOLATILITY * np.minimum(total_volatility, 1)
    )
    is_open &= np.asarray(put.dividend_yield) >= LEAST_YIELD
    unit = np.maximum(contracts.spot, contracts.strike)
    rungs, previous = np.full(contracts.size, -1), np.full(contracts.size, np.nan)
    price = previous.copy()
    for rung, least_error in enumerate(_LEAST_ERRORS):
        if not is_open.any():
            break
        (found,), _, change, _ = sized_boundary.solve(contracts, np.where(is_open, rung, -1), _LADDER, False, backend)
        reach = np.minimum(total_volatility, 100 * found / unit)  # far out of the money, errors shrink with the price
        estimate = 4 * np.abs(found - previous) / unit + least_error * reach
        is_sure = is_open & (estimate <= contracts.tolerance) & (change <= 1e-4 * total_volatility)
        price[is_sure], rungs[is_sure] = found[is_sure], rung
        previous, is_open = found, is_open & ~is_sure
    return np.where(
        rungs < 0,
        np.nan,
        sized_boundary.solve(contracts, rungs, _LADDER, True, backend).values if greeks else price[None],
    )


def _is_as_good_as_perpetual(contracts: Contracts) -> Mask:
    """The perpetual bounds the price from above, and exercising at its boundary until expiry bounds it from below."""
    spot, strike, rate, dividend_yield = as_puts(contracts)
    power = np.asarray(closed_forms.perpetual_powers(rate, dividend_yield, contracts.volatility)[0])
    barrier, lanes = strike * power / (power - 1), as_lanes(contracts)
    touch = lanes._replace(
        kind=np.full(contracts.size, Kind.CASH_PUT),
        spot=spot,
        strike=barrier,
        upper_strike=barrier,
        payout=strike - np.minimum(spot, barrier),
        rate=rate,
        dividend_yield=dividend_yield,
    )
    gap = closed_forms.perpetual(lanes) - closed_forms.at_first_touch(touch)
    return np.asarray(gap <= contracts.tolerance / 2 * np.maximum(spot, strike))


def _is_as_good_as_deterministic(contracts: Contracts) -> Mask:
    """By Doob's inequality the spot strays from its forward by at most two standard deviations, on average.

    That is only used where the drift or the dividends would make a grid far wider than a total volatility.
    """
    growth = np.exp(np.maximum(-contracts.dividend_yield, 0) * contracts.expiry)
    travel = np.abs(contracts.carry) * contracts.expiry + contracts.dividend_amounts.sum(axis=1) / contracts.spot
    is_close = 2.1 * contracts.total_volatility * growth <= contracts.tolerance
    return np.asarray(contracts.is_vanilla & is_close & (travel > 50 * contracts.total_volatility))
