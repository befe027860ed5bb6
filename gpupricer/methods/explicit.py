"""The explicit scheme: Euler's forward step in time. It needs no solve, but is only stable for short steps."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from gpupricer.arrays import Floats, Ints, Mask
from gpupricer.backends.plans import Legs, StageScheme
from gpupricer.engine.job import Job
from gpupricer.methods.base import require_count
from gpupricer.methods.grids.axis import Axis
from gpupricer.methods.grids.grid_method import MOST_TIME_STEPS, GridMethod
from gpupricer.methods.grids.stiffness import Stiffness, stiffness_of, stiffness_on
from gpupricer.methods.grids.time_steps import grid_legs, longest_step, steps_needed
from gpupricer.model.contracts import Contracts
from gpupricer.status import Status

_EULER = StageScheme(np.array([[0.0, 1.0], [0.0, 1.0]]), block=1, alpha=1.0)
# At the limit itself the sawtooth mode does not decay, and it spoils gamma and digitals.
_MARGIN = 0.9
_MOST_UNASKED = 1_000_000  # more steps than this are only taken when the user gives the number


@dataclass(frozen=True)
class Explicit(GridMethod):
    """Forward Euler, which needs Δt·(σ²/Δx² + r) ≤ 1. The grid's options are those of `CrankNicolson`.

    Attributes:
        time_steps: `None` takes enough to be stable, with a margin. Too few give `Status.UNSTABLE`.
    """

    time_steps: int | None = None
    _: KW_ONLY
    time_grid: str = "uniform"

    _name = "explicit"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.time_steps is not None:
            require_count("time_steps", self.time_steps, 1, MOST_TIME_STEPS)

    def _steps_needed(self, contracts: Contracts, stiffness: Stiffness, margin: float) -> Floats:
        return steps_needed(contracts, margin * _stable_step(stiffness), graded=self._is_graded)

    def _sort(self, contracts: Contracts, job: Job) -> tuple[Mask, Ints]:
        stiffness = stiffness_of(contracts, self)
        needed = self._steps_needed(contracts, stiffness, 1.0 if self.time_steps else _MARGIN)
        if self.time_steps is None:
            unstable = ~(needed <= _MOST_UNASKED)
        else:
            legs = grid_legs(contracts, self.time_steps, graded=self._is_graded, smoothing_steps=0)
            unstable = ~(longest_step(legs) <= _stable_step(stiffness) * (1 + 1e-12))
        template = (
            "the explicit scheme needs at least {needed:.0f} time_steps to be stable on this grid; "
            "give that many, or use fewer space_steps or method='crank-nicolson'"
        )
        job.refuse(contracts, unstable, Status.UNSTABLE, template, needed=needed)
        # A pack takes as long as its slowest lane, so contracts march with those that need about as many steps.
        return unstable, np.log2(np.where(unstable, 1, self.time_steps or needed)).astype(np.intp)

    def _passes(self, key: int) -> int:
        return 2 << key

    def _stepping(self, contracts: Contracts, axis: Axis, key: int) -> tuple[Legs, StageScheme]:
        steps = self.time_steps or self._steps_needed(contracts, stiffness_on(axis, contracts, self._weights), _MARGIN)
        return grid_legs(contracts, steps, graded=self._is_graded, smoothing_steps=0), _EULER


def _stable_step(stiffness: Stiffness) -> Floats:
    return 1 / np.maximum(stiffness.diagonal, stiffness.skew)
