"""Keeps BLAS to one thread while the rate and the dividends are implied.

The matrices are too small to share out, and BLAS's threads spin while they wait, on cores that other fits could use.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock, _limit, _holders = threading.Lock(), ExitStack(), list[None]()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """The limit is the whole process's, so of fits that overlap the first sets it and the last lifts it."""
    with _lock:
        if not _holders:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _holders.append(None)
    try:
        yield
    finally:
        with _lock:
            _holders.pop()
            if not _holders:
                _limit.close()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
