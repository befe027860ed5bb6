"""The default method: each contract goes to the cheapest way that meets its tolerance."""

from dataclasses import dataclass

import numpy as np

from gpupricer.contracts import Contracts, Floats, Kind, Mask
from gpupricer.methods import boundary, boundary_sizing, deterministic, perpetual, refinement
from gpupricer.methods.analytic import closed_form, first_touch, has_closed_form
from gpupricer.methods.base import Job, Method, Valuer
from gpupricer.methods.exercise import as_puts
from gpupricer.methods.routing import route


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
    return _or_else(boundary_sizing.calibrated(contracts, job), contracts, job, _uncalibrated)


def _uncalibrated(contracts: Contracts, job: Job) -> Floats:
    def by_refining(rest: Contracts, job: Job) -> Floats:
        return _or_else(boundary_sizing.refined(rest, job), rest, job, _by_grid)

    return route(contracts, job, (_is_as_good_as_perpetual(contracts), perpetual.value), (True, by_refining))


def _or_else(values: Floats, contracts: Contracts, job: Job, fallback: Valuer) -> Floats:
    if (missed := np.isnan(values[0])).any():
        values[:, missed] = fallback(contracts.take(missed), job)
    return values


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
