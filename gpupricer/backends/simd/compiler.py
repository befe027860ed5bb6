"""How numba compiles the marches of the named methods, and where compiled code is cached."""

import pickle
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

from gpupricer.backends.simd.fingerprint import key_of

Function = TypeVar("Function", bound=Callable[..., object])

# Kernels allocate nothing, so they can do without reference counts.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_MARK = "_keyed_"
_once = threading.Semaphore()


def inlined(function: Function) -> Function:
    """A part of a kernel, merged into each caller so that its packs stay in registers."""
    return cast(Function, register_jitable(forceinline=True, no_cfunc_wrapper=True, **_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """A part of a kernel that is long enough to be worth a call."""
    return cast(Function, register_jitable(no_cfunc_wrapper=True, **_OPTIONS)(function))


def intrinsic(typer: Callable[..., object]) -> Callable[..., Any]:
    """A function that is written in LLVM: `typer` gives its signature and emits its instructions."""
    return cast(Callable[..., Any], numba.extending.intrinsic(prefer_literal=True)(typer))


def kernel(function: Function, *variant: object) -> Function:
    """An entry point from Python. It is made at its first call, when its module and all that it uses are complete.

    `variant` gives it a name of its own in the cache.
    """
    made = cache(partial(entry_point, function, function, *variant))

    @wraps(function)
    def call(*arguments: object) -> object:
        return made()(*arguments)

    return cast(Function, call)


def entry_point(function: Function, program: Callable[..., object], *others: object) -> Function:
    """It is serial and releases the GIL, so it is safe under any threads and forks.

    numba's cache only notices edits to the function's own file. So the name that it is cached under has a fingerprint
    of the `program` that it runs, of the `others` that its code depends on, and of all that those refer to.
    """
    function.__qualname__ = f"{function.__name__}{_MARK}{key_of(program, entry_point, *others)}"
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # no folder is writable, so each process compiles for itself
        dispatcher._cache = _ForgivingCache(function)
    return cast(Function, dispatcher)


@cache
def cache_folder() -> Path | None:
    """Where numba keeps compiled code, or None if no folder is writable."""
    try:
        return Path(FunctionCache(entry_point).cache_path)
    except RuntimeError:
        return None


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A full disk or a damaged file only costs a compilation."""

    def load_overload(self, signature: object, context: object) -> object:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a truncated file can raise nearly anything
            warn_of_cache(self.cache_path)
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: object, compiled: object) -> None:
        try:
            super().save_overload(signature, compiled)
        except (OSError, EOFError, pickle.UnpicklingError):
            warn_of_cache(self.cache_path)


def warn_of_cache(folder: str | Path) -> None:
    if _once.acquire(blocking=False):
        warnings.warn(
            f"the cache of compiled kernels in {folder} is damaged or cannot be written, so they are compiled afresh; "
            "if this recurs, free some space there or set NUMBA_CACHE_DIR",
            stacklevel=1,
        )


def announce_compilations(listeners: list[Callable[[], None]]) -> None:
    """Calls each listener whenever one of our kernels is not found in the cache."""

    class Announcer(event.Listener):  # type: ignore[misc]
        def on_start(self, compilation: event.Event) -> None:
            if _MARK in compilation.data["dispatcher"].py_func.__qualname__:
                for listener in listeners:
                    listener()

        def on_end(self, compilation: event.Event) -> None:
            pass

    event.register("numba:compile", Announcer())
