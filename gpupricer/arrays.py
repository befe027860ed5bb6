"""What an array holds, and whether it lies on the host or on a GPU."""

from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Objects: TypeAlias = NDArray[np.object_]
# An array, and the array module, of whichever library a backend computes with: numpy, or CuPy, which has no types.
Array: TypeAlias = Any
ArrayModule: TypeAlias = ModuleType


def is_on_device(values: object) -> bool:
    return type(values) is not np.ndarray and type(values).__module__.startswith("cupy")


def on_host(values: Array) -> Array:
    return values.get() if is_on_device(values) else values


def evenly(indices: Ints, most: int) -> Ints:
    """The first, the last, and others spread between them."""
    return indices[np.linspace(0, len(indices) - 1, min(len(indices), most)).round().astype(np.intp)]
