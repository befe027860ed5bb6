"""The fast CPU path: numba kernels with one contract in each SIMD lane."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from typing import TypeVar

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.backends.base import Backend, ChunkTask
from gpupricer.backends.plans import GridPlan, Marched, TreePlan
from gpupricer.backends.simd.launch import launch
from gpupricer.backends.simd.layout import WIDTH
from gpupricer.backends.simd.marches.grid import march_grid
from gpupricer.backends.simd.marches.tree import march_tree
from gpupricer.lanes.kernel import Argument, Kernel
from gpupricer.model.contracts import Contracts

Outcome = TypeVar("Outcome")

# Large enough to spread the cost of planning, and small enough for the plan to stay near the core.
_NODES_PER_CHUNK = 1 << 18
# Python takes no interrupt during a kernel, so each call of one is kept to a fraction of a second.
_WORK_PER_CHUNK = 1 << 28
# Beyond this many threads, each takes smaller pieces, so that memory does not grow with the machine.
_THREADS_AT_FULL_SIZE = 4

# glibc returns freed memory to the system until it has seen a large block freed, and faulting each chunk's arrays back
# in costs a sixth of a call. This block is never touched.
np.empty(8 * _NODES_PER_CHUNK)


class SimdBackend(Backend):
    name = "numba"
    work_per_launch = 4 * _WORK_PER_CHUNK

    def __init__(self, threads: int) -> None:
        super().__init__()
        self.threads = threads

    def chunk_size(self, nodes: int, work: int) -> int:
        crowding = -(-self.threads // _THREADS_AT_FULL_SIZE)
        return max(min(_NODES_PER_CHUNK // (crowding * nodes), _WORK_PER_CHUNK // work) // WIDTH, 1) * WIDTH

    def tree_footprint(self, first: Ints, last: Ints) -> int:
        return int(last[0] - first[0]) + 32  # a pack's level is scratch space, so only the root and the terms count

    def in_chunks(self, task: ChunkTask, contracts: Contracts, nodes: int, work: int = 1) -> Floats:
        run = partial(super().in_chunks, task, contracts, nodes, work)
        if work * WIDTH <= _WORK_PER_CHUNK or threading.current_thread() is not threading.main_thread():
            return run()
        # Even one pack takes long, and the main thread cannot take an interrupt while it is in a kernel.
        with ThreadPoolExecutor(1, thread_name_prefix="gpupricer") as pool:
            try:
                return pool.submit(copy_context().run, run).result()  # the context holds numpy's error state
            except BaseException:
                self.cancelled[0] = True
                raise

    def march_grid(self, plan: GridPlan) -> Marched:
        return self._out_of_turn(march_grid, plan, self.cancelled)

    def march_tree(self, plan: TreePlan) -> Floats:
        return self._out_of_turn(march_tree, plan, self.cancelled)

    def launch(self, kernel: Kernel, sheet: Floats, columns: Ints | range, arguments: Sequence[Argument]) -> None:
        if self.cancelled[0]:
            raise CancelledError
        self._out_of_turn(launch, kernel, sheet, columns, arguments)

    def _out_of_turn(self, run: Callable[..., Outcome], *arguments: object) -> Outcome:
        if self.turn is None:
            return run(*arguments)
        self.turn.release()
        try:
            return run(*arguments)
        finally:
            self.turn.acquire()
