"""American calls and puts that never expire. Where a put is held its value is a power of the spot."""

import numpy as np

from gpupricer.contracts import Contracts, Floats, Kind
from gpupricer.methods.base import Job
from gpupricer.methods.exercise import as_puts
from gpupricer.methods.readout import by_differences
from gpupricer.methods.routing import route
from gpupricer.status import Status


def value(contracts: Contracts, job: Job) -> Floats:
    def with_greeks(accepted: Contracts, job: Job) -> Floats:
        return by_differences(price_of, accepted, job, away=np.where(accepted.kind == Kind.PUT, 1.0, -1.0))

    template = "a perpetual cannot have cash dividends; give a finite expiry, or a dividend_yield in their place"
    refused = job.refuse(contracts, contracts.has_dividends, Status.UNSUPPORTED, template)
    template = "a perpetual is worth an unlimited amount at this rate and yield; give a finite expiry"
    refused = refused | job.refuse(contracts, ~np.isfinite(price_of(contracts)), Status.UNSUPPORTED, template)
    return route(contracts, job, (~refused, with_greeks))


def powers(rate: Floats, dividend_yield: Floats, volatility: Floats) -> tuple[Floats, Floats]:
    """The roots of σ²β(β - 1)/2 + (r - q)β = r, the lower first, in the forms that do not cancel."""
    variance = np.maximum(volatility, 1e-12) ** 2
    drift = rate - dividend_yield - variance / 2
    root = np.sqrt(drift**2 + 2 * rate * variance)
    lower = np.where(drift > 0, -(drift + root) / variance, np.where(rate == 0, 0, 2 * rate / (drift - root)))
    return lower, 2 * rate / (drift + root)


def price_of(contracts: Contracts) -> Floats:
    """NaN or infinite where waiting gains without limit."""
    spot, strike, rate, dividend_yield = as_puts(contracts)

    def held(power: Floats) -> tuple[Floats, Floats]:
        """The boundary at which that power meets the payoff smoothly, and its value at the spot."""
        boundary = strike * power / (power - 1)
        return boundary, strike / (1 - power) * np.where(power == 0, 1.0, (spot / boundary) ** power)

    steep, shallow = powers(rate, dividend_yield, contracts.volatility)
    (upper, above), (lower, below) = held(steep), held(shallow)
    # Only a negative rate makes it pay to wait at low spots too.
    price = np.where(spot > upper, above, np.where((rate < 0) & (spot < lower), below, strike - spot))
    return np.where(strike > 0, np.where((rate < 0) & ~(steep < 0), np.nan, price), 0.0)
