"""The default method: each contract goes to the cheapest way that meets its tolerance."""

from dataclasses import dataclass

from gpupricer.arrays import Floats
from gpupricer.engine import dispatch
from gpupricer.engine.job import Job, or_else
from gpupricer.kernels.outcomes import Route
from gpupricer.methods.base import Method
from gpupricer.methods.fallbacks import prices
from gpupricer.model.contracts import Contracts


@dataclass(frozen=True)
class Auto(Method):
    """A batch goes straight to the kernels. `_value` serves the host's search for a quote too hard for those."""

    _name = "auto"
    _routes = tuple(Route)
    _has_tolerance = True
    _has_all_greeks = True

    def _value(self, contracts: Contracts, job: Job) -> Floats:
        return or_else(dispatch.evaluate(contracts, job), contracts, job, prices.value)

    def _finish(self, contracts: Contracts, job: Job) -> Floats:
        return prices.value(contracts, job)
