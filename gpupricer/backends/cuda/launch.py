"""Launches a lane program on the current stream: with one contract in each thread, or in each warp."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Array, ArrayModule
from gpupricer.backends.cuda.emitter import THREADS_PER_BLOCK, cuda_source
from gpupricer.backends.cuda.groups import ScratchSize, group_source, name_in_groups
from gpupricer.backends.cuda.source import OPTIONS, RawKernel
from gpupricer.backends.estimates import WARP
from gpupricer.lanes.kernel import Argument, Kernel

_MOST_THREADS = 1 << 17  # about as many as the largest devices keep resident
_POINTERS = {np.dtype(np.float64): "const double*", np.dtype(np.int8): "const signed char*"}
_USUAL_SHARED_BYTES = 48 << 10  # a kernel has to ask for more


class Launch(NamedTuple):
    kernel: Kernel
    sheet: Array
    arguments: Sequence[Argument]
    xp: ArrayModule
    constant: Callable[[Array], Array]  # gives a table's copy on the device

    def in_threads(self, columns: Array | range, scratch_bytes: int) -> None:
        """With at most that much scratch."""
        is_in_order = isinstance(columns, range)
        function, rows = _in_threads(self.kernel, is_in_order, c_types(self.arguments), self.xp)
        threads = min(len(columns), _MOST_THREADS, scratch_bytes // (8 * max(rows, 1)))
        blocks = max(-(-threads // THREADS_PER_BLOCK), 1)
        scratch = self.xp.empty(max(rows * blocks * THREADS_PER_BLOCK, 1))
        order, ends = ((), (columns.start, columns.stop)) if is_in_order else ((columns,), (0, len(columns)))
        function((blocks,), (THREADS_PER_BLOCK,), self._around(scratch, *order, *map(np.int32, ends)))

    def shared_bytes(self, room: int) -> int:
        return _group_source(self.kernel, c_types(self.arguments))[1].bytes_at(room)

    def in_groups(self, columns: Array, room: int) -> Array:
        """Gives the columns that outgrew the room, and are untouched."""
        function, shared_bytes = _in_groups(self.kernel, c_types(self.arguments), self.xp), self.shared_bytes(room)
        if shared_bytes > _USUAL_SHARED_BYTES:
            function.max_dynamic_shared_size_bytes = shared_bytes
        is_left = self.xp.zeros(len(columns), dtype=bool)
        function((len(columns),), (WARP,), self._around(columns, is_left, np.int32(room)), shared_mem=shared_bytes)
        return columns[is_left]

    def _around(self, *own: Array) -> tuple[Array, ...]:
        """All of a kernel's parameters, given those of its way of running."""
        given = (self.constant(each) if isinstance(each, np.ndarray) else np.int32(each) for each in self.arguments)
        return self.sheet, np.int64(self.sheet.shape[1]), *own, *given


def c_types(arguments: Sequence[Argument]) -> tuple[str, ...]:
    return tuple(_POINTERS[each.dtype] if isinstance(each, np.ndarray) else "int" for each in arguments)


@cache
def _in_threads(
    kernel: Kernel, is_in_order: bool, arguments: tuple[str, ...], xp: ArrayModule
) -> tuple[RawKernel, int]:
    text, rows = cuda_source(kernel, is_in_order, arguments)
    return xp.RawKernel(text, kernel.name, options=OPTIONS), rows


@cache
def _group_source(kernel: Kernel, arguments: tuple[str, ...]) -> tuple[str, ScratchSize]:
    return group_source(kernel, arguments)


@cache
def _in_groups(kernel: Kernel, arguments: tuple[str, ...], xp: ArrayModule) -> RawKernel:
    return xp.RawKernel(_group_source(kernel, arguments)[0], name_in_groups(kernel), options=OPTIONS)
