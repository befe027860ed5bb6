"""The Black–Scholes–Merton formula."""

from dataclasses import dataclass

import numpy as np

from gpupricer.contracts import Contracts, Floats, Kind, Mask
from gpupricer.methods.base import Job, Method, route
from gpupricer.methods.exercise import is_held_to_expiry
from gpupricer.result import Status


@dataclass(frozen=True)
class Analytic(Method):
    """Closed forms, for contracts without cash dividends that are held to expiry."""

    _name = "analytic"
    _grain = 1 << 13
    _least_for_gpu = np.inf

    def _value(self, contracts: Contracts, job: Job) -> Floats:
        unsupported = ~has_closed_form(contracts)
        cause = np.where(contracts.has_dividends, "cash dividends", "this early exercise")
        template = "method 'analytic' has no closed form for {cause}; use 'auto', 'crank-nicolson' or 'binomial'"
        job.refuse(contracts, unsupported, Status.UNSUPPORTED, template, cause=cause)
        return route(contracts, job, (~unsupported, closed_form))


def has_closed_form(contracts: Contracts) -> Mask:
    return is_held_to_expiry(contracts) & ~contracts.has_dividends


def closed_form(contracts: Contracts, job: Job) -> Floats:
    from scipy.special import ndtr

    sign, deviation = np.where(contracts.kind == Kind.PUT, -1.0, 1.0), contracts.deviation
    stock = contracts.spot * np.exp(-contracts.dividend_yield * contracts.expiry)
    cash = contracts.strike * np.exp(-contracts.rate * contracts.expiry)
    centre = (np.log(contracts.spot / contracts.strike) + contracts.carry * contracts.expiry) / deviation
    price = sign * (stock * ndtr(sign * (centre + deviation / 2)) - cash * ndtr(sign * (centre - deviation / 2)))
    return np.asarray(np.maximum(price, 0.0)[None])
