"""Finds the volatility at which a method gives each quote."""

from typing import NamedTuple

import numpy as np

from gpupricer.contracts import Contracts, Floats, Kind, Mask
from gpupricer.methods.analytic import Analytic, density, has_closed_form
from gpupricer.methods.auto import Auto
from gpupricer.methods.base import Job, Method
from gpupricer.methods.black_inverse import implied_deviation
from gpupricer.methods.bounds import vanilla_bounds
from gpupricer.result import Failures, Status

HIGHEST_VOLATILITY = 10.0
# A volatility is within 0.0005 of the exact one: this much for the price's error, and less for stopping the search.
_FROM_PRICING, _LAST_STEP = 3e-4, 4e-4
_ROUNDING = 1e-15
_ROUGH_TOLERANCE, _MOST_PASSES = 2e-4, 60
# The least error that is asked of a price. Out of the money, errors shrink with the price, so less can be had.
_FINEST_IN_THE_MONEY, _FINEST_OUT_OF_THE_MONEY = 2e-8, 1e-12
_FLAT = "the quote {quote:.8g} hardly depends on the volatility, being all but the value without any, {floor:.8g}"


def implied(method: Method, contracts: Contracts, quotes: Floats, job: Job) -> Floats:
    """Each contract's volatility, or NaN with the reason in `job`."""
    floor, ceiling = vanilla_bounds(contracts)
    unit = np.maximum(contracts.spot, contracts.strike)
    is_exact = has_closed_form(contracts) & isinstance(method, Auto | Analytic)
    blur = np.where(floor > 0, np.where(is_exact, 4 * _ROUNDING, contracts.tolerance / 20), 0) * unit
    is_fixed = (contracts.expiry == 0) | (contracts.spot == 0) | (ceiling <= floor)
    reasons = [
        (np.isnan(quotes), Status.NO_QUOTE, "there is no quote; give a price"),
        (
            ~contracts.is_vanilla | (contracts.expiry == np.inf),
            Status.UNSUPPORTED,
            "implied volatility is for calls and puts with a finite expiry, whose prices rise with it",
        ),
        (
            quotes < floor - blur,
            Status.BELOW_BOUND,
            "the quote {quote:.8g} is below {floor:.8g}, the value without volatility; check the other terms",
        ),
        (quotes <= floor + blur, Status.INDETERMINATE, _FLAT),
        (
            is_fixed | (quotes >= ceiling),
            Status.ABOVE_BOUND,
            "the quote {quote:.8g} is not below its upper bound, {ceiling:.8g}",
        ),
    ]
    is_open, ceiling = np.ones(contracts.size, dtype=bool), np.where(is_fixed, floor, ceiling)
    for failed, status, template in reasons:
        is_open &= ~job.refuse(
            contracts, failed & is_open, status, template, quote=quotes, floor=floor, ceiling=ceiling
        )

    found = np.full(contracts.size, np.nan)
    if len(rows := (is_open & is_exact).nonzero()[0]):
        found[rows] = _european(contracts.take(rows), quotes[rows], job)
    if len(rows := (is_open & ~is_exact).nonzero()[0]):
        found[rows] = _search(method, contracts.take(rows), quotes[rows], floor[rows], job)
    return found


class _Black(NamedTuple):
    """A European option on the spot less the present value of its dividends."""

    distance: Floats
    scale: Floats
    floor: Floats
    root_time: Floats

    @staticmethod
    def of(contracts: Contracts) -> "_Black":
        spot, expiry = contracts.spot, contracts.expiry
        if contracts.dividend_amounts.size:
            paid = (contracts.dividend_amounts.T * np.exp(-contracts.carry * contracts.dividend_times.T)).sum(axis=0)
            spot = np.maximum(spot - paid, spot / 10)
        stock, cash = (
            spot * np.exp(-contracts.dividend_yield * expiry),
            contracts.strike * np.exp(-contracts.rate * expiry),
        )
        floor = np.maximum(np.where(contracts.kind == Kind.PUT, cash - stock, stock - cash), 0)
        return _Black(np.abs(np.log(stock / cash)), np.sqrt(stock) * np.sqrt(cash), floor, np.sqrt(expiry))

    def vega(self, volatility: Floats) -> Floats:
        deviation = volatility * self.root_time
        return self.scale * self.root_time * density(self.distance / deviation) * np.exp(-deviation * deviation / 8)


def _european(contracts: Contracts, quotes: Floats, job: Job) -> Floats:
    black = _Black.of(contracts)
    volatility = implied_deviation(black.distance, (quotes - black.floor) / black.scale) / black.root_time
    too_high = _refuse_too_high(contracts, ~(volatility <= HIGHEST_VOLATILITY * (1 + 1e-9)), quotes, job)
    rounding = _ROUNDING * np.where(black.floor > 0, np.maximum(contracts.spot, contracts.strike), quotes)
    flat = ~(rounding <= _FROM_PRICING * black.vega(volatility))
    job.refuse(contracts, flat, Status.INDETERMINATE, _FLAT, quote=quotes, floor=black.floor)
    return np.where(too_high | flat, np.nan, np.minimum(volatility, HIGHEST_VOLATILITY))


def _refuse_too_high(contracts: Contracts, failed: Mask, quotes: Floats, job: Job) -> Mask:
    template = (
        f"the quote {{quote:.8g}} needs a volatility above {HIGHEST_VOLATILITY:.0%}; check the quote and the expiry"
    )
    return job.refuse(contracts, failed, Status.ABOVE_BOUND, template, quote=quotes)


