"""What this machine has to compute with."""

import platform
from collections.abc import Callable

from gpupricer.backends import usable_cores
from gpupricer.backends.base import on_compiling

_OLDEST_FOR_CUDA_13 = 75  # Turing
_FOR_OLD_DEVICES = (
    "CUDA 13 cannot compile for it, whatever the driver reports, so run `pip uninstall cupy-cuda13x` and "
    '`pip install ".[cuda12]"` in gpupricer\'s folder'
)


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

        device, runtime = cupy.cuda.Device(), cupy.cuda.runtime
        parts = [runtime.getDeviceProperties(device.id)["name"].decode(), f"sm_{device.compute_capability}"]
        is_too_old = int(device.compute_capability) < _OLDEST_FOR_CUDA_13 and runtime.runtimeGetVersion() >= 13000
    except Exception:  # the line on the cupy backend gives the reason
        return "none"
    try:
        free, total = (size / 2**30 for size in runtime.memGetInfo())
        parts.append(f"{free:.1f} of {total:.1f} GiB free")
    except Exception:
        parts.append("full, or held by another process")
    return ", ".join(parts) + f"; {_FOR_OLD_DEVICES}" * is_too_old
