"""The batched tridiagonal solve of the array path, by cuSPARSE. CuPy only offers it through raw pointers."""

from gpupricer.arrays import Array
from gpupricer.backends.arrays.tridiagonal import Tridiagonal

# The interleaved solver has one thread for each system, so it needs many. The strided one also works within a system.
LEAST_INTERLEAVED = 256
_THOMAS = 0


def cusparse_solve(matrix: Tridiagonal, right: Array) -> Array:
    import cupy
    from cupy.cuda import cusparse

    nodes, count = right.shape
    handle = cupy.cuda.Device().cusparse_handle
    cusparse.setStream(handle, cupy.cuda.get_current_stream().ptr)
    if count >= LEAST_INTERLEAVED:
        # It overwrites the upper diagonal as well as the right-hand side.
        arrays = [*map(cupy.ascontiguousarray, matrix[:2]), matrix.upper.copy(order="C"), right.copy(order="C")]
        arguments = [handle, _THOMAS, nodes, *(array.data.ptr for array in arrays), count]
        measure, solve = cusparse.dgtsvInterleavedBatch_bufferSizeExt, cusparse.dgtsvInterleavedBatch
    else:
        arrays = [array.T.copy(order="C") for array in (*matrix, right)]
        arguments = [handle, nodes, *(array.data.ptr for array in arrays), count, nodes]
        measure, solve = cusparse.dgtsv2StridedBatch_bufferSizeExt, cusparse.dgtsv2StridedBatch
    # CuPy's pool aligns blocks well beyond the 128 bytes needed, and only reuses them in the order of the stream.
    workspace = cupy.empty(max(measure(*arguments), 1), dtype=cupy.uint8)
    solve(*arguments, workspace.data.ptr)
    return arrays[-1] if count >= LEAST_INTERLEAVED else cupy.ascontiguousarray(arrays[-1].T)
