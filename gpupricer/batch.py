"""Runs a batch in blocks, on a device or on several threads, and gathers the results."""

import threading
import warnings
from collections import deque
from collections.abc import Callable, Collection, Generator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, nullcontext
from functools import partial
from typing import NamedTuple

import numpy as np

from gpupricer.backends.base import Backend
from gpupricer.checks import failures_in
from gpupricer.contracts import Array, Contracts, Floats, on_host
from gpupricer.kernels.outcomes import DONE, FAULTS, OVERFLOW, TO_HOST
from gpupricer.kernels.sheet import OUTCOME, PRICE, QUOTE, YIELD
from gpupricer.methods.base import Job
from gpupricer.methods.default import engine
from gpupricer.methods.default.request import Request
from gpupricer.methods.default.sheet import Sheet
from gpupricer.status import Failures, Status
from gpupricer.terms import Block, Terms

# More blocks than threads even out the load, but each has a fixed cost, part of it under the GIL.
_BLOCKS_PER_THREAD, _GRAINS_PER_BLOCK = 4, 64
# Threads that plan blocks this small at the same time lose more by passing the GIL to and fro than by taking turns.
_SMALL_BLOCK = 4096
# Full blocks that may be in work at once, so that memory does not grow with the machine.
_MOST_BLOCKS = 8


class Task(NamedTuple):
    """What to do with each block."""

    value: Callable[[Contracts, Floats, Job], Floats]  # of the valid contracts that no kernel answers, and their quotes
    outputs: int
    raises: Collection[Status]  # the statuses that stop the call
    request: Request | None = None  # of the kernels; without one, the terms are only checked
    grain: int = 1  # the fewest contracts that are worth handing to another thread
    greeks: bool = False
    tolerance: float = np.nan


class _Report(NamedTuple):
    stop: int
    failures: Failures
    highest_yield: float


def run_batch(terms: Terms, task: Task, backend: Backend) -> tuple[Array, Array, Failures]:
    """The values, with one leading axis for the outputs; the statuses; and the reasons for those that are not OK."""
    batch, failures, highest_yield = _Batch(terms, task), Failures(), 0.0
    with closing(batch.reports(backend)) as reports:
        for report in reports:
            report.failures.raise_first(terms.shape, task.raises)
            failures += report.failures
            highest_yield = max(highest_yield, report.highest_yield)
    if highest_yield > 1:
        warnings.warn(
            f"dividend_yield is {highest_yield:g}, which means {highest_yield:.0%} a year; "
            f"if you meant {highest_yield:g}%, give {highest_yield / 100:g}",
            stacklevel=4,
        )
    return batch.values.reshape(task.outputs, *terms.shape), batch.status.reshape(terms.shape), failures


class _Batch:
    """The results lie where the terms came from."""

    def __init__(self, terms: Terms, task: Task) -> None:
        self.terms, self.task = terms, task
        self.values = terms.xp.empty((task.outputs, terms.size))
        self.status = terms.xp.zeros(terms.size, dtype=np.int8)

    def reports(self, backend: Backend) -> Generator[_Report, None, None]:
        done, count = 0, self.terms.size
        if self.task.request:
            for report in backend.while_working(partial(self._run, backend), count, self.terms.sheet_rows):
                done = report.stop
                yield report
            if done == count:
                return
            backend = backend.host
        # CuPy's current device belongs to the caller's thread.
        backend.threads = 1 if self.terms.on_device else backend.threads
        size, backend.threads = _share_out(self.terms, backend, self.task.grain)
        if backend.threads > 1 and size < min(count, _SMALL_BLOCK):
            backend.turn = threading.Lock()
        yield from _in_order(
            lambda start: self._run(backend, start, min(start + size, count)), range(done, count, size), backend
        )

    def _run(self, backend: Backend, start: int, stop: int) -> _Report:
        terms, task, request = self.terms, self.task, self.task.request
        # Infinities and NaNs arise in branches that are then discarded. Any that survive get a status.
        with np.errstate(all="ignore"), backend.turn or nullcontext():
            block = terms.block(start, stop, task.tolerance, backend.xp if request else np)
            unanswered = engine.settle(request, block.sheet, backend) if request else engine.check(block.sheet)
            job = Job(backend, failures_in(terms, block, unanswered), task.greeks)
            if request:
                self.values[:, start:stop] = terms.placed(request.answers(block.sheet))
            if TO_HOST in unanswered:
                self._finish(block, unanswered[int(TO_HOST)], job)
            for failure in reversed(job.failures):  # the first reason found is the one that stays
                failed = terms.placed(failure.rows)
                self.values[:, failed], self.status[failed] = np.nan, failure.status.value
            return _Report(stop, job.failures, self._highest_yield(block.sheet))

    def _finish(self, block: Block, columns: Array, job: Job) -> None:
        """Values on the host what no kernel has answered."""
        rows = on_host(columns) + block.start
        if raising := [int(failure.rows.min()) for failure in job.failures if failure.status in self.task.raises]:
            rows = rows[rows < min(raising)]  # only these can still take the place of that error
        if not len(rows):
            return
        is_whole = len(rows) == block.sheet.size and block.sheet.xp is np
        sheet = block.sheet if is_whole else block.sheet.on_host(columns[: len(rows)])
        contracts, request = sheet.contracts(rows), self.task.request
        found = self.task.value(contracts, sheet.rows[QUOTE], job)
        if request and not request.is_quoted:  # where only the Greeks were too hard, they must not change the price
            found[0] = np.where(np.isfinite(sheet.rows[PRICE] + found[0]), sheet.rows[PRICE], found[0])
        job.refuse(contracts, np.asarray(~np.isfinite(found).all(axis=0)), *FAULTS[OVERFLOW][:2])
        self.values[:, slice(rows[0], rows[-1] + 1) if is_whole else self.terms.placed(rows)] = self.terms.placed(found)

    def _highest_yield(self, sheet: Sheet) -> float:
        """Among contracts with valid terms, if it is high enough to be taken for a percentage."""
        if not self.terms.may_have_high_yield or not sheet.xp.count_nonzero(is_high := sheet.rows[YIELD] > 1):
            return 0.0
        outcomes = sheet.rows[OUTCOME]
        is_valid = (outcomes == DONE) | (outcomes >= OVERFLOW)
        return float(on_host(sheet.rows[YIELD][is_high & is_valid].max())) if (is_high & is_valid).any() else 0.0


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
