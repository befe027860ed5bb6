"""The GPU: fused CUDA kernels where they apply, and otherwise the array code on CuPy arrays."""

import warnings
from collections.abc import Hashable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context

import numpy as np

from gpupricer.backends.arrays import grid as array_grid
from gpupricer.backends.arrays import tree as array_tree
from gpupricer.backends.base import Backend, ChunkTask
from gpupricer.backends.cuda import fused
from gpupricer.backends.cuda.device import INSTALL, NoDevice, find_device, first_line
from gpupricer.backends.cuda.gtsv import LEAST_INTERLEAVED, cusparse_solve
from gpupricer.backends.cuda.source import Variant
from gpupricer.contracts import Array, Contracts, Floats
from gpupricer.plans import BoundaryPlan, GridPlan, Held, Legs, Marched, ThetaScheme, TreePlan

# About the most arrays of nodes that are alive at once, in planning or on the array path.
_BYTES_PER_NODE = 8 * 32
_SHARE_OF_FREE_MEMORY = 0.5
_MOST_NODES = 1 << 26  # far more than fills any device, and within cuSPARSE's 32-bit sizes
_AGREEMENT = 1e-8


class _FasterOnCpu(Exception):
    pass


class CudaBackend(Backend):
    """It runs in the caller's thread, to which CuPy's current device and stream belong.

    Args:
        cpu: checks each code path the first time that it runs.
        is_optional: whether `cpu` also takes over what the GPU fails at, or would do more slowly.
    """

    block_size = 1 << 17

    def __init__(self, cpu: Backend, *, is_optional: bool) -> None:
        super().__init__()
        self.xp, self._record = find_device()
        if is_optional and self._record.fault:
            raise NoDevice(self._record.fault)
        self._cpu, self._is_optional = cpu, is_optional
        self._ran: set[str] = set()
        self._paths: set[Hashable] = set()

    @property
    def name(self) -> str:
        return "+".join(sorted(self._ran)) or (self._cpu.name if self._is_optional else "cupy")

    def chunk_size(self, nodes: int, work: int) -> int:
        free = self.xp.cuda.runtime.memGetInfo()[0] + self.xp.get_default_memory_pool().free_bytes()
        return max(min(int(free * _SHARE_OF_FREE_MEMORY) // _BYTES_PER_NODE, _MOST_NODES) // nodes, 1)

    def download(self, values: Array) -> Floats:
        return np.asarray(values.get())

    def march_grid(self, plan: GridPlan) -> Marched:
        solver = plan.scheme.solver if isinstance(plan.scheme, ThetaScheme) else "stages"
        if (kernel := self._choose(fused.grid_variant(plan), plan.legs, solver)) is None:
            return array_grid.march_grid(plan, self.xp, cusparse_solve, avoid_sweeps=True)
        return fused.march_grid(kernel, plan, self.xp)

    def march_tree(self, plan: TreePlan) -> Array:
        if (kernel := self._choose(fused.tree_variant(plan), plan.legs, "tree")) is None:
            return array_tree.march_tree(plan, self.xp)
        return fused.march_tree(kernel, plan, self.xp)

    def solve_boundary(self, plan: BoundaryPlan) -> Held:
        self._paths |= {(fused.boundary_variant(rule), plan.with_greeks) for rule, _ in plan.groups}
        return Held(*self.download(fused.solve_boundary(plan, self.xp)))

    def _choose(self, kernel: Variant | None, legs: Legs, *array_path: Hashable) -> Variant | None:
        """Notes the code that is about to run, so that it can be checked."""
        if kernel is None and self._is_optional:
            raise _FasterOnCpu
        path = kernel or (*array_path, len(legs) >= LEAST_INTERLEAVED)
        self._paths.add((path, bool(legs["dividend"].any()), bool(legs["exercisable"].any())))
        return kernel

    def in_chunks(self, task: ChunkTask, contracts: Contracts, nodes: int, work: int = 1) -> Floats:
        parts: list[Floats] = []
        try:
            if not (self._is_optional and self._record.fault):
                self._run_on_device(task, contracts, self.chunk_size(nodes, work), parts)
        except _FasterOnCpu:
            pass
        except Exception as error:  # CuPy's errors have no common base
            self._give_up(error)
        if (done := sum(part.shape[-1] for part in parts)) < contracts.size:
            parts += self._run_on_cpu(task, contracts.take(slice(done, None)), self._cpu.chunk_size(nodes, work))
        return np.concatenate(parts, axis=-1)

    def _run_on_device(self, task: ChunkTask, contracts: Contracts, size: int, parts: list[Floats]) -> None:
        done = 0
        while done < contracts.size:
            chunk = contracts.take(slice(done, done + size))
            self._paths = set()
            try:
                values = task(chunk, self)
            except self.xp.cuda.memory.OutOfMemoryError:
                if chunk.size == 1:
                    raise
                size = chunk.size // 2
                continue
            if not self._paths <= self._record.verified:
                self._verify(task, chunk, values)
            parts.append(values)
            self._ran.add("cupy")
            done += chunk.size

    def _verify(self, task: ChunkTask, chunk: Contracts, values: Floats) -> None:
        """Compares the ends of the chunk, and its contracts with the most events, with the CPU's prices."""
        busiest = [np.argmax((events > 0).sum(axis=1)) for events in (chunk.dividend_amounts, chunk.exercise_times)]
        sample = np.unique([0, chunk.size // 2, chunk.size - 1, np.argmax(chunk.is_american), *busiest])
        found, expected = values[0, sample], task(chunk.take(sample), self._cpu)[0]
        is_comparable = np.abs(expected) < 1e3  # a march that has blown up is refused later, wherever it ran
        gap = np.abs(found - expected)[is_comparable]
        if not (gap <= _AGREEMENT * (1 + np.abs(expected[is_comparable]))).all():
            raise ArithmeticError(f"its first prices differ from the CPU's by {gap.max():.1e}")
        if is_comparable.any():
            self._record.verified |= self._paths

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

    def _run_on_cpu(self, task: ChunkTask, contracts: Contracts, size: int) -> list[Floats]:
        self._ran.add(self._cpu.name)
        size = min(size, -(-contracts.size // self._cpu.threads))
        chunks = [contracts.take(slice(start, start + size)) for start in range(0, contracts.size, size)]
        context = copy_context()  # it holds numpy's error state
        with ThreadPoolExecutor(self._cpu.threads) as pool:
            return list(pool.map(lambda chunk: context.copy().run(task, chunk, self._cpu), chunks))
