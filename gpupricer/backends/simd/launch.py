"""Compiles a lane program for this processor, and runs it a pack at a time.

The program is written straight out as LLVM, inside a numba function that only passes its arguments on. So numba keeps
the cache and releases the GIL, but spends no time on inferring types.
"""

import threading
from collections.abc import Callable, Sequence
from functools import cache
from types import FunctionType

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.typing.templates import Signature

from gpupricer.arrays import Floats, Ints
from gpupricer.backends.simd import compiler, pointers
from gpupricer.backends.simd.emitter import DOUBLE, WORD, PackEmitter, Region
from gpupricer.backends.simd.layout import scratch, vector_width
from gpupricer.lanes.kernel import Argument, Kernel
from gpupricer.lanes.symbols import SCRATCH, SHEET, Handle, Memory

_IN_ORDER = np.empty(0, dtype=np.intp)
_SMALL = 512
_FIRST_ARGUMENT = 5  # the place of the program's own arguments among those of a compiled kernel
_NO_SCRATCH = np.empty((0, 0))
_written_out: Callable[..., int]  # each kernel's copy of `_entry` has its own


class _Scratches(threading.local):
    def __init__(self) -> None:
        self.by_kernel: dict[Callable[..., int], Floats] = {}


_scratches = _Scratches()


def launch(kernel: Kernel, sheet: Floats, columns: Ints | range, arguments: Sequence[Argument]) -> None:
    # In a small batch, most packs of sorted contracts would be partly of one size and partly of the next.
    # The few that a large one leaves over are not worth compiling the narrow kernel for.
    is_in_order, is_large = isinstance(columns, range), len(columns) > _SMALL or sheet.shape[1] > 8 * _SMALL
    run, width = _compiled(kernel, is_in_order, kernel.registers if is_in_order or is_large else 1)
    order, start, stop = (
        (_IN_ORDER, columns.start, columns.stop) if isinstance(columns, range) else (columns, 0, len(columns))
    )
    if (room := _scratches.by_kernel.get(run)) is None:
        rows = run(sheet, _NO_SCRATCH, order, 0, 0, *arguments)
        room = _scratches.by_kernel[run] = scratch((rows + 1,), (0,) * width)
    run(sheet, room, order, start, stop, *arguments)


def prepare(kernel: Kernel, arguments: Sequence[Argument], is_in_order: bool) -> None:
    """Runs it on no columns, in each width that `launch` may choose."""
    for registers in {kernel.registers} if is_in_order else {kernel.registers, 1}:
        run, _ = _compiled(kernel, is_in_order, registers)
        run(_NO_SCRATCH, _NO_SCRATCH, _IN_ORDER, 0, 0, *arguments)


def _entry(*arguments: Argument) -> int:
    return _written_out(arguments)  # noqa: F821


@cache
def _compiled(kernel: Kernel, is_in_order: bool, registers: int) -> tuple[Callable[..., int], int]:
    """A function and the width of its packs.

    It takes (sheet, scratch, order, start, stop, *arguments), and returns the rows of scratch that it needs.
    """
    width = registers * vector_width()

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, packed: Sequence[Handle]) -> Handle:
        given = zip(signature.args[0], cgutils.unpack_tuple(builder, packed[0]), strict=True)
        parts = [
            context.make_array(kind)(context, builder, v) if isinstance(kind, types.Array) else v for kind, v in given
        ]
        stride = cgutils.unpack_tuple(builder, parts[0].shape)[1]
        values = [stride, *(getattr(part, "data", part) for part in parts)]
        # A function of its own, or LLVM would optimise it again inside numba's wrapper.
        function = ir.Function(builder.module, ir.FunctionType(WORD, [value.type for value in values]), kernel.name)
        function.linkage = "internal"
        function.attributes.add("noinline")
        kinds = signature.args[0][_FIRST_ARGUMENT:]
        entries = [context.get_value_type(kind.dtype) if isinstance(kind, types.Array) else None for kind in kinds]
        _write_out(kernel, is_in_order, width, function, entries)
        return builder.call(function, values)

    written_out = compiler.intrinsic(lambda _, arguments: (types.intp(arguments), emit))
    entry = FunctionType(_entry.__code__, {"__name__": __name__, "_written_out": written_out}, kernel.name)
    return compiler.entry_point(entry, kernel.program, _write_out, is_in_order, width), width


def _write_out(
    kernel: Kernel, is_in_order: bool, width: int, function: ir.Function, entries: list[ir.Type | None]
) -> None:
    """`entries` has the type of each table's entries, and None for each argument that is a whole number."""
    stride, sheet, room, order, start, stop, *arguments = function.args
    builder = ir.IRBuilder(function.append_basic_block())
    tables: dict[Memory, Region] = {
        place: Region(arguments[place], entry) for place, entry in enumerate(entries) if entry is not None
    }
    memories: dict[Memory, Region] = {SHEET: Region(sheet, DOUBLE), SCRATCH: Region(room, DOUBLE), **tables}
    for region in memories.values():
        region.start.add_attribute("noalias")
    with cgutils.for_range_slice(builder, start, stop, WORD(width)) as (first, _):
        columns = [first]
        if not is_in_order:  # the last contract fills the last pack
            last = builder.sub(stop, WORD(1))
            places = [builder.add(first, WORD(lane)) for lane in range(width)]
            places = [builder.select(builder.icmp_signed("<", place, last), place, last) for place in places]
            columns = [pointers.load(builder, pointers.advanced(builder, order, WORD, place), WORD) for place in places]
        emitter = PackEmitter(builder, width, memories, stride, columns)
        kernel.write_out(emitter, [None if place in tables else each for place, each in enumerate(arguments)])
    builder.ret(WORD(emitter.scratch_rows))
