"""The boundary method at sizes of the user's choice."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gpupricer.arguments import require_count
from gpupricer.backends.base import Backend
from gpupricer.contracts import Contracts, Floats
from gpupricer.methods import boundary
from gpupricer.methods.analytic import black_scholes
from gpupricer.methods.base import Job, Method
from gpupricer.methods.boundary_greeks import with_greeks
from gpupricer.methods.exercise import as_puts, is_held_to_expiry
from gpupricer.methods.routing import route
from gpupricer.plans import DEVIATION, RATE, YIELD
from gpupricer.status import Status

# In deviations, over the square of the sweeps: a last sweep that moves the boundary by more is not settling.
_SETTLED = 0.5


@dataclass(frozen=True)
class AndersenLake(Method):
    """Iterates an integral equation for the exercise boundary, then integrates the early-exercise premium.

    It is by far the fastest way to an American call or put, but it has no cash dividends and only one boundary.
    See Andersen, Lake and Offengenden, "High-performance American option pricing" (2016).

    Attributes:
        nodes: Chebyshev nodes of the boundary.
        points: quadrature points for each node.
        sweeps: iterations over all nodes.
        final_points: quadrature points for the premium.
    """

    nodes: int = 12
    points: int = 12
    sweeps: int = 10
    final_points: int = 40

    _name = "andersen-lake"
    _grain = 1 << 10
    _least_for_gpu = 1 << 15

    def __post_init__(self) -> None:
        for name, most in (("nodes", 64), ("points", 256), ("sweeps", 256), ("final_points", 1024)):
            require_count(name, getattr(self, name), 1, most)

    def _value(self, contracts: Contracts, job: Job) -> Floats:
        is_european = is_held_to_expiry(contracts) & contracts.is_vanilla & ~contracts.has_dividends
        fits = boundary.has_one_boundary(contracts)
        template = (
            "method 'andersen-lake' is for American calls and puts with one exercise boundary and no cash dividends; "
            "use 'auto' or 'crank-nicolson'"
        )
        job.refuse(contracts, ~(is_european | fits), Status.UNSUPPORTED, template)
        cancels = fits & ~is_european & (as_puts(contracts)[-1] * contracts.expiry < boundary.LEAST_YIELD)
        template = "method 'andersen-lake' loses its digits to so negative a rate or yield; use 'auto'"
        job.refuse(contracts, cancels, Status.UNSUPPORTED, template)
        return route(contracts, job, (is_european, black_scholes), (fits & ~cancels, self._value_american))

    def _value_american(self, contracts: Contracts, job: Job) -> Floats:
        work = 10 * self.nodes * self.points * self.sweeps * job.marches
        values = job.backend.in_chunks(partial(self._solve, greeks=job.greeks), contracts, boundary.FOOTPRINT, work)
        template = "the exercise boundary did not settle; use more nodes, points and sweeps, or method='auto'"
        job.refuse(contracts, np.isnan(values[0]), Status.NOT_CONVERGED, template)
        return values

    def _solve(self, contracts: Contracts, backend: Backend, greeks: bool) -> Floats:
        sizes = [
            boundary.Sizes(self.nodes, self.points, self.sweeps, self.final_points, each) for each in (False, True)
        ]
        terms = boundary.put_terms(contracts)
        allowed = _SETTLED * terms[DEVIATION] / self.sweeps**2
        # Smooth pasting converges faster, but it can diverge where the drift outweighs the variance.
        tiers = (np.abs(terms[RATE] - terms[YIELD]) < terms[DEVIATION] / 2).astype(np.intp)
        value, _, change, *_ = boundary.solve(terms, tiers, sizes, backend)
        if (retried := (tiers == 1) & ~(change <= allowed)).any():
            tiers[retried] = 0
            again = boundary.solve(terms[:, retried], tiers[retried], sizes, backend)
            value[retried], change[retried] = again.value, again.change
        is_sound = (change <= allowed) & (value > -1e-3) & (value < 1.001)
        price = np.where(is_sound, boundary.prices_from(contracts, np.minimum(value, 1)), np.nan)
        return with_greeks(contracts, price, terms, tiers, sizes, backend) if greeks else price[None]
