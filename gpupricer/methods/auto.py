"""The default method: the closed form where it is exact, and Crank–Nicolson otherwise."""

from dataclasses import dataclass

from gpupricer.contracts import Contracts, Floats
from gpupricer.methods.analytic import closed_form, has_closed_form
from gpupricer.methods.base import Job, Method, route
from gpupricer.methods.crank_nicolson import CrankNicolson


@dataclass(frozen=True)
class Auto(Method):
    _name = "auto"
    _prices_perpetuals = True

    def _value(self, contracts: Contracts, job: Job) -> Floats:
        return route(contracts, job, (has_closed_form(contracts), closed_form), (True, CrankNicolson(800, 200)._value))
