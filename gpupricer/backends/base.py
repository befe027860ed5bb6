"""The interface of a backend, which is all that the methods know of one."""

import threading
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import CancelledError
from itertools import pairwise
from typing import TypeAlias, TypeVar

import numpy as np

from gpupricer.arrays import Array, ArrayModule, Floats, Ints, on_host
from gpupricer.backends.plans import GridPlan, Marched, TreePlan
from gpupricer.lanes.kernel import Argument, Kernel, Routine
from gpupricer.lanes.memory import ArrayRows
from gpupricer.model.contracts import Contracts

ChunkTask: TypeAlias = Callable[[Contracts, "Backend"], Floats]
BoundLaunch: TypeAlias = Callable[[int, int], object]  # of the start and the stop among its columns
Report = TypeVar("Report")
# Each is called whenever a kernel is about to be compiled for the CPU.
on_compiling: list[Callable[[], None]] = []
_LEAST_LAUNCH = 128  # even the hardest contracts take about a second
# The shares by which a device's first answers usually differ from the CPU's, at most.
AGREEMENT_OF_PRICES, AGREEMENT_OF_OTHERS = 1e-8, 1e-5


class Backend(ABC):
    """Runs lane programs and plans. An instance serves one call."""

    xp: ArrayModule = np
    threads: int = 1  # how many threads of the host it can keep busy
    turn: "threading.Lock | None" = None  # if set, a thread holds it whenever it is not in a kernel
    block_size: int = 1 << 14  # contracts that are checked and routed together
    work_per_launch: float = np.inf  # in updates of a node
    most_fused_nodes: float = np.inf  # of a grid that it marches at full speed
    compared: Counter[Hashable]  # on a device, how many contracts of each path have agreed with the CPU

    def __init__(self) -> None:
        # Set from another thread when nobody waits for the result any more. It is an array so that kernels can see it.
        self.cancelled = np.zeros(1, dtype=bool)
        self.ways: set[Hashable] = set()  # on a device: each kernel that has run, with the form that it ran in

    @property
    @abstractmethod
    def name(self) -> str:
        """What has run, for `Result.backend`."""

    @abstractmethod
    def chunk_size(self, nodes: int, work: int) -> int:
        """How many contracts to plan and march together, if each keeps `nodes` and updates about `work` in all."""

    @abstractmethod
    def march_grid(self, plan: GridPlan) -> Marched: ...

    @abstractmethod
    def march_tree(self, plan: TreePlan) -> Array:
        """The values at level 0."""

    @abstractmethod
    def launch(self, kernel: Kernel, sheet: Array, columns: Array | range, arguments: Sequence[Argument]) -> None:
        """Runs a lane program on these columns. Both arrays belong to `xp`, and the arguments to the host."""

    def launch_in_parts(
        self, kernel: Kernel, sheet: Array, columns: Array, arguments: Sequence[Argument], work: Array
    ) -> None:
        """That are short enough for an interrupt to get its turn. `work` has each column's, in updates of a node."""
        parts = 1 if len(columns) <= _LEAST_LAUNCH else float(work.sum()) / self.work_per_launch
        for part in self._split(columns, work, parts):
            self.launch(kernel, sheet, part, arguments)

    def _split(self, columns: Array, work: Array, parts: float) -> list[Array]:
        """Into about so many of equal work."""
        if parts <= 1:
            return [columns]
        so_far = work.cumsum()
        cuts = on_host(so_far.searchsorted(self.xp.arange(1.0, parts) / parts * so_far[-1])).tolist()
        return [columns[start:stop] for start, stop in pairwise([0, *cuts, len(columns)]) if stop > start]

    def bound(self, kernel: Kernel, sheet: Array, columns: Array | range, arguments: Sequence[Argument]) -> BoundLaunch:
        """A launch that this thread can make again and again, on whatever the columns then are."""
        return lambda start, stop: self.launch(kernel, sheet, columns[start:stop], arguments)

    def run(self, routine: Routine, arguments: Sequence[Argument]) -> None:
        """On the host, and by default on numpy."""
        given = [ArrayRows(each.reshape(-1, 1)) if isinstance(each, np.ndarray) else each for each in arguments]
        with np.errstate(all="ignore"):
            routine.program(*given)

    def prepare(self, kernel: Kernel, arguments: Sequence[Argument], *, is_in_order: bool) -> None:  # noqa: B027
        """Compiles what `launch` would for this kernel, with a range of columns or else with sorted ones."""

    def prepare_routine(self, routine: Routine) -> None:  # noqa: B027
        """Compiles whatever `run` would."""

    def constant(self, table: Array) -> Array:
        """A table of the host's that never changes, as an array of `xp`."""
        return table

    @property
    def reference(self) -> "Backend":
        """What a device's first answers are held against."""
        return self

    @property
    def host(self) -> "Backend":
        """What does the work that a device does not."""
        return self

    def while_working(self, run: Callable[[int, int], Report], count: int, rows: int) -> Iterator[Report]:
        """On a device, calls `run(start, stop)` for sheets of this many rows until it fails. A CPU runs none here."""
        return iter(())

    def tree_footprint(self, first: Ints, last: Ints) -> int:
        """The nodes for each contract that a tree with this band keeps in memory."""
        return int((last - first).max()) + 1

    def download(self, values: Array) -> Floats:
        return np.asarray(values)

    def on_host(self, task: ChunkTask, contracts: Contracts, nodes: int, work: int = 1) -> Floats:
        """Like `in_chunks`, but never on a device."""
        return self.in_chunks(task, contracts, nodes, work)

    def in_chunks(self, task: ChunkTask, contracts: Contracts, nodes: int, work: int = 1) -> Floats:
        """Runs `task` on chunks of `contracts` and joins the results, whose last axis is the contracts."""
        size, parts = self.chunk_size(nodes, work), []
        for start in range(0, contracts.size, size):
            if self.cancelled[0]:
                raise CancelledError
            parts.append(task(contracts.take(slice(start, start + size)) if size < contracts.size else contracts, self))
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)
