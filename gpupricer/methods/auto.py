"""The default method: each contract goes to the cheapest way that meets its tolerance."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gpupricer.backends.base import Backend
from gpupricer.contracts import Contracts, Floats, Kind, Mask
from gpupricer.methods import boundary, calibration, deterministic, perpetual, refinement
from gpupricer.methods.analytic import closed_form, first_touch, has_closed_form
from gpupricer.methods.base import Job, Method
from gpupricer.methods.boundary_greeks import with_greeks
from gpupricer.methods.exercise import as_puts
from gpupricer.methods.routing import route
from gpupricer.plans import DEVIATION, RATE, YIELD

# Vega and rho are differences of the premium, so they need it to this share of the deviation and of the rate.
_GREEK_SHARE_OF_DEVIATION, _GREEK_SHARE_OF_RATE = 2e-4, 2e-3
_FINE_SIZES = boundary.Sizes(16, 18, 20, 110, False), boundary.Sizes(25, 30, 30, 190, False)
_WORK_OF_FINE_SIZES = 300_000  # in updates of a grid's node
# The two sizes can agree by accident, so their error is taken to be at least this, for each unit of deviation.
_LEAST_FINE_ERROR = 1.5e-8
# Beyond these, the integrands have peaks so narrow that both sizes could miss them.
_MOST_DEVIATION, _MOST_FLOW_PER_DEVIATION = 40, 100


@dataclass(frozen=True)
class Auto(Method):
    _name = "auto"
    _least_for_gpu = 1 << 15
    _prices_perpetuals = True

    def _grain_for(self, is_plain: bool) -> int:
        return 1 << 14 if is_plain else 128

    def _value(self, contracts: Contracts, job: Job) -> Floats:
        routes = (has_closed_form(contracts), closed_form), (boundary.has_one_boundary(contracts), _by_boundary)
        return route(contracts, job, *routes, (True, _by_grid))


def _by_boundary(contracts: Contracts, job: Job) -> Floats:
    values = job.backend.in_chunks(partial(_calibrated, greeks=job.greeks), contracts, boundary.FOOTPRINT)
    if (missed := np.isnan(values[0])).any():
        rest = contracts.take(missed)
        values[:, missed] = route(rest, job, (_is_as_good_as_perpetual(rest), perpetual.value), (True, _uncalibrated))
    return values


def _uncalibrated(contracts: Contracts, job: Job) -> Floats:
    task = partial(_by_two_sizes, greeks=job.greeks)
    values = job.backend.in_chunks(task, contracts, boundary.FOOTPRINT, _WORK_OF_FINE_SIZES * job.marches)
    if (missed := np.isnan(values[0])).any():
        values[:, missed] = _by_grid(contracts.take(missed), job)
    return values


def _calibrated(contracts: Contracts, backend: Backend, greeks: bool) -> Floats:
    """NaN outside the calibrated region."""
    terms = boundary.put_terms(contracts)
    tiers = calibration.tiers_for(terms, contracts.tolerance)
    is_covered = tiers >= 0
    held = boundary.solve(terms, tiers * is_covered, calibration.TIERS, backend)
    price = boundary.prices_from(contracts, held.value)
    price[~is_covered] = np.nan
    if not greeks:
        return price[None]
    earning = terms[RATE] - np.minimum(terms[YIELD], 0)
    # Where the rate is near the yield, a far smaller change of either moves the boundary by a deviation.
    rate_scale = np.minimum(earning, 0.6 * np.abs(terms[RATE] - terms[YIELD]) + 0.15 * terms[DEVIATION] * earning)
    needed = np.minimum(_GREEK_SHARE_OF_DEVIATION * terms[DEVIATION], _GREEK_SHARE_OF_RATE * rate_scale)
    tiers = calibration.tiers_for(terms, np.minimum(needed, contracts.tolerance))
    tiers = np.maximum(np.maximum(tiers, ~tiers) * is_covered, 1)
    return with_greeks(contracts, price, terms, tiers, calibration.TIERS, backend)


def _by_two_sizes(contracts: Contracts, backend: Backend, greeks: bool) -> Floats:
    """NaN unless two fine solutions agree, and the finer one has settled."""
    terms = boundary.put_terms(contracts)
    tiers = np.zeros(contracts.size, dtype=np.intp)
    solved = [boundary.solve(terms, tiers + tier, _FINE_SIZES, backend) for tier in (0, 1)]
    coarse, fine = (boundary.prices_from(contracts, held.value) for held in solved)
    gap = np.abs(fine - coarse) / np.maximum(contracts.spot, contracts.strike)
    is_sure = 4 * gap + _LEAST_FINE_ERROR * terms[DEVIATION] <= contracts.tolerance
    is_sure &= (solved[1].change <= 1e-4 * terms[DEVIATION]) & (terms[DEVIATION] < _MOST_DEVIATION)
    is_sure &= terms[RATE] + np.abs(terms[YIELD]) <= _MOST_FLOW_PER_DEVIATION * np.minimum(terms[DEVIATION], 1)
    price = np.where(is_sure & (terms[YIELD] >= boundary.LEAST_YIELD), fine, np.nan)
    return with_greeks(contracts, price, terms, tiers + 1, _FINE_SIZES, backend) if greeks else price[None]


def _by_grid(contracts: Contracts, job: Job) -> Floats:
    is_certain = _is_as_good_as_deterministic(contracts)
    return route(contracts, job, (is_certain, deterministic.value), (True, refinement.value))


def _is_as_good_as_perpetual(contracts: Contracts) -> Mask:
    """The perpetual bounds the price from above, and exercising at its boundary until expiry bounds it from below."""
    spot, strike, rate, dividend_yield = as_puts(contracts)
    power, _ = perpetual.powers(rate, dividend_yield, contracts.volatility)
    barrier = strike * power / (power - 1)
    touch = contracts._replace(
        kind=np.full(contracts.size, Kind.CASH_PUT), spot=spot, strike=barrier, upper_strike=barrier,
        payout=strike - np.minimum(spot, barrier), rate=rate, dividend_yield=dividend_yield,
    )  # fmt: skip
    gap = perpetual.price_of(contracts) - first_touch(touch)
    return gap <= contracts.tolerance / 2 * np.maximum(spot, strike)


def _is_as_good_as_deterministic(contracts: Contracts) -> Mask:
    """By Doob's inequality the spot strays from its forward by at most two deviations, on average.

    That is only used where the drift or the dividends would make a grid far wider than a deviation.
    """
    growth = np.exp(np.maximum(-contracts.dividend_yield, 0) * contracts.expiry)
    travel = np.abs(contracts.carry) * contracts.expiry + contracts.dividend_amounts.sum(axis=1) / contracts.spot
    is_close = 2.1 * contracts.deviation * growth <= contracts.tolerance
    return np.asarray(contracts.is_vanilla & is_close & (travel > 50 * contracts.deviation))
