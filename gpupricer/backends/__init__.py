"""How to compute a plan: the backends, and the choice among them."""

import os
from collections.abc import Callable
from functools import cache

from gpupricer.backends.arrays import ArrayBackend
from gpupricer.backends.base import Backend
from gpupricer.backends.choice import Workload
from gpupricer.backends.numba_health import give_up, numba_problem, unavailable
from gpupricer.lanes.kernel import Argument, Routine

BACKENDS = ("auto", "cupy", "numba", "numpy")


def choose_backend(name: str, threads: int | None, *, gpu_pays: bool | Workload = False) -> Backend:
    """`gpu_pays` is for "auto", which given a workload finds out for itself."""
    threads = threads or usable_cores()
    workload = gpu_pays if name == "auto" and isinstance(gpu_pays, Workload) else None
    if name == "cupy" or (name == "auto" and (workload.may_repay_gpu(threads) if workload else gpu_pays)):
        from gpupricer.backends.cuda import CudaBackend
        from gpupricer.backends.cuda.device import NoDevice

        try:
            device = CudaBackend(_cpu_backend("auto", threads), is_optional=name == "auto")
            if workload is None or workload.is_faster_on(device.hardware, threads):
                return device
        except NoDevice as error:
            if name == "cupy":
                raise RuntimeError(f"backend 'cupy' cannot run: {error}") from None
    return _cpu_backend(name, threads)


def run_routine(routine: Routine, *arguments: Argument) -> None:
    """As machine code if that can be made here, and otherwise on numpy."""
    _cpu_backend("auto", 1).run(routine, arguments)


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
