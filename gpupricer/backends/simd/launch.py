"""Runs kernels and routines as machine code. Both are serial and release the GIL, and so are safe under any threads."""

import ctypes
import struct
import threading
from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.backends.base import BoundLaunch
from gpupricer.backends.simd.contract_lanes import kernel_module
from gpupricer.backends.simd.fingerprint import key_of
from gpupricer.backends.simd.layout import scratch, vector_width
from gpupricer.backends.simd.machine_code import Compiled, compiled
from gpupricer.backends.simd.span_lanes import routine_module
from gpupricer.lanes.kernel import Argument, Kernel, Routine

_ENTRIES = {np.dtype(np.float64): "double", np.dtype(np.int8): "i8"}
_START_AND_STOP = struct.Struct("2q")
_Entries = tuple[str | None, ...]  # the type of each array's entries, and None for each whole number


class _Scratch(threading.local):
    """Each thread has one, which is as large as any kernel has needed."""

    def __init__(self) -> None:
        self.grow(0)

    def grow(self, size: int) -> None:
        self.size, self.array = size, scratch((size + 1,), (0,))
        self.packed = _packed([self.array, size])


class _CompiledKernel(NamedTuple):
    run: Compiled
    scratch_size: int


class _BoundKernel(NamedTuple):
    run: Compiled
    packed: bytes  # all the arguments after the start and the stop
    offset: int  # of the first column
    arrays: object  # which have to last as long as their addresses are used

    def launch(self, start: int, stop: int) -> None:
        self.run(_START_AND_STOP.pack(self.offset + start, self.offset + stop) + self.packed)


def launch(kernel: Kernel, sheet: Floats, columns: Ints | range, arguments: Sequence[Argument]) -> None:
    bound(kernel, sheet, columns, arguments)(0, len(columns))


def bound(kernel: Kernel, sheet: Floats, columns: Ints | range, arguments: Sequence[Argument]) -> BoundLaunch:
    run, scratch_size = _compiled_kernel(kernel, isinstance(columns, range), _entries_of(arguments))
    if scratch_size > _scratch.size:
        _scratch.grow(scratch_size)
    order, offset = (0, columns.start) if isinstance(columns, range) else (columns.astype(np.int64, "C", copy=False), 0)
    given: tuple[Argument, ...] = (sheet, sheet.shape[1], _scratch.array, order, *arguments)
    return _BoundKernel(run, _packed(given), offset, given).launch


def prepare(kernel: Kernel, arguments: Sequence[Argument], is_in_order: bool) -> None:
    _compiled_kernel(kernel, is_in_order, _entries_of(arguments))


def run_routine(routine: Routine, arguments: Sequence[Argument]) -> None:
    run, packed = compiled_routine(routine), _packed(arguments)
    assert _entries_of(arguments) == _entries_for(routine), f"{routine.name} has the wrong arguments"
    while needed := run(_scratch.packed + packed):
        _scratch.grow(2 * needed)


def _entries_of(arguments: Sequence[Argument]) -> _Entries:
    return tuple([_ENTRIES[each.dtype] if isinstance(each, np.ndarray) else None for each in arguments])


def _packed(arguments: Sequence[Argument]) -> bytes:
    words = [_address_of(each) if isinstance(each, np.ndarray) else each for each in arguments]
    return struct.pack(f"{len(words)}q", *words)


def _address_of(array: Floats) -> int:
    try:  # this is the quicker way, and checks that the array is in C order
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))
    except (TypeError, ValueError):  # it is read-only, or empty
        assert array.flags.c_contiguous
        return array.ctypes.data


@cache
def _name_of(kernel: Kernel, is_in_order: bool, entries: _Entries) -> str:
    return f"{kernel.name}-{key_of(kernel.program, kernel_module, compiled, is_in_order, kernel.registers, entries)}"


@cache
def _compiled_kernel(kernel: Kernel, is_in_order: bool, entries: _Entries) -> _CompiledKernel:
    width = kernel.registers * vector_width()
    run = compiled(_name_of(kernel, is_in_order, entries), partial(kernel_module, kernel, is_in_order, width, entries))
    on_no_columns = _packed([0] * (6 + len(entries)))
    return _CompiledKernel(run, run(on_no_columns) * width)


@cache
def _entries_for(routine: Routine) -> _Entries:
    return tuple("double" if is_array else None for is_array in routine.takes_arrays)


@cache
def compiled_routine(routine: Routine) -> Compiled:
    name = f"{routine.name}-{key_of(routine.program, routine_module, compiled, routine.takes_arrays)}"
    return compiled(name, partial(routine_module, routine, vector_width()))


_scratch = _Scratch()
