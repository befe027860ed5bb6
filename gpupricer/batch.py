"""Runs a batch in blocks, on several threads, and gathers the results."""

import threading
import warnings
from collections import deque
from collections.abc import Callable, Collection, Generator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, nullcontext
from typing import NamedTuple

import numpy as np

from gpupricer.backends.base import Backend
from gpupricer.checks import accepted
from gpupricer.contracts import Array
from gpupricer.methods.base import Job, Valuer
from gpupricer.status import Failures, Status
from gpupricer.terms import Terms

# More blocks than threads even out the load, but each has a fixed cost, part of it under the GIL.
_BLOCKS_PER_THREAD, _GRAINS_PER_BLOCK = 4, 64
# Threads that plan blocks this small at the same time lose more by passing the GIL to and fro than by taking turns.
_SMALL_BLOCK = 4096
# Full blocks that may be in work at once, so that memory does not grow with the machine.
_MOST_BLOCKS = 8


class _Report(NamedTuple):
    failures: Failures
    highest_yield: float


class Task(NamedTuple):
    """What to do with each block of accepted contracts."""

    value: Valuer
    outputs: int
    raises: Collection[Status]  # the statuses that stop the call
    grain: int = 1  # the fewest contracts that are worth handing to another thread
    greeks: bool = False
    tolerance: float = np.nan


def run_batch(terms: Terms, task: Task, backend: Backend) -> tuple[Array, Array, Failures]:
    """The values, with one leading axis for the outputs; the statuses; and the reasons for those that are not OK."""
    values = np.full((task.outputs, terms.size), np.nan)
    status = np.zeros(terms.size, dtype=np.int8)
    size, backend.threads = _share_out(terms, backend, task.grain)
    if backend.threads > 1 and size < min(terms.size, _SMALL_BLOCK):
        backend.turn = threading.Lock()

    def run_block(start: int) -> _Report:
        stop = min(start + size, terms.size)
        job = Job(backend, Failures(), task.greeks)
        # Infinities and NaNs arise in branches that are then discarded. Any that survive get a status below.
        with np.errstate(all="ignore"), backend.turn or nullcontext():
            contracts = accepted(terms, terms.block(start, stop), job.failures, task.tolerance)
            if task.raises and job.failures:  # only an earlier contract can still take the place of that error
                contracts = contracts.take(contracts.row < min(failure.rows[0] for failure in job.failures))
            if contracts.size:
                found = task.value(contracts, job)
                values[:, slice(start, stop) if contracts.size == stop - start else contracts.row] = found
                if not np.isfinite(found).all():
                    unexplained = np.isinf(found).any(axis=0) | np.isnan(found.sum(axis=0))
                    template = "the value is beyond the range of floating point; use a larger unit of currency"
                    job.refuse(contracts, unexplained, Status.UNSTABLE, template)
        for failure in reversed(job.failures):  # the first reason found is the one that stays
            values[:, failure.rows], status[failure.rows] = np.nan, failure.status
        return _Report(job.failures, contracts.dividend_yield.max(initial=0.0))

    failures, highest_yield = Failures(), 0.0
    with closing(_in_order(run_block, range(0, terms.size, size), backend)) as reports:
        for report in reports:
            report.failures.raise_first(terms.shape, task.raises)
            failures += report.failures
            highest_yield = max(highest_yield, report.highest_yield)
    if highest_yield > 1 and not terms.has_computed_yield:
        warnings.warn(
            f"dividend_yield is {highest_yield:g}, which means {highest_yield:.0%} a year; "
            f"if you meant {highest_yield:g}%, give {highest_yield / 100:g}",
            stacklevel=4,
        )
    return terms.placed(values.reshape(len(values), *terms.shape)), terms.placed(status.reshape(terms.shape)), failures


def _share_out(terms: Terms, backend: Backend, grain: int) -> tuple[int, int]:
    """The size of a block, and the number of threads."""
    full = max(backend.block_size // (1 + terms.dates // 8), 16)
    if backend.threads == 1:
        return full, 1
    share = max(-(-terms.size // (grain * backend.threads)), 1)  # of each thread, in grains
    blocks = min(-(-share // _GRAINS_PER_BLOCK), _BLOCKS_PER_THREAD)
    size = min(-(-share // blocks) * grain, max(_MOST_BLOCKS * full // backend.threads, grain), full)
    return size, min(backend.threads, _MOST_BLOCKS * full // size, max(-(-terms.size // size), 1))


def _in_order(run: Callable[[int], _Report], starts: range, backend: Backend) -> Generator[_Report, None, None]:
    """Like `map`, with few blocks in flight, so that an error or an interrupt stops the work soon.

    The pool lasts for one call, so no thread is left to be lost in a fork.
    """
    if (threads := backend.threads) == 1:
        yield from map(run, starts)
        return
    pool = ThreadPoolExecutor(threads, thread_name_prefix="gpupricer")
    try:
        running: deque[Future[_Report]] = deque()
        for start in starts:
            running.append(pool.submit(run, start))
            if len(running) > _BLOCKS_PER_THREAD * threads:
                yield running.popleft().result()
        yield from (future.result() for future in running)
    finally:
        backend.cancelled[0] = True
        pool.shutdown(wait=False, cancel_futures=True)
