"""A strict stand-in for CuPy, so that the product's own GPU backend can run without a GPU.

It offers only what the product uses. Its arrays refuse to mix with numpy's or to convert silently, new memory is
filled with NaN, and it logs every transfer, wait and launch, and the time that the pretended device takes.
"""

import ctypes
import operator
import threading
import time
from contextlib import contextmanager
from types import ModuleType, SimpleNamespace

import emulator
import numpy as np
from scipy.linalg import solve_banded

FUNCTIONS = (
    "abs arange ascontiguousarray broadcast_to clip concatenate count_nonzero diff divide exp expm1 full log "
    "maximum minimum ones sign sqrt stack take_along_axis unravel_index vstack where zeros"
)
METHODS = "any argsort astype copy cumsum max min reshape searchsorted sum take"
BINARY = "add sub mul truediv pow and or xor matmul lt le gt ge eq ne"


class OutOfMemoryError(MemoryError):
    pass


class ndarray:
    __module__ = "cupy"
    __array_ufunc__ = None

    def __init__(self, host, machine):
        machine.allocate(host)
        self._host, self._machine, self._device = host, machine, machine.current.device

    def __del__(self):
        if hasattr(self, "_host"):
            with self._machine.busy():  # freeing is the device's work
                del self._host

    shape = property(lambda self: self._host.shape)
    size = property(lambda self: self._host.size)
    dtype = property(lambda self: self._host.dtype)
    flags = property(lambda self: self._host.flags)
    ndim = property(lambda self: self._host.ndim)
    T = property(lambda self: self._machine.call(np.transpose, self))
    data = property(lambda self: SimpleNamespace(ptr=self._host.ctypes.data))

    def get(self):
        self._machine.note("download", self._host.nbytes)
        with self._machine.busy():
            return self._host.copy()

    def __array__(self, *args, **kwargs):
        raise TypeError("implicit conversion to a numpy array is not allowed")

    def __bool__(self):
        self._machine.note("wait")
        return bool(self._host)

    def __int__(self):
        self._machine.note("wait")
        return int(self._host)

    def __len__(self):
        return len(self._host)

    def __iter__(self):
        return (self[index] for index in range(len(self)))


def _forward(name):
    function = getattr(np.ndarray, name)
    setattr(ndarray, name, lambda self, *args, **kwargs: self._machine.call(function, self, *args, **kwargs))


for _name in METHODS.split():
    _forward(_name)
for _name in [*(f"{form}{name}" for name in BINARY.split() for form in ("", "r", "i")), "neg", "invert"]:
    if hasattr(np.ndarray, f"__{_name}__"):
        _forward(f"__{_name}__")


def _index(self, key, *value):
    if any(isinstance(part, ndarray) and part._host.dtype == bool for part in (key if type(key) is tuple else [key])):
        self._machine.note("wait")  # the size of the result has to come back
    return self._machine.call(operator.setitem if value else operator.getitem, self, key, *value)


ndarray.__getitem__ = ndarray.__setitem__ = _index


