"""Finds the volatility at which a method gives each quote."""

import numpy as np

from gpupricer.contracts import Contracts, Floats
from gpupricer.methods.analytic import Analytic, has_closed_form
from gpupricer.methods.auto import Auto
from gpupricer.methods.base import Job, Method
from gpupricer.methods.black_inverse import FLAT, ROUNDING, european
from gpupricer.methods.bounds import vanilla_bounds
from gpupricer.methods.search import search
from gpupricer.status import Status

_NO_QUOTE = "there is no quote, or it is zero or crossed; give a price, or choose another quote"
_UNSUPPORTED = "implied volatility is for calls and puts with a finite expiry, whose prices rise with it"
_BELOW = "the quote {quote:.8g} is below {floor:.8g}, the value without volatility; check the other terms"
_ABOVE = "the quote {quote:.8g} is not below its upper bound, {ceiling:.8g}; check the other terms"


def implied(method: Method, contracts: Contracts, quotes: Floats, job: Job) -> Floats:
    """Each contract's volatility, or NaN with the reason in `job`."""
    floor, ceiling = vanilla_bounds(contracts)
    unit = np.maximum(contracts.spot, contracts.strike)
    is_exact = has_closed_form(contracts) & isinstance(method, Auto | Analytic)
    # A quote this near to a positive floor cannot be told from it.
    blur = np.where(is_exact, 4 * ROUNDING, contracts.tolerance / 20) * unit * (floor > 0)
    is_fixed = (contracts.expiry == 0) | (contracts.spot == 0) | (ceiling <= floor)
    reasons = [
        (np.isnan(quotes), Status.NO_QUOTE, _NO_QUOTE),
        (~contracts.is_vanilla | (contracts.expiry == np.inf), Status.UNSUPPORTED, _UNSUPPORTED),
        (quotes < floor - blur, Status.BELOW_BOUND, _BELOW),
        (quotes <= floor + blur, Status.INDETERMINATE, FLAT),
        (is_fixed | (quotes >= ceiling), Status.ABOVE_BOUND, _ABOVE),
    ]
    details = {"quote": quotes, "floor": floor, "ceiling": np.where(is_fixed, floor, ceiling)}
    is_open = np.ones(contracts.size, dtype=bool)
    for failed, status, template in reasons:
        is_open &= ~job.refuse(contracts, failed & is_open, status, template, **details)

    found = np.full(contracts.size, np.nan)
    if len(rows := (is_open & is_exact).nonzero()[0]):
        found[rows] = european(contracts.take(rows), quotes[rows], job)
    if len(rows := (is_open & ~is_exact).nonzero()[0]):
        found[rows] = search(method, contracts.take(rows), quotes[rows], floor[rows], job)
    return found
