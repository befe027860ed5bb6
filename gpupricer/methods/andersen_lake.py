"""The boundary method at sizes of the user's choice."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.backends.base import Backend
from gpupricer.engine import dispatch, sized_boundary
from gpupricer.engine.job import Job, route
from gpupricer.engine.sheet import FOOTPRINT
from gpupricer.kernels.boundary.equation import LEAST_YIELD
from gpupricer.kernels.boundary.rules import Sizes
from gpupricer.kernels.boundary.sizing import work_of
from gpupricer.kernels.formulas.exercise import as_puts, has_one_boundary, is_held_to_expiry
from gpupricer.methods.base import Method, require_count
from gpupricer.model.contracts import Contracts
from gpupricer.status import Status

# In standard deviations, over the square of the sweeps: a last sweep that moves the boundary by more is not settling.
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
        fits = has_one_boundary(contracts)
        template = (
            "method 'andersen-lake' is for American calls and puts with one exercise boundary and no cash dividends; "
            "use 'auto' or 'crank-nicolson'"
        )
        job.refuse(contracts, ~(is_european | fits), Status.UNSUPPORTED, template)
        cancels = fits & ~is_european & (as_puts(contracts)[-1] * contracts.expiry < LEAST_YIELD)
        template = "method 'andersen-lake' loses its digits to so negative a rate or yield; use 'auto'"
        job.refuse(contracts, cancels, Status.UNSUPPORTED, template)
        return route(contracts, job, (is_european, dispatch.evaluate), (fits & ~cancels, self._value_american))

    def _value_american(self, contracts: Contracts, job: Job) -> Floats:
        work = work_of(self._sizes[0]) * job.marches
        values = job.backend.in_chunks(partial(self._solve, greeks=job.greeks), contracts, FOOTPRINT, work)
        template = "the exercise boundary did not settle; use more nodes, points and sweeps, or method='auto'"
        job.refuse(contracts, np.isnan(values[0]), Status.NOT_CONVERGED, template)
        return values

    @property
    def _sizes(self) -> tuple[Sizes, ...]:
        """Without smooth pasting, and with it."""
        counts = int(self.nodes), int(self.points), int(self.sweeps), int(self.final_points)
        return Sizes(*counts, smooth_pasting=False), Sizes(*counts, smooth_pasting=True)

    def _solve(self, contracts: Contracts, backend: Backend, greeks: bool) -> Floats:
        allowed = _SETTLED * contracts.total_volatility / self.sweeps**2
        # Smooth pasting converges faster, but it can diverge where the drift outweighs the variance.
        pastes = np.abs(contracts.carry) * contracts.expiry < contracts.total_volatility / 2
        solved = sized_boundary.solve(contracts, pastes.astype(np.intp), self._sizes, greeks, backend)
        if len(retried := np.flatnonzero(pastes & ~(solved.change <= allowed))):
            again = sized_boundary.solve(contracts.take(retried), np.zeros_like(retried), self._sizes, greeks, backend)
            for whole, part in zip(solved, again, strict=True):
                whole[..., retried] = part
        is_sound = (solved.change <= allowed) & (solved.put_value > -1e-3) & (solved.put_value < 1.001)
        return np.where(is_sound, solved.values, np.nan)
