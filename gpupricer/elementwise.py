"""Operations on arrays, or on one contract's scalars, for which numpy's own take many times longer than they need."""

import math
from typing import Any

import numpy as np

from gpupricer.contracts import Array

_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023


def at_least(values: Array, floor: Array) -> Array:
    return np.maximum(values, floor) if isinstance(values, np.ndarray) else max(values, floor)


def clamped(values: Array, lowest: float, highest: float) -> Array:
    """A NaN becomes `highest`."""
    if isinstance(values, np.ndarray):
        return np.maximum(np.fmin(values, highest), lowest)
    return max(values, lowest) if values < highest else highest


def truncated(values: Array) -> Array:
    return values.astype(np.intp) if isinstance(values, np.ndarray) else int(values)


def octave(values: Array) -> Array:
    """⌊log₂⌋ of numbers that are not negative, read off their bits."""
    if isinstance(values, np.ndarray):
        return (values.view(np.int64) >> _MANTISSA_BITS) - _EXPONENT_BIAS
    return math.frexp(values)[1] - 1 if values else -_EXPONENT_BIAS


def swapped_unless(stays: Array, first: Array, second: Array) -> tuple[Any, Any]:
    """By exclusive or, because `np.where` branches, and the processor cannot predict a mix of calls and puts."""
    if not isinstance(stays, np.ndarray):
        return (first, second) if stays else (second, first)
    one, other = first.view(np.int64), second.view(np.int64)
    difference = (one ^ other) * ~stays
    return (one ^ difference).view(np.float64), (other ^ difference).view(np.float64)
