"""Closed forms: Black–Scholes–Merton, digitals that pay at the first touch, and perpetual calls and puts."""

from dataclasses import dataclass

import numpy as np

from gpupricer.contracts import Contracts, Floats, Kind, Mask
from gpupricer.methods.base import Job, Method, route
from gpupricer.methods.exercise import as_puts, is_exercised_at_touch, is_held_to_expiry
from gpupricer.payoffs import BETWEEN, payoff_of
from gpupricer.result import Status


@dataclass(frozen=True)
class Analytic(Method):
    """Closed forms, for contracts without cash dividends.

    They cover every payoff that is held to expiry, American digitals and supershares where it is best to take the
    payment at the first touch, and perpetual American calls and puts.
    """

    _name = "analytic"
    _grain = 1 << 13
    _least_for_gpu = np.inf
    _prices_perpetuals = True

    def _value(self, contracts: Contracts, job: Job) -> Floats:
        unsupported = ~has_closed_form(contracts)
        cause = np.where(contracts.has_dividends, "cash dividends", "this early exercise")
        template = "method 'analytic' has no closed form for {cause}; use 'auto', 'crank-nicolson' or 'binomial'"
        job.refuse(contracts, unsupported, Status.UNSUPPORTED, template, cause=cause)
        return route(contracts, job, (~unsupported, closed_form))


def has_closed_form(contracts: Contracts) -> Mask:
    return (is_held_to_expiry(contracts) | is_exercised_at_touch(contracts)) & ~contracts.has_dividends


def closed_form(contracts: Contracts, job: Job) -> Floats:
    routes = (contracts.is_vanilla, black_scholes), (is_exercised_at_touch(contracts), _first_touch), (True, _by_pieces)
    return route(contracts, job, *routes)


def black_scholes(contracts: Contracts, job: Job) -> Floats:
    from scipy.special import ndtr

    sign, deviation = np.where(contracts.kind == Kind.PUT, -1.0, 1.0), contracts.deviation
    stock = contracts.spot * np.exp(-contracts.dividend_yield * contracts.expiry)
    cash = contracts.strike * np.exp(-contracts.rate * contracts.expiry)
    centre = (np.log(contracts.spot / contracts.strike) + contracts.carry * contracts.expiry) / deviation
    price = sign * (stock * ndtr(sign * (centre + deviation / 2)) - cash * ndtr(sign * (centre - deviation / 2)))
    return np.asarray(np.maximum(price, 0.0)[None])


def _by_pieces(contracts: Contracts, job: Job) -> Floats:
    """Each piece's cash times the chance of ending in it, and its shares times that chance weighted by the spot."""
    from scipy.special import ndtr

    payoff, deviation, expiry = payoff_of(contracts), contracts.deviation, contracts.expiry
    centres = (
        np.log(np.array([payoff.strike, payoff.upper_strike]) / contracts.spot) - contracts.carry * expiry
    ) / deviation

    def chances(shift: Floats) -> Floats:
        low, high = centres + shift
        between = np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))  # from the nearer tail
        return np.array([ndtr(low), between, ndtr(-high)])

    cash = np.exp(-contracts.rate * expiry) * (payoff.cash * chances(deviation / 2)).sum(axis=0)
    shares = np.exp(-contracts.dividend_yield * expiry) * (payoff.shares * chances(-deviation / 2)).sum(axis=0)
    return np.asarray(np.maximum(cash + shares * contracts.spot, 0.0)[None])


def _first_touch(contracts: Contracts, job: Job) -> Floats:
    """The payment at the nearer strike times E[exp(-rτ); τ ≤ T], for the time τ at which the spot first gets there."""
    from scipy.special import log_ndtr

    payoff, variance, expiry = payoff_of(contracts), contracts.volatility**2, contracts.expiry
    barrier = np.clip(contracts.spot, payoff.strike, payoff.upper_strike)
    log_ratio = np.log(barrier / contracts.spot)
    distance, towards = np.abs(log_ratio), np.sign(log_ratio) * (contracts.carry - variance / 2)
    speed = np.sqrt(np.maximum(towards**2 + 2 * contracts.rate * variance, 0))
    decay = np.where(towards > 0, 2 * contracts.rate / (towards + speed), (speed - towards) / variance)
    direct = log_ndtr((speed * expiry - distance) / contracts.deviation) - distance * decay
    mirrored = log_ndtr((-speed * expiry - distance) / contracts.deviation) + distance * (towards + speed) / variance
    touch = np.minimum(np.exp(direct) + np.exp(mirrored), np.exp(-distance * decay))
    now = payoff.at(contracts.spot)
    return np.asarray(np.where(now > 0, now, payoff.line(BETWEEN, barrier) * touch)[None])


def perpetual(contracts: Contracts, job: Job) -> Floats:
    """Where a put is held its value is a power of the spot, which meets the payoff smoothly at the boundary."""
    spot, strike, rate, dividend_yield = as_puts(contracts)
    variance = np.maximum(contracts.volatility, 1e-12) ** 2
    drift = rate - dividend_yield - variance / 2
    root = np.sqrt(drift**2 + 2 * rate * variance)
    unbounded = (rate < 0) & ~((drift > 0) & (root >= 0) & (spot > 0)) & (strike > 0)
    template = "a perpetual is worth an unlimited amount at this rate and yield; give a finite expiry"
    job.refuse(contracts, unbounded, Status.UNSUPPORTED, template)
    template = "a perpetual cannot have cash dividends; give a finite expiry, or a dividend_yield in their place"
    refused = unbounded | job.refuse(contracts, contracts.has_dividends, Status.UNSUPPORTED, template)

    def held(power: Floats) -> tuple[Floats, Floats]:
        boundary = strike * power / (power - 1)
        return boundary, strike / (1 - power) * np.where(power == 0, 1.0, (spot / boundary) ** power)

    upper, above = held(
        np.where(drift > 0, -(drift + root) / variance, np.where(rate == 0, 0, 2 * rate / (drift - root)))
    )
    lower, below = held(2 * rate / (drift + root))  # only a negative rate makes it pay to wait at low spots too
    price = np.where(spot > upper, above, np.where((rate < 0) & (spot < lower), below, strike - spot))
    return np.where(refused, np.nan, np.where(strike > 0, price, 0.0))[None]
