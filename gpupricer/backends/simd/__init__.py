"""The fast CPU path: numba kernels with one contract in each SIMD lane."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from gpupricer.backends.simd.boundary import solve_boundary
from gpupricer.backends.simd.grid import march_grid
from gpupricer.backends.simd.layout import WIDTH
from gpupricer.backends.simd.tree import march_tree
from gpupricer.contracts import Floats, Ints
from gpupricer.plans import Backend, BoundaryPlan, GridPlan, Held, Marched, TreePlan

Plan = TypeVar("Plan")
Outcome = TypeVar("Outcome")

# Large enough to spread the cost of planning, and small enough for the plan to stay near the core.
_NODES_PER_CHUNK = 1 << 18
# A kernel cannot be interrupted, so each call of one is kept to a fraction of a second.
_WORK_PER_CHUNK = 1 << 28
# Beyond this many threads, each takes smaller pieces, so that memory does not grow with the machine.
_THREADS_AT_FULL_SIZE = 4

# glibc returns freed memory to the system until it has seen a large block freed, and faulting each chunk's arrays back
# in costs a sixth of a call. This block is never touched.
np.empty(8 * _NODES_PER_CHUNK)


class SimdBackend(Backend):
    name = "numba"

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._crowding = -(-threads // _THREADS_AT_FULL_SIZE)
        self.block_size //= self._crowding

    def chunk_size(self, nodes: int, work: int) -> int:
        return max(min(_NODES_PER_CHUNK // (self._crowding * nodes), _WORK_PER_CHUNK // work) // WIDTH, 1) * WIDTH

    def tree_footprint(self, first: Ints, last: Ints) -> int:
        return int(last[0] - first[0]) + 32  # a pack's level is scratch space, so only the root and the terms count

    def march_grid(self, plan: GridPlan) -> Marched:
        return self._out_of_turn(march_grid, plan)

    def solve_boundary(self, plan: BoundaryPlan) -> Held:
        return self._out_of_turn(solve_boundary, plan)

    def march_tree(self, plan: TreePlan) -> Floats:
        return self._out_of_turn(march_tree, plan)

    def _out_of_turn(self, run: Callable[[Plan], Outcome], plan: Plan) -> Outcome:
        if self.turn is None:
            return run(plan)
        self.turn.release()
        try:
            return run(plan)
        finally:
            self.turn.acquire()
