"""The entry points on Dask arrays: each block is one ordinary call."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from operator import attrgetter

import numpy as np

from gpupricer.arrays import Array
from gpupricer.batch.options import Options
from gpupricer.batch.schedules import as_schedule
from gpupricer.batch.unused import unused_among, warning_for, without_unused
from gpupricer.model.terms import SCHEDULES, own_axes
from gpupricer.result import greek_names


def is_lazy(values: object) -> bool:
    return hasattr(values, "__dask_graph__")


def lazily(
    function: Callable[..., object], terms: Mapping[str, Array], options: Options, answer: str
) -> dict[str, Array]:
    """The fields of `function`'s result, as Dask arrays."""
    import dask.array as da

    for name in () if is_lazy(terms.get("exercise")) else unused_among(terms):
        warnings.warn(warning_for(name), stacklevel=3)
    shared, arrays = {}, {}
    for name, given in terms.items():
        if name in SCHEDULES and given is not None and not is_lazy(given):
            given = as_schedule(name, given)
        if is_lazy(given):
            arrays[name] = given.to_dask_array() if hasattr(given, "to_dask_array") else given
        elif np.ndim(given) > own_axes(name):
            arrays[name] = da.from_array(np.asarray(given), chunks=-1)
        else:
            shared[name] = given
    # Axes are matched from the last, as in broadcasting. A schedule's own axes are not split.
    ranks = {name: array.ndim - own_axes(name) for name, array in arrays.items()}
    axes = tuple(f"axis{k}" for k in range(max(ranks.values())))
    indexed = []
    for name, array in arrays.items():
        indexed += [array, (*axes[len(axes) - ranks[name] :], *(f"{name}{k}" for k in range(own_axes(name))))]
    call = partial(_on_block, function, tuple(arrays), shared | options.for_task())
    results = da.blockwise(call, axes, *indexed, concatenate=True, meta=np.empty((0,) * len(axes), dtype=object))

    def field(name: str, dtype: type = np.float64) -> Array:
        return results.map_blocks(attrgetter(name), meta=np.empty((0,) * len(axes), dtype=dtype))

    numbers = {
        name: field(name, bool if name == "exercise_now" else np.float64)
        for name in (answer, *greek_names(options.greeks))
    }
    return numbers | {"status": field("status", np.int8), "backend": "dask", "_lazy_message": field("message", object)}


def _on_block(
    function: Callable[..., object], names: tuple[str, ...], shared: Mapping[str, object], *blocks: Array
) -> object:
    return function(**without_unused({**dict(zip(names, blocks, strict=True)), **shared}))
