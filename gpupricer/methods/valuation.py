"""Values contracts by a method, after taking out those for which no method is needed."""

from gpupricer.backends.arrays import ArrayBackend
from gpupricer.contracts import Contracts, Floats
from gpupricer.kernels.exercise import is_deterministic, is_perpetual
from gpupricer.methods.base import Job, Method
from gpupricer.methods.default import engine
from gpupricer.methods.routing import route
from gpupricer.status import Status


def value_by(method: Method, contracts: Contracts, job: Job) -> Floats:
    """Those that a survey has not answered."""
    template = f"method {method._name!r} needs a finite expiry; use 'auto' or 'analytic' for a perpetual"
    is_endless = job.refuse(contracts, is_perpetual(contracts), Status.UNSUPPORTED, template)
    return route(contracts, job, (is_endless, None), (is_deterministic(contracts), _exactly), (True, method._value))


def _exactly(contracts: Contracts, job: Job) -> Floats:
    """These are too few and too cheap to be worth compiling for."""
    return engine.evaluate(contracts, job._replace(backend=ArrayBackend()))
