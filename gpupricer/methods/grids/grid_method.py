"""What the named grid methods share: their options, and the steps from contracts to prices."""

import math
from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass
from functools import partial

import numpy as np

from gpupricer.arrays import Floats, Ints, Mask
from gpupricer.backends.base import Backend
from gpupricer.backends.plans import Legs, StageScheme, ThetaScheme
from gpupricer.engine.job import Job, in_groups, route
from gpupricer.kernels.terms.varying import flat_batch
from gpupricer.methods.base import Method, require_choice, require_count
from gpupricer.methods.grids.axis import Axis, axis_between, spot_centred_axis, with_strikes_on_nodes
from gpupricer.methods.grids.planning import Discretisation
from gpupricer.methods.grids.reader import grid_reader
from gpupricer.methods.grids.readout import Reading, by_bumping, finish
from gpupricer.methods.grids.stencil import STENCILS
from gpupricer.model.contracts import Contracts, in_error_units
from gpupricer.status import Status

MOST_SPACE_STEPS, MOST_TIME_STEPS = 100_000, 10_000_000
# A grid that is uniform in S pays exponentially for its width, so it stops sooner.
_DEVIATIONS = {"log": 4.5, "heat": 4.5, "spot": 3.5}


@dataclass(frozen=True)
class GridMethod(Method):
    space_steps: int = 400
    time_steps: int | None = 400
    _: KW_ONLY
    grid: str = "log"
    stencil: str = "monotone"
    time_grid: str = "graded"
    spot_range: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        require_count("space_steps", self.space_steps, 4, MOST_SPACE_STEPS)
        require_choice("grid", self.grid, _DEVIATIONS)
        require_choice("stencil", self.stencil, STENCILS)
        require_choice("time_grid", self.time_grid, ("graded", "uniform"))
        if self.grid == "heat" and self.stencil in ("forward", "backward"):
            raise ValueError(f"the heat equation has no first derivative for stencil={self.stencil!r}; give grid='log'")
        if self.spot_range is not None:
            ends = np.asarray(self.spot_range, dtype=np.float64)
            if ends.shape != (2,) or not 0 <= ends[0] < ends[1] < math.inf or (ends[0] == 0 and self.grid != "spot"):
                remedy = "give (lowest, highest), of which the lowest can be 0 only with grid='spot'"
                raise ValueError(f"spot_range is {self.spot_range!r}; {remedy}")
            object.__setattr__(self, "spot_range", tuple(ends.tolist()))

    @abstractmethod
    def _sort(self, contracts: Contracts, job: Job) -> tuple[Mask, Ints]:
        """Refuses the contracts that the scheme cannot take. Returns them, and for the others a key for `_stepping`."""

    @abstractmethod
    def _stepping(self, contracts: Contracts, axis: Axis, key: int) -> tuple[Legs, ThetaScheme | StageScheme]:
        """How to march contracts, in error units, that share a key."""

    @abstractmethod
    def _passes(self, key: int) -> int:
        """About how often a march passes over the nodes."""

    @property
    def _is_graded(self) -> bool:
        return self.time_grid == "graded"

    @property
    def _weights(self) -> str:
        return "heat" if self.grid == "heat" else self.stencil

    def _value(self, contracts: Contracts, job: Job) -> Floats:
        def value_group(group: Contracts, _is_vanilla: int, key: int) -> Floats:
            task = partial(self._solve, key=key, greeks=job.greeks)
            nodes = self.space_steps + 1
            return job.backend.in_chunks(task, group, nodes, nodes * self._passes(key) * job.marches)

        def value_accepted(accepted: Contracts, job: Job) -> Floats:
            reading = Reading(*in_groups(accepted, np.array([accepted.is_vanilla, keys[~refused]]), value_group))
            template = "the early-exercise iteration did not converge; raise max_iterations, or use another solver"
            stalled = job.refuse(accepted, np.isnan(reading.stalled), Status.NOT_CONVERGED, template)
            return np.where(stalled, np.nan, finish(accepted, reading, job, "use more steps, or method='auto'"))

        refused, keys = self._admit(contracts, job)
        return route(contracts, job, (~refused, value_accepted))

    def _admit(self, contracts: Contracts, job: Job) -> tuple[Mask, Ints]:
        lowest, highest = self.spot_range or (0, math.inf)
        outside = (flat_batch(contracts).spot < lowest) | (contracts.spot > highest)
        template = f"spot is {{spot:g}}, outside spot_range={self.spot_range}; widen the range, or leave it unset"
        job.refuse(contracts, outside, Status.UNSUPPORTED, template, spot=contracts.spot)
        refused, keys = self._sort(contracts, job)
        return outside | refused, keys

    def _axis(self, contracts: Contracts) -> Axis:
        """In error units. The contracts are all calls and puts, or else none is."""
        scaled = in_error_units(contracts)
        is_log = self.grid != "spot"
        if self.spot_range is None:
            # The edges cost more with a jump in the payoff, or with a very large variance.
            extra = np.minimum(~contracts.is_vanilla + contracts.total_volatility**2 / 16, 1)
            deviations = _DEVIATIONS[self.grid] + is_log * extra
            axis = spot_centred_axis(scaled, self.space_steps, deviations, is_log=is_log)
        else:
            ends = np.outer(self.spot_range, scaled.spot / contracts.spot)
            lowest, highest = np.log(ends) if is_log else ends
            axis = axis_between(scaled, lowest, highest, self.space_steps, is_log=is_log)
        return axis if contracts.is_vanilla[0] else with_strikes_on_nodes(axis, scaled)

    def _discretisation(self, contracts: Contracts, key: int) -> Discretisation:
        axis = self._axis(contracts)
        return Discretisation(axis, self._weights, *self._stepping(in_error_units(contracts), axis, key))

    def _solve(self, contracts: Contracts, backend: Backend, key: int, greeks: bool) -> Floats:
        scaled = in_error_units(contracts)
        read = grid_reader(scaled, self._discretisation(contracts, key), backend)
        reading = read(scaled)
        if greeks:
            vega, rho = by_bumping(scaled, reading.price, lambda bumped: read(bumped).price)
            reading = reading._replace(vega=vega, rho=rho)
        return np.array(reading)
