"""How long a device should take, by arithmetic. None of this has been measured on one.

A launch lasts as long as the worst of three things: its slowest warp, its float64 instructions over the device's units
for them, and all its warps over those that the device holds at once. benchmarks/device_estimates.py counts the
instructions, and the constants here are rounded from its counts.
"""

from typing import NamedTuple

WARP = 32
_WARPS_BY_REGISTERS = 8  # in a multiprocessor, at the 255 registers that the larger kernels take
# The cycles from one instruction of a warp to its next: when it waits for global memory, and for shared memory.
_CYCLES_OF_THREAD, _CYCLES_OF_GROUP = 8.0, 5.0
# By compute capability, from the CUDA C++ Programming Guide's table of throughputs. The other cards have 2 or 4.
_FLOAT64_UNITS = {"60": 32, "70": 32, "80": 32, "90": 64, "100": 64}


class Counts(NamedTuple):
    """Of a launch's instructions, each of which is a whole warp's."""

    slowest: float  # of any one warp
    total: float
    float64: float
    shared_bytes: int = 0  # of each warp, if it takes one contract. Otherwise each of its threads takes one.


class Work(NamedTuple):
    """Of a launch, in updates of a node without slopes."""

    total: float
    heaviest: float  # of any one contract

    def in_threads(self) -> Counts:
        return Counts(100.0 * self.heaviest, total := 2.5 * self.total, 0.18 * total)

    def in_groups(self, shared_bytes: int) -> Counts:
        return Counts(3.0 * self.heaviest, total := 3.0 * self.total, 0.35 * total, shared_bytes)


class Hardware(NamedTuple):
    multiprocessors: int
    hertz: float
    capability: str
    shared_bytes: int  # that a block may have

    def seconds(self, counts: Counts) -> float:
        return max(self.seconds_of_slowest(counts), self.seconds_when_full(counts))

    def seconds_of_slowest(self, counts: Counts) -> float:
        return counts.slowest * self._cycles(counts) / self.hertz

    def seconds_when_full(self, counts: Counts) -> float:
        resident = _WARPS_BY_REGISTERS
        if counts.shared_bytes:
            resident = min(resident, self.shared_bytes // counts.shared_bytes)
        cycles = max(counts.total * self._cycles(counts) / resident, counts.float64 * self._cycles_of_float64)
        return cycles / (self.multiprocessors * self.hertz)

    @property
    def _cycles_of_float64(self) -> float:
        return WARP / _FLOAT64_UNITS.get(self.capability, 2)

    def _cycles(self, counts: Counts) -> float:
        """For each instruction of a warp that nothing else holds up."""
        waiting = _CYCLES_OF_GROUP if counts.shared_bytes else _CYCLES_OF_THREAD
        return waiting + self._cycles_of_float64 * counts.float64 / max(counts.total, 1.0)
