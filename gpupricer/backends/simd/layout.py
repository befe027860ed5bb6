"""Memory laid out for packs."""

import ctypes
import math
from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from numba.core import codegen, config
from numpy.typing import NDArray

from gpupricer.arrays import Floats

# Two AVX-512 registers or four AVX2 ones: enough independent chains to hide the latency of a sweep.
WIDTH = 16
_CACHE_LINE = 64


@cache
def processor() -> tuple[str, str]:
    """The name and the features of the one that numba compiles for."""
    features = config.CPU_FEATURES if config.CPU_FEATURES is not None else codegen.get_host_cpu_features()
    return config.CPU_NAME or llvm.get_host_cpu_name(), features


def vector_width() -> int:
    """How many float64s its widest registers hold."""
    return 8 if "+avx512f" in processor()[1] else 4


def lanes_for(contracts: int, nodes: int = 0) -> tuple[int, ...]:
    """One or two large grids get narrow packs, because idle lanes would push them out of the cache."""
    return (0,) * (2 if contracts <= 2 and nodes > 1024 else WIDTH)


def padded(array: NDArray[Any], lanes: tuple[int, ...], axis: int = -1) -> NDArray[Any]:
    """The array in C order, with its last contract repeated to fill the last pack."""
    count = array.shape[axis]
    if count % len(lanes):
        array = array.take(np.arange(count + -count % len(lanes)), axis=axis, mode="clip")
    return np.ascontiguousarray(array)


def scratch(shape: tuple[int, ...], lanes: tuple[int, ...]) -> Floats:
    """An array of packs that starts on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * len(lanes)
    raw = np.empty(size + _CACHE_LINE // 8)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % _CACHE_LINE // 8
    return raw[start : start + size].reshape(*shape, len(lanes))
