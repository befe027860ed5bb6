"""The default method: each contract goes to the cheapest way that meets its tolerance."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gpupricer.contracts import Contracts, Floats, Kind, Mask
from gpupricer.methods import boundary, calibration, deterministic, perpetual, refinement
from gpupricer.methods.analytic import closed_form, first_touch, has_closed_form
from gpupricer.methods.base import Job, Method, route
from gpupricer.methods.exercise import as_puts
from gpupricer.plans import DEVIATION, RATE, YIELD, Backend

# Vega and rho are differences of the premium, so they need it to this share of the deviation and of the rate.
_GREEK_SHARE_OF_DEVIATION, _GREEK_SHARE_OF_RATE = 2e-4, 2e-3
_FINE_SIZES = boundary.Sizes(16, 18, 20, 110, False), boundary.Sizes(25, 30, 30, 190, False)
# Beyond these, the integrands have peaks so narrow that both sizes could miss them.
_MOST_DEVIATION, _MOST_FLOW_PER_DEVIATION = 40, 100


@dataclass(frozen=True)
class Auto(Method):
    _name = "auto"
    _least_for_gpu = 1 << 15
    _prices_perpetuals = True

    def _grain_for(self, dates: int) -> int:
        return 128 if dates else 1 << 12

    def _value(self, contracts: Contracts, job: Job) -> Floats:
        routes = (has_closed_form(contracts), closed_form), (boundary.has_one_boundary(contracts), _by_boundary)
        return route(contracts, job, *routes, (True, _by_grid))


def _by_boundary(contracts: Contracts, job: Job) -> Floats:
    values = job.backend.in_chunks(partial(_calibrated, greeks=job.greeks), contracts, boundary.FOOTPRINT)
    if (missed := np.isnan(values[0])).any():
        task = partial(_by_two_sizes, greeks=job.greeks)
        values[:, missed] = job.backend.in_chunks(
            task, contracts.take(missed), boundary.FOOTPRINT, 300_000 * job.marches
        )
    if (missed := np.isnan(values[0])).any():
        rest = contracts.take(missed)
        values[:, missed] = route(rest, job, (_is_as_good_as_perpetual(rest), perpetual.value), (True, _by_grid))
    return values


def _calibrated(contracts: Contracts, backend: Backend, greeks: bool) -> Floats:
    """NaN outside the calibrated region."""
    terms = boundary.put_terms(contracts)
    tiers = calibration.tiers_for(terms, contracts.tolerance)
    is_covered = tiers < calibration.UNCALIBRATED
    _, value = boundary.solve(terms, tiers * is_covered, calibration.TIERS, backend, for_greeks=False)
    price = np.where(is_covered, boundary.prices_from(contracts, value), np.nan)
    if not greeks:
        return price[None]
    earning = terms[RATE] - np.minimum(terms[YIELD], 0)
    # Where the rate is near the yield, a far smaller change of either moves the boundary by a deviation.
    rate_scale = np.minimum(earning, np.abs(terms[RATE] - terms[YIELD]) + 2 * terms[DEVIATION] * earning)
    needed = np.minimum(_GREEK_SHARE_OF_DEVIATION * terms[DEVIATION], _GREEK_SHARE_OF_RATE * rate_scale)
    tiers = calibration.finest_tiers(terms, np.minimum(needed, contracts.tolerance)) * is_covered
    return boundary.with_greeks(contracts, price, terms, np.maximum(tiers, 1), calibration.TIERS, backend)


def _by_two_sizes(contracts: Contracts, backend: Backend, greeks: bool) -> Floats:
    """NaN unless two fine solutions agree, and the finer one has settled."""
    terms, tiers = boundary.put_terms(contracts), np.zeros(contracts.size, dtype=np.intp)
    (_, coarse), (change, fine) = (
        boundary.solve(terms, tiers + k, _FINE_SIZES, backend, for_greeks=False) for k in (0, 1)
    )
    coarse, fine = boundary.prices_from(contracts, coarse), boundary.prices_from(contracts, fine)
    is_sure = np.abs(fine - coarse) <= contracts.tolerance / 4 * np.maximum(contracts.spot, contracts.strike)
    is_sure &= (change <= 1e-4 * terms[DEVIATION]) & (terms[DEVIATION] < _MOST_DEVIATION)
    is_sure &= terms[RATE] + np.abs(terms[YIELD]) <= _MOST_FLOW_PER_DEVIATION * np.minimum(terms[DEVIATION], 1)
    price = np.where(is_sure, fine, np.nan)
    return boundary.with_greeks(contracts, price, terms, tiers + 1, _FINE_SIZES, backend) if greeks else price[None]


def _by_grid(contracts: Contracts, job: Job) -> Floats:
    return route(
        contracts, job, (_is_as_good_as_deterministic(contracts), deterministic.value), (True, refinement.value)
    )


def _is_as_good_as_perpetual(contracts: Contracts) -> Mask:
    """The perpetual bounds the price from above, and exercising at its boundary until expiry bounds it from below."""
    spot, strike, rate, dividend_yield = as_puts(contracts)
    power, _ = perpetual.powers(rate, dividend_yield, contracts.volatility)
    barrier = strike * power / (power - 1)
    touch = contracts._replace(
        kind=np.full(contracts.size, Kind.CASH_PUT), spot=spot, strike=barrier, upper_strike=barrier,
        payout=strike - np.minimum(spot, barrier), rate=rate, dividend_yield=dividend_yield,
    )  # fmt: skip
    return np.asarray(
        perpetual.price_of(contracts) - first_touch(touch) <= contracts.tolerance / 2 * np.maximum(spot, strike)
    )


def _is_as_good_as_deterministic(contracts: Contracts) -> Mask:
    """By Doob's inequality the spot strays from its forward by at most two deviations, on average.

    That is only used where the drift or the dividends would make a grid far wider than a deviation.
    """
    growth = np.exp(np.maximum(-contracts.dividend_yield, 0) * contracts.expiry)
    travel = np.abs(contracts.carry) * contracts.expiry + contracts.dividend_amounts.sum(axis=1) / contracts.spot
    is_close = 2.1 * contracts.deviation * growth <= contracts.tolerance
    return np.asarray(contracts.is_vanilla & is_close & (travel > 50 * contracts.deviation))
