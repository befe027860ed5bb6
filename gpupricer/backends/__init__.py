"""How to compute a plan: the backends, and the choice among them."""

import os
from collections.abc import Callable
from functools import cache

from gpupricer.backends.arrays import ArrayBackend
from gpupricer.backends.base import Backend
from gpupricer.backends.numba_health import give_up, numba_problem, unavailable

BACKENDS = ("auto", "cupy", "numba", "numpy")


def choose_backend(name: str, threads: int | None, *, gpu_pays: bool) -> Backend:
    threads = threads or usable_cores()
    if name == "cupy" or (name == "auto" and gpu_pays):
        from gpupricer.backends.cuda import CudaBackend
        from gpupricer.backends.cuda.device import NoDevice

        try:
            return CudaBackend(_cpu_backend("auto", threads), is_optional=name == "auto")
        except NoDevice as error:
            if name == "cupy":
                raise RuntimeError(f"backend 'cupy' cannot run: {error}") from None
    return _cpu_backend(name, threads)


def _cpu_backend(name: str, threads: int) -> Backend:
    if name == "numpy":
        return ArrayBackend()
    is_optional = name == "auto"
    if (problem := numba_problem()) is None:
        try:
            return _simd_backend()(int(threads), is_optional)
        except Exception as error:  # internals that have moved can raise anything
            give_up(error, is_optional=is_optional)
    elif not is_optional:
        raise unavailable(problem)
    return ArrayBackend()


@cache
def _simd_backend() -> Callable[[int, bool], Backend]:
    """Loaded at first use, since numba is slow to import; and remembered, since even asking again is not free."""
    from gpupricer.backends.simd import SimdBackend

    return SimdBackend


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
