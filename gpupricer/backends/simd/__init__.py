"""The fast CPU path: numba kernels with one contract in each SIMD lane."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from typing import TypeVar

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.backends.arrays import ArrayBackend
from gpupricer.backends.base import Backend, BoundLaunch, ChunkTask, on_compiling
from gpupricer.backends.numba_health import give_up
from gpupricer.backends.plans import GridPlan, Marched, TreePlan
from gpupricer.backends.simd.compiler import announce_compilations
from gpupricer.backends.simd.launch import bound, compiled_routine, launch, prepare, run_routine
from gpupricer.backends.simd.layout import WIDTH
from gpupricer.backends.simd.marches.grid import march_grid
from gpupricer.backends.simd.marches.tree import march_tree
from gpupricer.lanes.kernel import Argument, Kernel, Routine
from gpupricer.model.contracts import Contracts

Returned = TypeVar("Returned")

# Large enough to spread the cost of planning, and small enough for the plan to stay near the core.
_NODES_PER_CHUNK = 1 << 18
# Python takes no interrupt during a kernel, so each call of one is kept to a fraction of a second.
_WORK_PER_CHUNK = 1 << 28
# Beyond this many threads, each takes smaller pieces, so that memory does not grow with the machine.
_THREADS_AT_FULL_SIZE = 4

# glibc returns freed memory to the system until it has seen a large block freed, and faulting each chunk's arrays back
# in costs a sixth of a call. This block is never touched.
np.empty(8 * _NODES_PER_CHUNK)

announce_compilations(on_compiling)


class SimdBackend(Backend):
    """If it `is_optional`, numpy takes over whatever cannot be compiled."""

    work_per_launch = 4 * _WORK_PER_CHUNK

    def __init__(self, threads: int, is_optional: bool) -> None:
        super().__init__()
        self.threads, self._is_optional = threads, is_optional
        self._has_failed = False

    @property
    def name(self) -> str:
        return ArrayBackend.name if self._has_failed else "numba"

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
        return self._run(partial(march_grid, plan, self.cancelled), lambda numpy: numpy.march_grid(plan))

    def march_tree(self, plan: TreePlan) -> Floats:
        return self._run(partial(march_tree, plan, self.cancelled), lambda numpy: numpy.march_tree(plan))

    def launch(self, kernel: Kernel, sheet: Floats, columns: Ints | range, arguments: Sequence[Argument]) -> None:
        if self.cancelled[0]:
            raise CancelledError
        given = kernel, sheet, columns, arguments
        self._run(partial(launch, *given), lambda numpy: numpy.launch(*given))

    def bound(self, kernel: Kernel, sheet: Floats, columns: Ints | range, arguments: Sequence[Argument]) -> BoundLaunch:
        given = kernel, sheet, columns, arguments
        return self._run(partial(bound, *given), lambda numpy: numpy.bound(*given))

    def run(self, routine: Routine, arguments: Sequence[Argument]) -> None:
        self._run(partial(run_routine, routine, arguments), lambda numpy: numpy.run(routine, arguments))

    def prepare(self, kernel: Kernel, arguments: Sequence[Argument], *, is_in_order: bool) -> None:
        self._run(partial(prepare, kernel, arguments, is_in_order), lambda _: None)

    def prepare_routine(self, routine: Routine) -> None:
        self._run(partial(compiled_routine, routine), lambda _: None)

    def _run(self, compiled: Callable[[], Returned], instead: Callable[[Backend], Returned]) -> Returned:
        """Compiled code raises nothing, so an error comes from compiling it, before anything has been written."""
        if not self._has_failed:
            try:
                return self._out_of_turn(compiled)
            except (CancelledError, MemoryError, Warning):
                raise
            except Exception as error:
                give_up(error, is_optional=self._is_optional)
                self._has_failed = True
        return instead(ArrayBackend())

    def _out_of_turn(self, run: Callable[[], Returned]) -> Returned:
        if self.turn is None:
            return run()
        self.turn.release()
        try:
            return run()
        finally:
            self.turn.acquire()
