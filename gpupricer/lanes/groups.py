"""Work whose sizes all lanes have to share, on lanes that want different ones."""

from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from gpupricer.lanes.duals import Dual, partwise
from gpupricer.lanes.primitives import any_lane, highest, rebuilt, where
from gpupricer.lanes.symbols import is_compiling
from gpupricer.lanes.tracing import traced
from gpupricer.lanes.values import Bundle, Index, Real

Inputs = TypeVar("Inputs")
Outputs = TypeVar("Outputs")


def by_group(keys: Real, function: Callable[[Index, Inputs], Outputs], inputs: Inputs, otherwise: Outputs) -> Outputs:
    """`function(key, inputs)` for each key that some lane has. A lane whose key is negative gets `otherwise`."""
    if is_compiling():
        return cast(Outputs, _in_turns(keys, function, inputs, otherwise))
    found, array = otherwise, np.asarray(keys)
    for key in np.unique(array[array >= 0]):
        lanes = np.flatnonzero(array == key)
        found = _merged(found, lanes, function(int(key), _taken(inputs, lanes)), len(array))
    return found


@traced
def _in_turns(keys: Real, function: Callable[[Index, Inputs], Bundle], inputs: Inputs, found: Bundle) -> Bundle:
    """Every lane takes every turn, so this is only fast on contracts that were sorted by their keys."""
    while any_lane(keys >= 0.0):
        key = highest(where(keys >= 0.0, keys, 0.0))
        found = where(keys == key, function(key, inputs), found)
        keys = where(keys == key, -1.0, keys)
    return found


def _taken(values: Bundle, lanes: NDArray[np.intp]) -> Bundle:
    if isinstance(values, tuple):
        return rebuilt(values, [_taken(part, lanes) for part in values])
    if isinstance(values, Dual):
        return partwise(lambda part: _taken(part, lanes), values)
    return values[lanes] if np.ndim(values) else values


def _merged(whole: Bundle, lanes: NDArray[np.intp], part: Bundle, count: int) -> Bundle:
    if isinstance(whole, tuple):
        return rebuilt(whole, [_merged(old, lanes, new, count) for old, new in zip(whole, part, strict=True)])
    if isinstance(whole, Dual) or isinstance(part, Dual):
        return partwise(lambda old, new: _merged(old, lanes, new, count), whole, part)
    merged = np.full(count, whole)
    merged[lanes] = part
    return merged
