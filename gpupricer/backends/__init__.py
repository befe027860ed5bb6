"""How to compute a plan: the backends, and the choice among them."""

import os
from collections.abc import Callable
from functools import cache

from gpupricer.backends.arrays import ArrayBackend
from gpupricer.backends.base import Backend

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
    if (problem := numba_problem()) is None:
        return _simd_backend()(int(threads))
    if name == "auto":
        return ArrayBackend()
    raise RuntimeError(f"backend 'numba' cannot run: {problem}; run `pip install numba`, or use backend='numpy'")


@cache
def _simd_backend() -> Callable[[int], Backend]:
    """Loaded at first use, since numba is slow to import; and remembered, since even asking again is not free."""
    from gpupricer.backends.simd import SimdBackend

    return SimdBackend


@cache
def numba_problem() -> str | None:
    """Why the numba backend cannot run here, if it cannot."""
    try:
        import numba
    except (ImportError, OSError) as error:
        return f"numba cannot be imported ({error})"
    return "NUMBA_DISABLE_JIT is set" if numba.config.DISABLE_JIT else None


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
