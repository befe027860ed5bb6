"""The default method: each contract goes to the cheapest way that meets its tolerance."""

from dataclasses import dataclass

from gpupricer.contracts import Contracts, Floats
from gpupricer.kernels.outcomes import Route
from gpupricer.methods.base import Job, Method
from gpupricer.methods.default import engine, leftovers
from gpupricer.methods.routing import or_else


@dataclass(frozen=True)
class Auto(Method):
    """A batch goes straight to the kernels. `_value` serves the host's search for a quote too hard for those."""

    _name = "auto"
    _routes = tuple(Route)

    def _value(self, contracts: Contracts, job: Job) -> Floats:
        return or_else(engine.evaluate(contracts, job), contracts, job, leftovers.value)
