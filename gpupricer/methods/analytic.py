"""Closed forms: Black–Scholes–Merton, digitals that pay at the first touch, and perpetual calls and puts."""

from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.engine.job import Job
from gpupricer.kernels.outcomes import Route
from gpupricer.methods.base import Method
from gpupricer.model.contracts import Contracts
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
    _routes = (Route.DETERMINISTIC, Route.CLOSED_FORM)
    _has_all_greeks = True

    def _value(self, contracts: Contracts, job: Job) -> Floats:
        """The kernels have answered all that have a closed form."""
        cause = np.where(contracts.has_dividends, "cash dividends", "this early exercise")
        template = "method 'analytic' has no closed form for {cause}; use 'auto', 'crank-nicolson' or 'binomial'"
        job.refuse(contracts, np.ones(contracts.size, dtype=bool), Status.UNSUPPORTED, template, cause=cause)
        return job.blank(contracts)
