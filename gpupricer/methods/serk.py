"""SERK2: stabilised explicit Runge–Kutta, which needs no linear solve.

A step of s stages is stable for about s² explicit steps. The stages are from Martín-Vaquero, Khaliq and Kleefeld
(2014), and grids/serk_weights.py has the weights.
"""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from gpupricer.arrays import Ints, Mask
from gpupricer.backends.plans import Legs, StageScheme
from gpupricer.engine.job import Job
from gpupricer.methods.base import require_count
from gpupricer.methods.grids.axis import Axis
from gpupricer.methods.grids.grid_method import MOST_TIME_STEPS, GridMethod
from gpupricer.methods.grids.serk_weights import BLOCKS, INTERVAL, serk_scheme
from gpupricer.methods.grids.stiffness import stiffness_of
from gpupricer.methods.grids.time_steps import grid_legs, longest_step, steps_needed, with_damped_finish
from gpupricer.model.contracts import Contracts
from gpupricer.status import Status

MOST_STAGES = 200
_MARGIN = 0.9
# The stable region is a narrow strip. Modes that drift leave it when Δt·drift²/diffusion exceeds this, unless the
# step is so short that plain second-order Runge–Kutta would be stable too.
_MOST_SKEW = 0.03


@dataclass(frozen=True)
class Serk(GridMethod):
    """Second order in time, with s stages stable for Δt·ρ ≤ 0.8·s². The other options are those of `CrankNicolson`.

    Early exercise is a projection after each step, which is first order.

    Attributes:
        stages: a multiple of 10. `None` takes enough to be stable, with a margin. Too few give `Status.UNSTABLE`.
    """

    time_steps: int = 400
    stages: int | None = None
    _: KW_ONLY
    time_grid: str = "uniform"
    smoothing_steps: int = 2

    _name = "serk"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("time_steps", self.time_steps, 1, MOST_TIME_STEPS)
        require_count("smoothing_steps", self.smoothing_steps, 0, MOST_TIME_STEPS)
        if self.stages is not None:
            require_count("stages", self.stages, BLOCKS, MOST_STAGES)
            if self.stages % BLOCKS:
                raise ValueError(f"stages is {self.stages}; give a multiple of {BLOCKS}, the number of blocks")

    def _legs(self, contracts: Contracts) -> Legs:
        return grid_legs(contracts, self.time_steps, graded=self._is_graded, smoothing_steps=self.smoothing_steps)

    def _sort(self, contracts: Contracts, job: Job) -> tuple[Mask, Ints]:
        stiffness = stiffness_of(contracts, self)
        step = longest_step(self._legs(contracts))
        interval = INTERVAL * (1.0 if self.stages else _MARGIN)
        stages = BLOCKS * np.ceil(np.sqrt(step * stiffness.radius / interval) / BLOCKS)

        for_drift = np.maximum(_MOST_SKEW / stiffness.skew, 1 / np.maximum(stiffness.radius, stiffness.skew))
        longest = np.minimum(for_drift, interval * MOST_STAGES**2 / stiffness.radius)
        template = (
            "SERK needs at least {needed:.0f} time_steps to be stable here; give that many, or use 'crank-nicolson'"
        )
        needed = steps_needed(contracts, longest, graded=self._is_graded)
        unstable = job.refuse(contracts, ~(step <= longest), Status.UNSTABLE, template, needed=needed)
        if self.stages is not None:
            template = "SERK needs at least {needed:.0f} stages to be stable here; give that many, or more time_steps"
            unstable |= job.refuse(contracts, stages > self.stages, Status.UNSTABLE, template, needed=stages)
        return unstable, np.where(unstable, 0, self.stages or stages).astype(np.intp)

    def _passes(self, key: int) -> int:
        return self.time_steps * key

    def _stepping(self, contracts: Contracts, axis: Axis, key: int) -> tuple[Legs, StageScheme]:
        legs = self._legs(contracts)
        if self.smoothing_steps:
            legs = with_damped_finish(legs, contracts.is_american, replaced=2, pieces=16)
        return legs, serk_scheme(key)
