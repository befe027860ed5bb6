"""Whether there is a GPU, and what this process has learnt about it."""

import threading
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

from gpupricer.arrays import Array, ArrayModule
from gpupricer.backends.estimates import Hardware

INSTALL = (
    'install CuPy for your driver with `pip install ".[cuda12]"` or `".[cuda13]"` in gpupricer\'s folder '
    "(Pascal and Volta need cuda12 with any driver)"
)


class NoDevice(RuntimeError):
    """There is no CuPy, or no GPU for it. That is normal, unless the GPU was asked for by name."""


@dataclass
class DeviceRecord:
    hardware: Hardware
    compared: Counter[Hashable] = field(default_factory=Counter)  # how often each code path has agreed with the CPU
    constants: dict[int, tuple[Array, Array]] = field(default_factory=dict)  # the host's tables, and their copies here
    fault: str | None = None  # why "auto" has given the device up
    lock: threading.Lock = field(default_factory=threading.Lock)


_records: dict[int, DeviceRecord] = {}
_absence: list[str] = []  # looking again would cost every call a failed import


def find_device() -> tuple[ArrayModule, DeviceRecord]:
    """CuPy, and the record of its current device."""
    if not _absence:
        try:
            import cupy

            if cupy.cuda.runtime.getDeviceCount() > 0:
                device = cupy.cuda.Device()
                return cupy, _records.get(device.id) or _records.setdefault(
                    device.id, DeviceRecord(_hardware_of(device))
                )
            _absence.append(f"CuPy finds no device; check `nvidia-smi` and CUDA_VISIBLE_DEVICES, and {INSTALL}")
        except ImportError as error:
            _absence.append(f"CuPy cannot be imported ({first_line(error)}); {INSTALL}")
        except Exception as error:  # a missing driver shows as one of several types
            _absence.append(f"CuPy finds no device ({first_line(error)}); check `nvidia-smi`, and {INSTALL}")
    raise NoDevice(_absence[0])


def _hardware_of(device: Any) -> Hardware:
    known = device.attributes
    # A card that cannot be asked for more shared memory than the usual has that.
    shared_bytes = known.get("MaxSharedMemoryPerBlockOptin") or known["MaxSharedMemoryPerBlock"]
    return Hardware(known["MultiProcessorCount"], 1e3 * known["ClockRate"], device.compute_capability, shared_bytes)


def first_line(error: BaseException) -> str:
    return next((line for line in str(error).splitlines() if line.strip(" =")), type(error).__name__)[:300]
