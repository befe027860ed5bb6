"""Values contracts by a method, after taking out those for which no method is needed."""

import numpy as np

from gpupricer.contracts import Contracts, Floats
from gpupricer.methods import deterministic, perpetual
from gpupricer.methods.base import Job, Method
from gpupricer.methods.routing import route
from gpupricer.status import Status


def value_by(method: Method, contracts: Contracts, job: Job) -> Floats:
    is_perpetual = contracts.expiry == np.inf
    if not method._prices_perpetuals:
        template = f"method {method._name!r} needs a finite expiry; use 'auto' or 'analytic' for a perpetual"
        job.refuse(contracts, is_perpetual, Status.UNSUPPORTED, template)
    return route(
        contracts,
        job,
        (is_perpetual, perpetual.value if method._prices_perpetuals else None),
        (deterministic.is_deterministic(contracts), deterministic.value),
        (True, method._value),
    )
