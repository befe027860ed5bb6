"""What this machine has to compute with."""

import platform
from collections.abc import Callable

from gpupricer.backends import usable_cores
from gpupricer.backends.base import on_compiling


def when_compiling(listener: Callable[[], None]) -> None:
    """Has it called whenever a kernel is about to be compiled for the CPU."""
    on_compiling.append(listener)


def describe_cpu() -> str:
    try:
        from llvmlite import binding

        name = binding.get_host_cpu_name()
        features = binding.get_host_cpu_features()
    except (ImportError, RuntimeError):
        return f"{platform.machine()}, {usable_cores()} threads, vector width unknown"
    bits = 512 if features.get("avx512f") else 256 if features.get("avx") else 128
    return f"{name}, {usable_cores()} threads, {bits}-bit vectors"


def describe_device() -> str:
    try:
        import cupy

        device = cupy.cuda.Device()
        name = cupy.cuda.runtime.getDeviceProperties(device.id)["name"].decode()
        free, total = (size / 2**30 for size in cupy.cuda.runtime.memGetInfo())
        return f"{name}, sm_{device.compute_capability}, {free:.1f} of {total:.1f} GiB free"
    except Exception:  # the line on the cupy backend gives the reason
        return "none"
