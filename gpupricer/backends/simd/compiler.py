"""How kernels are compiled, and cached on disk."""

import hashlib
import itertools
import pickle
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

from gpupricer.backends.base import on_compiling

Function = TypeVar("Function", bound=Callable[..., object])

# Kernels allocate nothing, so they can do without reference counts.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_cache_faults = itertools.count()


def inlined(function: Function) -> Function:
    """A part of a kernel, merged into each caller so that its packs stay in registers."""
    return cast(Function, register_jitable(forceinline=True, no_cfunc_wrapper=True, **_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """A part of a kernel that is long enough to be worth a call."""
    return cast(Function, register_jitable(no_cfunc_wrapper=True, **_OPTIONS)(function))


def intrinsic(typer: Callable[..., object]) -> Callable[..., Any]:
    """A function that is written in LLVM: `typer` gives its signature and emits its instructions."""
    return cast(Callable[..., Any], numba.extending.intrinsic(prefer_literal=True)(typer))


def kernel(function: Function, variant: str = "") -> Function:
    """An entry point from Python. It is serial and releases the GIL, so it is safe under any threads and forks."""
    # numba only notices edits to the kernel's own file, so the name that it caches under covers all of them.
    function.__qualname__ = f"{function.__name__}_{variant}_{_source_digest()}"
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # no folder is writable, so each process compiles for itself
        dispatcher._cache = _ForgivingCache(function)
    return cast(Function, dispatcher)


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A full disk or a damaged file only costs a compilation."""

    def load_overload(self, signature: object, context: object) -> object:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a truncated file can raise nearly anything
            _warn_of_cache(self.cache_path)
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: object, compiled: object) -> None:
        try:
            super().save_overload(signature, compiled)
        except (OSError, EOFError, pickle.UnpicklingError):
            _warn_of_cache(self.cache_path)


def _warn_of_cache(folder: str) -> None:
    """Once in a process."""
    if next(_cache_faults) == 0:
        warnings.warn(
            f"the cache of compiled kernels in {folder} is damaged or cannot be written, so they are compiled afresh; "
            "if this recurs, free some space there or set NUMBA_CACHE_DIR",
            stacklevel=1,
        )


class _Announcer(event.Listener):  # type: ignore[misc]
    """numba raises this event only when it does not find a function in its cache."""

    def on_start(self, compilation: event.Event) -> None:
        if compilation.data["dispatcher"].py_func.__qualname__.endswith(_source_digest()):
            for listener in on_compiling:
                listener()

    def on_end(self, compilation: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())


@cache
def _source_digest() -> str:
    package = Path(__file__).parents[2]
    folders = "backends/simd/**/*.py", "backends/plans.py", "kernels/**/*.py", "lanes/*.py", "model/*.py"
    sources = [source for pattern in folders for source in sorted(package.glob(pattern))]
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:12]
