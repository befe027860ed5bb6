"""Launches a lane program, with one contract in each thread."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from gpupricer.arrays import Array, ArrayModule
from gpupricer.backends.cuda.emitter import THREADS_PER_BLOCK, cuda_source
from gpupricer.backends.cuda.source import OPTIONS, RawKernel
from gpupricer.lanes.kernel import Argument, Kernel

_MOST_THREADS = 1 << 17  # about as many as the largest devices keep resident
_POINTERS = {np.dtype(np.float64): "const double*", np.dtype(np.int8): "const signed char*"}


def launch(
    kernel: Kernel,
    sheet: Array,
    columns: Array | range,
    arguments: Sequence[Argument],
    xp: ArrayModule,
    constant: Callable[[Array], Array],
    room: int,
) -> None:
    """On the current stream, with at most `room` bytes of scratch."""
    is_in_order = isinstance(columns, range)
    function, rows = _compiled(kernel, is_in_order, c_types(arguments), xp)
    threads = min(len(columns), _MOST_THREADS, room // (8 * max(rows, 1)))
    blocks = max(-(-threads // THREADS_PER_BLOCK), 1)
    scratch = xp.empty(max(rows * blocks * THREADS_PER_BLOCK, 1))
    order, ends = ((), (columns.start, columns.stop)) if is_in_order else ((columns,), (0, len(columns)))
    given = (constant(each) if isinstance(each, np.ndarray) else np.int32(each) for each in arguments)
    function(
        (blocks,),
        (THREADS_PER_BLOCK,),
        (sheet, np.int64(sheet.shape[1]), scratch, *order, *map(np.int32, ends), *given),
    )


def c_types(arguments: Sequence[Argument]) -> tuple[str, ...]:
    return tuple(_POINTERS[each.dtype] if isinstance(each, np.ndarray) else "int" for each in arguments)


@cache
def _compiled(kernel: Kernel, is_in_order: bool, arguments: tuple[str, ...], xp: ArrayModule) -> tuple[RawKernel, int]:
    text, rows = cuda_source(kernel, is_in_order, arguments)
    return xp.RawKernel(text, kernel.name, options=OPTIONS), rows
