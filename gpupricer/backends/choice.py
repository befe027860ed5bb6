"""Whether a GPU would repay what its first use costs: loading CuPy, compiling the kernels, and checking them.

One call seldom does, but many may. So the time that the CPU spends on each kind of work is added up, and the GPU is
taken once it would have saved that cost. No rule that cannot see the future does much better.
"""

from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

from gpupricer.backends.estimates import Hardware, Work

_LOADING, _CHECKING = 1.5, 0.5  # seconds
_CPU_SECONDS = 5e-10  # of one core, for an update of a node
_SECONDS_OF_CALL, _SECONDS_OF_ROW = 4e-3, 2e-8  # for the launches and the sorts, and for the transfers

_forgone = defaultdict[Hashable, float](float)  # seconds, by kind of work


class Workload(NamedTuple):
    kind: Hashable  # the same for work that needs the same kernels
    rows: int
    updates: float  # of a node
    compiling: float  # seconds

    def may_repay_gpu(self, threads: int) -> bool:
        """Without looking at a device, which takes a second: whether even one that took no time could."""
        _forgone[self.kind] += (saving := max(self._saving(threads, 0.0), 0.0))
        return saving > 0 and _forgone[self.kind] >= _LOADING + self.compiling + _CHECKING

    def is_faster_on(self, hardware: Hardware, threads: int) -> bool:
        return self._saving(threads, hardware.seconds_when_full(Work(self.updates, 0.0).in_threads())) > 0

    def _saving(self, threads: int, on_device: float) -> float:
        return self.updates * _CPU_SECONDS / threads - (_SECONDS_OF_CALL + self.rows * _SECONDS_OF_ROW + on_device)
