"""Closed forms: Black–Scholes–Merton, digitals that pay at the first touch, and perpetual calls and puts."""

from dataclasses import dataclass

import numpy as np

from gpupricer.contracts import Contracts, Floats, Kind, Mask
from gpupricer.methods.base import Job, Method
from gpupricer.methods.exercise import is_exercised_at_touch, is_held_to_expiry
from gpupricer.methods.greeks import european_vega_rho, with_theta
from gpupricer.methods.readout import by_differences
from gpupricer.methods.routing import route
from gpupricer.normal import cdf, density
from gpupricer.payoffs import BETWEEN, payoff_of
from gpupricer.status import Status


@dataclass(frozen=True)
class Analytic(Method):
    """Closed forms, for contracts without cash dividends.

    They cover every payoff that is held to expiry, American digitals and supershares where it is best to take the
    payment at the first touch, and perpetual American calls and puts.
    """

    _name = "analytic"
    _grain = 1 << 14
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
    routes = (
        (contracts.is_vanilla, black_scholes),
        (is_exercised_at_touch(contracts), _at_first_touch),
        (True, _by_pieces),
    )
    return route(contracts, job, *routes)


def black_scholes(contracts: Contracts, job: Job) -> Floats:
    sign = np.where(contracts.kind == Kind.PUT, -1.0, 1.0)
    deviation = contracts.deviation
    stock = contracts.spot * np.exp(-contracts.dividend_yield * contracts.expiry)
    cash = contracts.strike * np.exp(-contracts.rate * contracts.expiry)
    centre = (np.log(contracts.spot / contracts.strike) + contracts.carry * contracts.expiry) / deviation
    plus = centre + deviation / 2
    shares = sign * stock * cdf(sign * plus)
    price = np.maximum(shares - sign * cash * cdf(sign * (plus - deviation)), 0.0)
    if not job.greeks:
        return np.asarray(price[None])
    return _with_european_greeks(contracts, price, shares, stock * density(plus) / deviation)


def _with_european_greeks(contracts: Contracts, price: Floats, slope: Floats, curvature: Floats) -> Floats:
    spot = contracts.spot
    vega, rho = european_vega_rho(contracts, price, slope, curvature)
    return with_theta(contracts, price, slope / spot, curvature / spot / spot, vega, rho, may_be_exercised=False)


def _by_pieces(contracts: Contracts, job: Job) -> Floats:
    """Each piece's cash times the chance of ending in it, and its shares times that chance weighted by the spot."""
    payoff = payoff_of(contracts)
    deviation = contracts.deviation
    expiry = contracts.expiry
    centres = (
        np.log(np.array([payoff.strike, payoff.upper_strike]) / contracts.spot) - contracts.carry * expiry
    ) / deviation

    def chances(shift: Floats) -> Floats:
        low, high = centres + shift
        between = np.where(low > 0, cdf(-low) - cdf(-high), cdf(high) - cdf(low))  # from the nearer tail
        return np.array([cdf(low), between, cdf(-high)])

    cash = np.exp(-contracts.rate * expiry) * (payoff.cash * chances(deviation / 2)).sum(axis=0)
    shares = np.exp(-contracts.dividend_yield * expiry) * (payoff.shares * chances(-deviation / 2)).sum(axis=0)
    price = np.maximum(cash + shares * contracts.spot, 0.0)
    if not job.greeks:
        return np.asarray(price[None])
    # Moving the spot carries probability across each strike, where the payoff jumps or bends.
    strikes = np.array([payoff.strike, payoff.upper_strike])
    bends = np.diff(payoff.shares, axis=0)
    jumps = np.diff(payoff.cash, axis=0) + bends * strikes
    minus = -centres - deviation / 2
    crossing = np.exp(-contracts.rate * expiry) * density(minus) / deviation
    curvature = np.nansum(crossing * (bends * strikes - jumps * (minus / deviation + 1)), axis=0)
    return _with_european_greeks(contracts, price, shares * contracts.spot + (jumps * crossing).sum(axis=0), curvature)


def _at_first_touch(contracts: Contracts, job: Job) -> Floats:
    return by_differences(first_touch, contracts, job, away=np.where(contracts.spot > contracts.strike, 1.0, -1.0))


def first_touch(contracts: Contracts) -> Floats:
    """The payment at the nearer strike times E[exp(-rτ); τ ≤ T], for the time τ at which the spot first gets there."""
    from scipy.special import log_ndtr

    payoff = payoff_of(contracts)
    variance = contracts.volatility**2
    expiry = contracts.expiry
    barrier = np.clip(contracts.spot, payoff.strike, payoff.upper_strike)
    log_ratio = np.log(barrier / contracts.spot)
    distance = np.abs(log_ratio)
    towards = np.sign(log_ratio) * (contracts.carry - variance / 2)
    speed = np.sqrt(np.maximum(towards**2 + 2 * contracts.rate * variance, 0))
    decay = np.where(towards > 0, 2 * contracts.rate / (towards + speed), (speed - towards) / variance)
    direct = log_ndtr((speed * expiry - distance) / contracts.deviation) - distance * decay
    mirrored = log_ndtr((-speed * expiry - distance) / contracts.deviation) + distance * (towards + speed) / variance
    touch = np.minimum(np.exp(direct) + np.exp(mirrored), np.exp(-distance * decay))
    now = payoff.at(contracts.spot)
    return np.asarray(np.where(now > 0, now, payoff.line(BETWEEN, barrier) * touch))