def _search(method: Method, contracts: Contracts, quotes: Floats, floor: Floats, job: Job) -> Floats:
    """A bracketed secant search, which asks of each price only the accuracy that the next step needs.

    It works on a power of the time value that is nearly linear in the volatility: the square root in the money, where
    the time value grows like the square of the distance to the exercise boundary, and the logarithm out of it.
    """
    black, unit = _Black.of(contracts), np.maximum(contracts.spot, contracts.strike)
    # Early exercise adds about the European floor's shortfall to a price, less so the more time value there is.
    wanted, shortfall = quotes - floor, floor - black.floor
    european = np.clip(
        (wanted + shortfall * wanted / (wanted + np.abs(shortfall))) / black.scale,
        1e-300,
        0.9 * np.exp(-black.distance / 2),
    )
    volatility = np.clip(implied_deviation(black.distance, european, 0.05) / black.root_time, 1e-3, HIGHEST_VOLATILITY)
    vega = black.vega(volatility) / unit

    found, active = np.full(contracts.size, np.nan), np.arange(contracts.size)
    wanted, floor, tolerance = wanted / unit, floor / unit, contracts.tolerance
    low, high = np.zeros(contracts.size), np.full(contracts.size, np.inf)
    last, last_miss, last_error = np.full((3, contracts.size), np.nan)
    expected = np.minimum(_ROUGH_TOLERANCE, wanted / 20)  # the error that this pass can afford
    is_measured = np.zeros(contracts.size, dtype=bool)
    for _ in range(_MOST_PASSES):
        finest = np.where(floor > 0, _FINEST_IN_THE_MONEY, _FINEST_OUT_OF_THE_MONEY)
        needed = np.maximum(np.minimum(tolerance / 2, 0.8 * _FROM_PRICING * vega), finest)
        error = np.where(expected > 4 * needed, expected, needed)
        trial = Job(job.backend, Failures())
        excess = method._value(contracts._replace(volatility=volatility, tolerance=error), trial)[0] / unit - floor
        _pass_on(trial.failures, contracts, error, quotes[active], floor * unit, job)
        error = error * isinstance(method, Auto)  # a named method's own price is the one that is wanted
        residual = excess - wanted
        low, high = np.where(residual < -error, volatility, low), np.where(residual > error, volatility, high)

        # The miss is in units of price near the root, so its slope there is vega.
        share = np.maximum(excess / wanted, 1e-300)
        miss = wanted * np.where(floor > 0, 2 * (np.sqrt(share) - 1), np.log(share))
        secant = (miss - last_miss) / (volatility - last)
        is_sound = (np.abs(miss - last_miss) > 2 * (error + last_error)) & (secant > 0) & (share > 1e-6)
        vega, is_measured = np.where(is_sound, secant, vega), is_measured | is_sound
        step = -miss / vega
        is_close = (np.abs(step) <= np.where(is_measured, _LAST_STEP, _LAST_STEP / 4)) & (
            np.abs(residual) <= 2 * tolerance
        )
        is_close &= (np.abs(residual) <= wanted / 20) | (np.abs(residual) <= error)
        is_final = error <= needed
        is_solved = is_close & (error <= np.minimum(tolerance / 2, _FROM_PRICING * vega)) & (share > 1e-6)
        is_flat = (
            is_final
            & ~is_solved
            & (_FROM_PRICING * vega < finest)
            & (np.abs(residual) <= np.maximum(error, wanted / 20))
        )
        job.refuse(contracts, is_flat, Status.INDETERMINATE, _FLAT, quote=quotes[active], floor=floor * unit)
        too_high = _refuse_too_high(contracts, ~is_solved & (low >= HIGHEST_VOLATILITY), quotes[active], job)
        # A tree's price can jump past the quote, and a grid's own floor can lie above it.
        is_cornered = (high - low < 1e-7) & ~is_solved & ~is_flat
        job.refuse(contracts, is_cornered, Status.INDETERMINATE, _FLAT, quote=quotes[active], floor=floor * unit)

        proposal = np.clip(volatility + step, volatility / 3, volatility * 2)
        is_inside = (proposal >= low) & (proposal <= high) & (share > 1e-6)
        fallback = np.where(high < np.inf, (low + high) / 2, 1.5 * volatility)
        proposal = np.minimum(np.where(is_inside, proposal, fallback), HIGHEST_VOLATILITY)
        found[active[is_solved]] = proposal[is_solved]
        going = (~(is_solved | is_flat | too_high | is_cornered) & np.isfinite(residual)).nonzero()[0]
        if not len(going):
            return found
        expected = np.minimum(np.abs(residual), wanted) * np.minimum(np.abs(step) / volatility, 0.2) / 20
        state = volatility, miss, error, proposal, vega, low, high, expected, wanted, floor, tolerance, unit
        last, last_miss, last_error, volatility, vega, low, high, expected, wanted, floor, tolerance, unit = (
            (each[going] for each in state) if len(going) < len(active) else state
        )
        if len(going) < len(active):
            active, contracts, is_measured = active[going], contracts.take(going), is_measured[going]
    template = "the search for a volatility did not converge; give a larger tolerance, or use method='auto'"
    job.refuse(contracts, np.ones(contracts.size, dtype=bool), Status.NOT_CONVERGED, template)
    return found


def _pass_on(failures: Failures, contracts: Contracts, error: Floats, quotes: Floats, floor: Floats, job: Job) -> None:
    """A price that fails only at far less than the user's tolerance means that the quote is too flat."""
    if failures:
        unsettled = [failure.rows for failure in failures if failure.status == Status.NOT_CONVERGED]
        is_flat = np.isin(contracts.row, np.concatenate([[], *unsettled])) & (error < contracts.tolerance / 20)
        job.refuse(contracts, is_flat, Status.INDETERMINATE, _FLAT, quote=quotes, floor=floor)
        job.failures.extend(failures)
