"""Whether the numba backend can run here, as far as this process has found out."""

import threading
import warnings
from functools import cache

_faults: list[str] = []
_lock = threading.Lock()


def numba_problem() -> str | None:
    """Why it cannot, with a remedy."""
    return _faults[0] if _faults else _problem_of_import()


def give_up(error: Exception, *, is_optional: bool) -> None:
    """After numba has failed to load our backend or to compile a kernel. Raises unless numpy may take over.

    We build on parts of numba that are not public, and the tracer needs the source files, so neither is sure to work.
    """
    reason = f"{type(error).__name__}: {next(iter(str(error).splitlines()), '')}"
    problem = f"the kernels cannot be compiled ({reason}); reinstall gpupricer, or install an earlier numba"
    if not is_optional:
        raise unavailable(problem) from error
    with _lock:
        _faults.append(problem)
        is_news = len(_faults) == 1
    if is_news:
        warnings.warn(f"numpy takes over from numba, and is far slower: {problem}", RuntimeWarning, stacklevel=2)


def unavailable(problem: str) -> RuntimeError:
    return RuntimeError(f"backend 'numba' cannot run: {problem}, or use backend='numpy'")


@cache
def _problem_of_import() -> str | None:
    try:
        import numba
    except Exception as error:  # a numba that does not suit this numpy or llvmlite fails in several ways
        return f"numba cannot be imported ({error}); run `pip install numba`"
    return "NUMBA_DISABLE_JIT is set; unset it" if numba.config.DISABLE_JIT else None
