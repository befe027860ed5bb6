"""The GPU: lane programs and fused CUDA kernels where they apply, and otherwise the array code on CuPy arrays."""

import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context

import numpy as np

from gpupricer.arrays import Array, Floats
from gpupricer.backends.arrays import grid as array_grid
from gpupricer.backends.arrays import tree as array_tree
from gpupricer.backends.base import AGREEMENT_OF_OTHERS, AGREEMENT_OF_PRICES, Backend, ChunkTask, Report
from gpupricer.backends.cuda import fused
from gpupricer.backends.cuda.device import INSTALL, NoDevice, find_device, first_line
from gpupricer.backends.cuda.gtsv import LEAST_INTERLEAVED, cusparse_solve
from gpupricer.backends.cuda.launch import Launch
from gpupricer.backends.cuda.source import Variant
from gpupricer.backends.estimates import Hardware, Work
from gpupricer.backends.plans import GridPlan, Legs, Marched, ThetaScheme, TreePlan
from gpupricer.lanes.kernel import Argument, Kernel
from gpupricer.model.contracts import Contracts

# About the most arrays of nodes that are alive at once, in planning or on the array path.
_BYTES_PER_NODE = 8 * 32
_SHARE_OF_FREE_MEMORY = 0.5
_MOST_NODES = 1 << 26  # far more than fills any device, and within cuSPARSE's 32-bit sizes
_MOST_COLUMNS, _MOST_SCRATCH = 1 << 21, 1 << 31
_SAMPLE = 8


class _FasterOnCpu(Exception):
    pass


