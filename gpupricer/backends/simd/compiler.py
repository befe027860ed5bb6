"""How kernels are compiled, and cached on disk."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they can do without reference counts.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}


def inlined(function: Function) -> Function:
    """A part of a kernel, merged into each caller so that its packs stay in registers."""
    return cast(Function, register_jitable(forceinline=True, no_cfunc_wrapper=True, **_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """A part of a kernel that is long enough to be worth a call."""
    return cast(Function, register_jitable(no_cfunc_wrapper=True, **_OPTIONS)(function))


def intrinsic(typer: Callable[..., Any]) -> Callable[..., Any]:
    """A function that is written in LLVM: `typer` gives its signature and emits its instructions."""
    return cast(Callable[..., Any], numba.extending.intrinsic(prefer_literal=True)(typer))


def kernel(function: Function, variant: str = "") -> Function:
    """An entry point from Python. It is serial and releases the GIL, so it is safe under any threads and forks."""
    # numba only notices edits to the kernel's own file, so the name that it caches under covers all of them.
    function.__qualname__ = f"{function.__name__}_{variant}_{_source_digest()}"
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # no folder is writable, so each process compiles for itself
        dispatcher.enable_caching()
    return cast(Function, dispatcher)


@cache
def _source_digest() -> str:
    folder = Path(__file__).parent
    sources = [*sorted(folder.glob("*.py")), folder.parents[1] / "plans.py", folder.parents[1] / "payoffs.py"]
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:12]