class Machine:
    """The pretended hardware. Tests read its log and set its faults."""

    def __init__(self):
        self.log, self.current, self.seconds = [], _Current(), 0.0
        self.devices, self.free_bytes, self.largest_array = 2, 1 << 30, np.inf
        self.reverse_threads = self.fuses = False  # the second is for multiplications and additions, as NVRTC does
        self.multiprocessors = 40
        self.shared_bytes = 0  # without any, each contract keeps to one thread, which is far quicker to emulate
        self.edit_source = self.edit_arguments = lambda unchanged: unchanged
        self.before_launch = lambda: None
        self.attempted, self.failing = set(), set()  # names of operations
        self.cupy = self._module()

    def attempt(self, operation):
        """Any of CuPy's operations can fail, since each may be the first to meet an earlier fault of the device."""
        self.attempted.add(operation)
        if operation in self.failing:
            raise RuntimeError(f"cudaErrorDevicesUnavailable in {operation}")

    def note(self, event, size=0):
        self.attempt(event)
        self.log.append((event, self.current.device, self.current.stream, size))

    def count(self, event):
        return len(self.sizes(event))

    def sizes(self, event):
        """In bytes for a transfer, and in threads for a launch."""
        return [entry[-1] for entry in self.log if entry[0].startswith(event)]

    @contextmanager
    def busy(self):
        start, before = time.process_time(), self.seconds
        yield
        self.seconds = before + time.process_time() - start

    def allocate(self, host):
        if host.base is None and host.nbytes > self.largest_array:
            raise OutOfMemoryError(f"out of memory allocating {host.nbytes} bytes")

    def unwrap(self, value):
        if isinstance(value, np.ndarray):
            raise TypeError("a numpy array cannot be mixed with CuPy's")
        if isinstance(value, ndarray):
            assert value._device == self.current.device, "the array is on another device"
            return value._host
        return type(value)(map(self.unwrap, value)) if type(value) in (tuple, list) else value

    def call(self, function, *args, **kwargs):
        self.attempt(function.__name__)
        if function is np.where and not isinstance(args[0], ndarray):
            raise TypeError("CuPy's where needs an array as its condition")
        with np.errstate(all="ignore"), self.busy():
            result = function(*self.unwrap(args), **{name: self.unwrap(value) for name, value in kwargs.items()})
        if type(result) is tuple:
            return tuple(ndarray(part, self) for part in result)
        return None if result is None else ndarray(np.asarray(result), self)

    def _module(self):
        machine = self

        def asarray(a):
            if isinstance(a, ndarray):
                return a
            host = np.array(a)
            if host.dtype.kind not in "biuf":
                raise ValueError(f"unsupported dtype {host.dtype}")
            self.note("upload", host.nbytes)
            return ndarray(host, self)

        def empty(shape, dtype=float):
            return self.call(np.full, shape, np.nan if dtype is float else 0x7F, dtype)

        class RawKernel:
            def __init__(self, code, name, options=()):
                self.code, self.name, self.max_dynamic_shared_size_bytes = code, name, 48 << 10

            def __call__(self, grid, block, args, *, shared_mem=0):
                assert shared_mem <= min(self.max_dynamic_shared_size_bytes, machine.shared_bytes)
                machine.before_launch()
                machine.note(f"launch {self.name}", grid[0] * block[0])
                arguments = machine.edit_arguments(machine.unwrap(args))
                source = machine.edit_source(self.code)
                with machine.busy():
                    settings = {"shared_bytes": shared_mem, "reverse": machine.reverse_threads, "fuses": machine.fuses}
                    emulator.launch(source, self.name, *grid, *block, arguments, **settings)

        class Device:
            id = property(lambda _: machine.current.device)
            cusparse_handle = property(lambda _: hash((threading.get_ident(), machine.current.device)))
            compute_capability = "75"

            @property
            def attributes(self):
                known = {"MultiProcessorCount": machine.multiprocessors, "ClockRate": 1_400_000}
                return known | dict.fromkeys(
                    ("MaxSharedMemoryPerBlock", "MaxSharedMemoryPerBlockOptin"), machine.shared_bytes
                )

        runtime = SimpleNamespace(
            getDeviceCount=lambda: self.devices,
            getDeviceProperties=lambda device: {"name": b"Stand-in"},
            memGetInfo=lambda: self.attempt("memGetInfo") or (self.free_bytes, 1 << 30),
            runtimeGetVersion=lambda: 13000,
        )
        cupy, cuda = ModuleType("cupy"), ModuleType("cupy.cuda")
        vars(cuda).update(
            Device=Device,
            get_current_stream=lambda: SimpleNamespace(ptr=self.current.stream, synchronize=lambda: self.note("pause")),
            runtime=runtime,
            memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
            cusparse=Cusparse(self, Device()),
        )
        for name in FUNCTIONS.split():
            setattr(cupy, name, lambda *args, _name=name, **kwargs: self.call(getattr(np, _name), *args, **kwargs))
        vars(cupy).update({name: getattr(np, name) for name in ("float64", "int64", "uint8", "nan")})
        vars(cupy).update(asarray=asarray, empty=empty, RawKernel=RawKernel, ndarray=ndarray, cuda=cuda)
        cupy.get_default_memory_pool = lambda: SimpleNamespace(free_bytes=lambda: 0)
        return cupy


class _Current(threading.local):
    device = stream = 0


class Cusparse:
    """The two batched solvers. They read raw pointers, and spoil what the real ones overwrite."""

    def __init__(self, machine, device):
        self._machine, self._device, self._streams = machine, device, {}

    def setStream(self, handle, stream):
        self._streams[handle] = stream

    def dgtsv2StridedBatch_bufferSizeExt(self, handle, m, dl, d, du, x, batchCount, batchStride):
        return 3 * m * batchCount

    def dgtsv2StridedBatch(self, handle, m, dl, d, du, x, batchCount, batchStride, pBuffer):
        assert m >= 3
        assert batchStride == m
        self._solve(handle, [_at(pointer, (batchCount, m)) for pointer in (dl, d, du, x)], pBuffer, 3)

    def dgtsvInterleavedBatch_bufferSizeExt(self, handle, algo, m, dl, d, du, x, batchCount):
        return m * batchCount

    def dgtsvInterleavedBatch(self, handle, algo, m, dl, d, du, x, batchCount, pBuffer):
        assert algo == 0
        self._solve(handle, [_at(pointer, (m, batchCount)).T for pointer in (dl, d, du, x)], pBuffer, 1)
        _at(du, (m, batchCount))[:] = np.nan

    def _solve(self, handle, arrays, workspace, bytes_per_node):
        lower, main, upper, right = arrays
        assert handle == self._device.cusparse_handle, "the handle belongs to another thread or device"
        assert self._streams.get(handle, 0) == self._machine.current.stream
        assert 0 < right.size < 2**31
        assert not lower[:, 0].any()
        assert not upper[:, -1].any()
        self._machine.note("gtsv")
        ctypes.memset(workspace, 0xFF, bytes_per_node * right.size)
        bands = [np.roll(upper.ravel(), 1), main.ravel(), np.roll(lower.ravel(), -1)]
        right[:] = solve_banded((1, 1), bands, right.ravel()).reshape(right.shape)


def _at(pointer, shape):
    assert type(pointer) is int
    return np.ctypeslib.as_array(ctypes.cast(pointer, ctypes.POINTER(ctypes.c_double)), shape)
