"""Keeps BLAS to one thread while smiles are fitted.

Their matrices are too small to share out. Worse, numpy and scipy each bring a pool of threads that spin while they
wait, and a fit that goes to and fro between the two can take ten times as long.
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
