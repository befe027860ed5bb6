"""What the named grid methods share: their options, and the steps from contracts to prices."""

from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass
from functools import partial

import numpy as np

from gpupricer.contracts import Contracts, Floats
from gpupricer.methods.axis import spot_centred_axis, with_strikes_on_nodes
from gpupricer.methods.base import Job, Method, in_groups, require_choice, require_count, route
from gpupricer.methods.exercise import is_one_sided
from gpupricer.methods.grid import grid_plan, solve
from gpupricer.methods.readout import plausible
from gpupricer.methods.schedule import grid_legs
from gpupricer.payoffs import error_unit, in_error_units
from gpupricer.plans import Backend, ThetaScheme
from gpupricer.result import Status

SOLVERS = ("brennan-schwartz", "projection", "penalty")
MOST_SPACE_STEPS, MOST_TIME_STEPS = 100_000, 10_000_000
_DEVIATIONS = 4.5


@dataclass(frozen=True)
class ThetaMethod(Method):
    space_steps: int = 400
    time_steps: int = 400
    _: KW_ONLY
    solver: str | None = None

    def __post_init__(self) -> None:
        require_count("space_steps", self.space_steps, 4, MOST_SPACE_STEPS)
        require_count("time_steps", self.time_steps, 1, MOST_TIME_STEPS)
        if self.solver is not None:
            require_choice("solver", self.solver, SOLVERS)

    @abstractmethod
    def _time_stepping(self) -> tuple[float, int]:
        """θ, and the number of smoothing steps."""

    def _value(self, contracts: Contracts, job: Job) -> Floats:
        misfit = ~is_one_sided(contracts) & (self.solver == "brennan-schwartz")
        template = (
            "solver 'brennan-schwartz' needs an exercise region at one end of the grid, which this contract may not "
            "have; use solver='penalty', or leave solver unset"
        )
        job.refuse(contracts, misfit, Status.UNSUPPORTED, template)
        return route(contracts, job, (~misfit, self._value_supported))

    def _value_supported(self, contracts: Contracts, job: Job) -> Floats:
        def value_group(group: Contracts, is_vanilla: bool, one_sided: bool) -> Floats:
            task = partial(self._solve, is_vanilla=is_vanilla, one_sided=one_sided)
            return job.backend.in_chunks(task, group, self.space_steps + 1)

        scaled = in_error_units(contracts)
        solved = in_groups(scaled, np.array([scaled.is_vanilla, is_one_sided(scaled)]), value_group)
        template = "the early-exercise iteration did not converge; use more time_steps or another solver"
        stalled = job.refuse(contracts, np.isnan(solved[-1]), Status.NOT_CONVERGED, template)
        values = plausible(scaled, solved[:-1], job, "use more space_steps and time_steps, or method='auto'")
        return np.where(stalled, np.nan, values * error_unit(contracts))

    def _solve(self, contracts: Contracts, backend: Backend, is_vanilla: bool, one_sided: bool) -> Floats:
        theta, smoothing_steps = self._time_stepping()
        axis = spot_centred_axis(contracts, self.space_steps, _DEVIATIONS)
        axis = axis if is_vanilla else with_strikes_on_nodes(axis, contracts)
        legs = grid_legs(contracts, self.time_steps, graded=True, smoothing_steps=smoothing_steps)
        solver = self.solver or ("brennan-schwartz" if one_sided else "penalty")
        scheme = ThetaScheme(((1.0, theta),), solver, is_named=self.solver is not None)
        return solve(grid_plan(contracts, axis, legs, "monotone", scheme, backend.xp), contracts, axis, backend)