class CudaBackend(Backend):
    """It runs in the caller's thread, to which CuPy's current device and stream belong.

    Args:
        cpu: checks each code path the first time that it runs, and does on all its threads what is left to the host.
        is_optional: whether `cpu` also takes over what the GPU fails at, or would do more slowly.
    """

    block_size = 1 << 17
    # By arithmetic, a fraction of a second at the 100 GFLOPS in float64 of a small display GPU.
    work_per_launch = 1 << 31
    seconds_per_launch = 0.25  # of a lane program, by the estimate
    most_fused_nodes = fused.MOST_NODES

    def __init__(self, cpu: Backend, *, is_optional: bool) -> None:
        super().__init__()
        self.xp, self._record = find_device()
        if is_optional and self._record.fault:
            raise NoDevice(self._record.fault)
        self._cpu, self._is_optional, self.compared = cpu, is_optional, self._record.compared
        self._ran: set[str] = set()
        self._paths: set[Hashable] = set()

    @property
    def name(self) -> str:
        return "+".join(sorted(self._ran)) or (self._cpu.name if self._is_optional else "cupy")

    @property
    def hardware(self) -> Hardware:
        return self._record.hardware

    @property
    def reference(self) -> Backend:
        return self._cpu

    @property
    def host(self) -> Backend:
        self._ran.add(self._cpu.name)
        return self._cpu

    def chunk_size(self, nodes: int, work: int) -> int:
        return max(
            min(min(self._free_bytes() // _BYTES_PER_NODE, _MOST_NODES) // nodes, int(self.work_per_launch // work)), 1
        )

    def download(self, values: Array) -> Floats:
        return np.asarray(values.get())

    def constant(self, table: Array) -> Array:
        if id(table) not in self._record.constants:
            self._record.constants[id(table)] = table, self.xp.asarray(table)  # keeping the table keeps its id
        return self._record.constants[id(table)][1]

    def launch(self, kernel: Kernel, sheet: Array, columns: Array | range, arguments: Sequence[Argument]) -> None:
        self._launch(kernel, sheet, arguments).in_threads(columns, min(self._free_bytes(), _MOST_SCRATCH))
        self.xp.cuda.get_current_stream().synchronize()  # or launches would queue up beyond the reach of an interrupt

    def launch_in_parts(
        self, kernel: Kernel, sheet: Array, columns: Array, arguments: Sequence[Argument], work: Array
    ) -> None:
        """Where the contracts are too few to fill the device, each gets a whole warp.

        A launch lasts at least as long as its slowest warp, so it is never split into parts that are shorter than that.
        """
        launch, hardware = self._launch(kernel, sheet, arguments), self._record.hardware
        load = Work(*self.download(self.xp.stack([work.sum(), work.max()])).tolist())
        rooms = [
            room
            for room in kernel.rooms
            if hardware.shared_bytes and launch.shared_bytes(room) <= hardware.shared_bytes
        ]
        counts = load.in_threads()
        if rooms and hardware.seconds(in_groups := load.in_groups(launch.shared_bytes(rooms[0]))) < hardware.seconds(
            counts
        ):
            counts = in_groups
        longest = max(self.seconds_per_launch, hardware.seconds_of_slowest(counts))
        for part in self._split(columns, work, hardware.seconds_when_full(counts) / longest):
            for room in rooms if counts.shared_bytes else ():
                if len(part):
                    part = launch.in_groups(part, room)
            if len(part):
                self.launch(kernel, sheet, part, arguments)
        self.ways.add((kernel, counts.shared_bytes > 0))

    def _launch(self, kernel: Kernel, sheet: Array, arguments: Sequence[Argument]) -> Launch:
        self._paths.add((kernel, *(id(each) if isinstance(each, np.ndarray) else each > 0 for each in arguments)))
        return Launch(kernel, sheet, arguments, self.xp, self.constant)

    def march_grid(self, plan: GridPlan) -> Marched:
        solver = plan.scheme.solver if isinstance(plan.scheme, ThetaScheme) else "stages"
        if (kernel := self._choose(fused.grid_variant(plan), plan.legs, solver)) is None:
            return array_grid.march_grid(plan, self.xp, cusparse_solve, avoid_sweeps=True)
        return fused.march_grid(kernel, plan, self.xp)

    def march_tree(self, plan: TreePlan) -> Array:
        if (kernel := self._choose(fused.tree_variant(plan), plan.legs, "tree")) is None:
            return array_tree.march_tree(plan, self.xp)
        return fused.march_tree(kernel, plan, self.xp)

    def while_working(self, run: Callable[[int, int], Report], count: int, rows: int) -> Iterator[Report]:
        return self._in_pieces(run, count, lambda: max(min(self._free_bytes() // (3 * 8 * rows), _MOST_COLUMNS), 1))

    def in_chunks(self, task: ChunkTask, contracts: Contracts, nodes: int, work: int = 1) -> Floats:
        def run(start: int, stop: int) -> Floats:
            chunk, self._paths = contracts.take(slice(start, stop)), set()
            values = task(chunk, self)
            if not all(self.compared[path] for path in self._paths):
                self._verify(task, chunk, values)
            return values

        parts = list(self._in_pieces(run, contracts.size, lambda: self.chunk_size(nodes, work)))
        if (done := sum(part.shape[-1] for part in parts)) < contracts.size:
            parts.append(self.on_host(task, contracts.take(slice(done, None)), nodes, work))
        return np.concatenate(parts, axis=-1)

    def on_host(self, task: ChunkTask, contracts: Contracts, nodes: int, work: int = 1) -> Floats:
        cpu = self.host
        size = min(cpu.chunk_size(nodes, work), -(-contracts.size // cpu.threads))
        chunks = [contracts.take(slice(start, start + size)) for start in range(0, contracts.size, size)]
        context = copy_context()  # it holds numpy's error state
        with ThreadPoolExecutor(cpu.threads, thread_name_prefix="gpupricer") as pool:
            try:
                return np.concatenate(
                    list(pool.map(lambda chunk: context.copy().run(task, chunk, cpu), chunks)), axis=-1
                )
            except BaseException:
                cpu.cancelled[0] = True
                raise

    def _free_bytes(self) -> int:
        """That may be used."""
        free = self.xp.cuda.runtime.memGetInfo()[0] + self.xp.get_default_memory_pool().free_bytes()
        return int(free * _SHARE_OF_FREE_MEMORY)

    def _choose(self, kernel: Variant | None, legs: Legs, *array_path: Hashable) -> Variant | None:
        """Notes the code that is about to run, so that it can be checked."""
        if kernel is None and self._is_optional:
            raise _FasterOnCpu
        path = kernel or (*array_path, len(legs) >= LEAST_INTERLEAVED)
        self._paths.add((path, bool(legs["dividend"].any()), bool(legs["exercisable"].any())))
        return kernel

    def _in_pieces(
        self, run: Callable[[int, int], Report], count: int, first_size: Callable[[], int]
    ) -> Iterator[Report]:
        """Halves the pieces if memory runs out, and stops early if the CPU is to take over."""
        start = stop = size = 0
        while start < count and not (self._is_optional and self._record.fault):
            try:
                size = size or first_size()  # even asking for the free memory fails on a full or exclusive device
                stop = min(start + size, count)
                report = run(start, stop)
            except _FasterOnCpu:
                return
            except Exception as error:  # CuPy's errors have no common base
                if isinstance(error, self.xp.cuda.memory.OutOfMemoryError) and stop - start > 1:
                    size = (stop - start) // 2
                else:
                    self._give_up(error)
                continue
            self._ran.add("cupy")
            start = stop
            yield report

    def _verify(self, task: ChunkTask, chunk: Contracts, values: Floats) -> None:
        """Compares every output with the CPU's, for an even sample and for the contracts that stand out."""
        busiest = [np.argmax((dates > 0).sum(axis=1)) for dates in (chunk.dividend_amounts, chunk.exercise_times)]
        by_drift = np.argsort(
            np.abs(chunk.carry) * chunk.expiry / chunk.total_volatility
        )  # the boundary method branches on it
        sample = np.unique(
            [*by_drift[np.linspace(0, chunk.size - 1, _SAMPLE, dtype=int)], chunk.is_american.argmax(), *busiest]
        )
        found, expected = values[:, sample], task(chunk.take(sample), self._cpu)
        # A march that has blown up is refused later, wherever it ran.
        is_comparable = np.abs(expected[0]) < 1e3 * np.maximum(np.maximum(chunk.spot, chunk.strike)[sample], 1)
        gaps = (np.abs(found - expected) / (1 + np.abs(expected) + np.abs(expected[0])))[:, is_comparable]
        if not ((gaps[0] <= AGREEMENT_OF_PRICES).all() and (gaps <= AGREEMENT_OF_OTHERS).all()):
            raise ArithmeticError(f"its first answers differ from the CPU's by {gaps.max():.1e}")
        if is_comparable.any():
            self.compared.update(self._paths)

    def _give_up(self, error: Exception) -> None:
        reason = f"{type(error).__name__}: {first_line(error)}"
        if not self._is_optional:
            remedy = f"run `gpupricer doctor`, {INSTALL}, or use backend='auto'"
            raise RuntimeError(f"backend 'cupy' failed ({reason}); {remedy}") from error
        with self._record.lock:
            is_news = self._record.fault is None
            self._record.fault = reason
        if is_news:
            warnings.warn(
                f"the GPU failed ({reason}), so the CPU takes over; see `gpupricer doctor`", RuntimeWarning, 2
            )
