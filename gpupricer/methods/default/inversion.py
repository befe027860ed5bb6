"""Finds on the host the volatility at which a method gives each quote."""

import numpy as np

from gpupricer.contracts import Contracts, Floats
from gpupricer.kernels.black import Black
from gpupricer.kernels.checks import Verdict
from gpupricer.kernels.outcomes import DONE, FAULTS
from gpupricer.kernels.quotes import screened
from gpupricer.kernels.sheet import as_lanes
from gpupricer.methods.base import Job, Method
from gpupricer.methods.default.search import search


def implied(method: Method, contracts: Contracts, quotes: Floats, job: Job) -> Floats:
    """Each contract's volatility, or NaN with the reason in `job`."""
    lanes, found = as_lanes(contracts), np.full(contracts.size, np.nan)
    verdict, floor = screened(lanes, Black.of(lanes), quotes, np.False_, Verdict(np.full(contracts.size, DONE)))
    for outcome in np.unique(verdict.outcome[~verdict.is_open]):
        status, template, _ = FAULTS[outcome]
        job.refuse(contracts, verdict.outcome == outcome, status, template, value=verdict.value, other=verdict.other)
    if len(rows := np.flatnonzero(verdict.is_open)):
        found[rows] = search(method, contracts.take(rows), quotes[rows], floor[rows], job)
    return found
