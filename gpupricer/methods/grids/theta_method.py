"""What the implicit schemes share: the choice of a solver for early exercise."""

from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass

import numpy as np

from gpupricer.arrays import Floats, Ints, Mask
from gpupricer.backends.plans import Legs, Relaxation, ThetaScheme
from gpupricer.engine.job import Job
from gpupricer.methods.base import require_choice, require_count
from gpupricer.methods.grids.axis import Axis
from gpupricer.methods.grids.exercise_region import is_one_sided
from gpupricer.methods.grids.grid_method import MOST_TIME_STEPS, GridMethod
from gpupricer.methods.grids.time_steps import grid_legs, longest_step, steps_needed, with_damped_finish
from gpupricer.model.contracts import Contracts
from gpupricer.status import Status

SOLVERS = ("brennan-schwartz", "projection", "psor", "reduced-psor", "penalty")
_DEFAULTS = Relaxation()


@dataclass(frozen=True)
class ThetaMethod(GridMethod):
    time_steps: int = 400
    _: KW_ONLY
    solver: str | None = None
    omega: float | None = None
    tolerance: float = _DEFAULTS.tolerance
    max_iterations: int = _DEFAULTS.max_iterations

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("time_steps", self.time_steps, 1, MOST_TIME_STEPS)
        require_count("max_iterations", self.max_iterations, 1, 1_000_000)
        if self.solver is not None:
            require_choice("solver", self.solver, SOLVERS)
        if self.omega is not None and not 0 < self.omega < 2:
            raise ValueError(f"omega is {self.omega!r}; give a number between 0 and 2, or None to have it chosen")
        if not 0 < self.tolerance < 1:
            raise ValueError(f"tolerance is {self.tolerance!r}; give a small positive number, such as 1e-10")
        if self._relaxation != _DEFAULTS and self.solver not in ("psor", "reduced-psor"):
            raise ValueError("omega, tolerance and max_iterations belong to PSOR; give solver='psor' or 'reduced-psor'")

    @abstractmethod
    def _time_stepping(self) -> tuple[float, int]:
        """θ, and the number of smoothing steps."""

    @property
    def _relaxation(self) -> Relaxation:
        return Relaxation(float(self.omega or 0), float(self.tolerance), int(self.max_iterations))

    def _value_varying(self, contracts: Contracts, job: Job) -> Floats:
        return self._value(contracts, job)

    def _sort(self, contracts: Contracts, job: Job) -> tuple[Mask, Ints]:
        one_sided = is_one_sided(contracts)
        refused = ~one_sided & (self.solver == "brennan-schwartz")
        template = (
            "solver 'brennan-schwartz' needs an exercise region at one end of the grid, which this contract may not "
            "have; use solver='penalty', or leave solver unset"
        )
        job.refuse(contracts, refused, Status.UNSUPPORTED, template)
        # A negative rate or yield takes from the diagonal, and an implicit step must not use it up.
        growth = -np.minimum(contracts.rate, contracts.dividend_yield)
        if (growth * contracts.expiry > 0.5).any():
            legs = grid_legs(contracts, self.time_steps, graded=self._is_graded, smoothing_steps=0)
            needed = steps_needed(contracts, 0.5 / growth, graded=self._is_graded)
            template = "a step is too long for so negative a rate or yield; use at least {needed:.0f} time_steps"
            refused |= job.refuse(
                contracts, growth * longest_step(legs) > 0.5, Status.UNSTABLE, template, needed=needed
            )
        return refused, one_sided.astype(np.intp)

    def _passes(self, key: int) -> int:
        return self.time_steps * {"psor": 30, "reduced-psor": 8, "penalty": 4}.get(self.solver or "", 1 if key else 4)

    def _stepping(self, contracts: Contracts, axis: Axis, key: int) -> tuple[Legs, ThetaScheme]:
        theta, smoothing_steps = self._time_stepping()
        is_monotone = self._weights in ("monotone", "heat")
        solver = self.solver or ("brennan-schwartz" if key and is_monotone else "penalty")
        legs = grid_legs(contracts, self.time_steps, graded=self._is_graded, smoothing_steps=smoothing_steps)
        if smoothing_steps:
            legs = with_damped_finish(legs, contracts.is_american, replaced=1, pieces=4)
        return legs, ThetaScheme(((1.0, theta),), solver, self.solver is not None, is_monotone, self._relaxation)
