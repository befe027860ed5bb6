"""Runs a batch in blocks, on a device or on several threads, and gathers the results."""

import threading
import warnings
from collections import deque
from collections.abc import Callable, Collection, Generator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, nullcontext
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from gpupricer.arrays import Array, Floats, on_host
from gpupricer.backends import choose_backend
from gpupricer.backends.base import Backend
from gpupricer.batch.arguments import Batch, Block
from gpupricer.batch.faults import failures_in
from gpupricer.batch.options import Options
from gpupricer.batch.unused import unused_in, warning_for
from gpupricer.engine import dispatch
from gpupricer.engine.job import Job
from gpupricer.engine.request import Request
from gpupricer.engine.sheet import Sheet
from gpupricer.kernels.outcomes import DONE, FAULTS, OVERFLOW, TO_HOST
from gpupricer.kernels.rows import HIGHER_ORDER, OUTCOME, PRICE, QUOTE, ROW_OF, VOLATILITY
from gpupricer.methods.auto import Auto
from gpupricer.methods.fallbacks import higher_order_greeks
from gpupricer.model.contracts import Contracts
from gpupricer.result import greek_names
from gpupricer.status import Failures, Status

# More blocks than threads even out the load, but each has a fixed cost, part of it under the GIL.
_BLOCKS_PER_THREAD, _GRAINS_PER_BLOCK = 4, 64
# Threads that plan blocks this small at the same time lose more by passing the GIL to and fro than by taking turns.
_SMALL_BLOCK = 4096
# Full blocks that may be in work at once, so that memory does not grow with the machine.
_MOST_BLOCKS = 8


# Values the valid contracts that no kernel answers, given them and their quotes.
Finish: TypeAlias = Callable[[Contracts, Floats, Job], Floats]


class _BlockReport(NamedTuple):
    stop: int
    failures: Failures
    highest_yield: float


def run_batch(
    batch: Batch,
    options: Options,
    outputs: tuple[str, ...],
    finish: Finish,
    raising: Collection[Status] = tuple(Status),
) -> dict[str, Array]:
    """The fields of a result: these outputs, any Greeks, and the statuses with their reasons.

    A contract with one of the statuses in `raising` stops the call, unless the options say otherwise.
    """
    for name in unused_in(batch):
        warnings.warn(warning_for(name), stacklevel=3)
    names, (grain, gpu_pays) = (*outputs, *greek_names(options.greeks)), options.weigh(batch)
    backend = choose_backend(options.backend, options.threads, gpu_pays=gpu_pays)
    run = _BatchRun(batch, options, len(names), finish, raising if options.raises else ())
    failures, highest_yield = Failures(), 0.0
    with closing(run.reports(backend, grain)) as reports:
        for report in reports:
            report.failures.raise_first(batch.shape, run.raising)
            failures += report.failures
            highest_yield = max(highest_yield, report.highest_yield)
    if highest_yield > 1:
        warnings.warn(
            f"dividend_yield is {highest_yield:g}, which means {highest_yield:.0%} a year; "
            f"if you meant {highest_yield:g}%, give {highest_yield / 100:g}",
            stacklevel=3,
        )
    values = run.values.reshape(len(names), *batch.shape)
    fields = {name: values[row] for row, name in enumerate(names)}  # one contract's are floats
    if "exercise_now" in fields:
        fields["exercise_now"] = batch.xp.asarray(fields["exercise_now"] == 1.0)
    return fields | {"status": run.status.reshape(batch.shape), "backend": backend.name, "_failures": failures}


class _BatchRun:
    """The results lie where the terms came from."""

    def __init__(
        self, batch: Batch, options: Options, outputs: int, finish: Finish, raising: Collection[Status]
    ) -> None:
        self.batch, self.options, self.finish, self.raising = batch, options, finish, raising
        self.request = Request(batch.is_quoted, bool(options.greeks), options.routes) if options.routes else None
        self.values = batch.xp.empty((outputs, batch.size))
        self.first = self.values[: HIGHER_ORDER - PRICE] if options.greeks == "all" else self.values
        self.status = batch.xp.zeros(batch.size, dtype=np.int8)

    def reports(self, backend: Backend, grain: int) -> Generator[_BlockReport, None, None]:
        done, count = 0, self.batch.size
        if self.request:
            for report in backend.while_working(partial(self._run, backend), count, self.batch.layout.rows):
                done = report.stop
                yield report
            if done == count:
                return
            backend = backend.host
        # CuPy's current device belongs to the caller's thread.
        backend.threads = 1 if self.batch.on_device else backend.threads
        size, backend.threads = _share_out(self.batch, backend, grain)
        if backend.threads > 1 and size < min(count, _SMALL_BLOCK):
            backend.turn = threading.Lock()
        yield from _in_order(
            lambda start: self._run(backend, start, min(start + size, count)), range(done, count, size), backend
        )

    def _run(self, backend: Backend, start: int, stop: int) -> _BlockReport:
        batch, options, request = self.batch, self.options, self.request
        # Infinities and NaNs arise in branches that are then discarded. Any that survive get a status.
        with np.errstate(all="ignore"), backend.turn or nullcontext():
            block = batch.block(start, stop, options.tolerance, backend.xp if request else np)
            unanswered = dispatch.settle(request, block.sheet, backend) if request else dispatch.check(block.sheet)
            job = Job(backend, failures_in(batch, block, unanswered), bool(options.greeks))
            if request:
                self.first[:, start:stop] = batch.placed(request.answers(block.sheet))
            if TO_HOST in unanswered:
                self._on_host(block, unanswered[int(TO_HOST)], job)
            highest_yield = self._highest_yield(block.sheet)
            if options.greeks == "all":
                self._higher_order(block, job)
            for failure in reversed(job.failures):  # the first reason found is the one that stays
                failed = batch.placed(failure.rows)
                self.values[:, failed], self.status[failed] = np.nan, failure.status.value
            return _BlockReport(stop, job.failures, highest_yield)

    def _on_host(self, block: Block, columns: Array, job: Job) -> None:
        """Values on the host what no kernel has answered."""
        rows = on_host(columns) + block.start
        if raising := [int(failure.rows.min()) for failure in job.failures if failure.status in self.raising]:
            rows = rows[rows < min(raising)]  # only these can still take the place of that error
        if not len(rows):
            return
        is_whole = len(rows) == block.sheet.size and block.sheet.xp is np
        sheet = block.sheet if is_whole else block.sheet.on_host(columns[: len(rows)])
        contracts, request = sheet.contracts(rows), self.request
        found = self.finish(contracts, sheet.rows[QUOTE], job)
        if request and not request.is_quoted:  # where only the Greeks were too hard, they must not change the price
            found[0] = np.where(np.isfinite(sheet.rows[PRICE] + found[0]), sheet.rows[PRICE], found[0])
        job.refuse(contracts, np.asarray(~np.isfinite(found).all(axis=0)), *FAULTS[OVERFLOW][:2])
        self.first[:, slice(rows[0], rows[-1] + 1) if is_whole else self.batch.placed(rows)] = self.batch.placed(found)
        if self.options.greeks == "all":
            block.sheet.cells[PRICE:HIGHER_ORDER, columns[: len(rows)]] = block.sheet.xp.asarray(found)

    def _higher_order(self, block: Block, job: Job) -> None:
        """Adds the rest of all the Greeks, for the contracts that have the first five."""
        sheet, request = block.sheet, Request(is_quoted=False, greeks=True, is_higher_order=True)
        for failure in job.failures:
            sheet.cells[PRICE, sheet.xp.asarray(failure.rows) - block.start] = np.nan
        if self.batch.is_quoted:
            sheet.cells[VOLATILITY] = sheet.cells[PRICE]
        if (columns := dispatch.settle(request, sheet, job.backend).get(int(TO_HOST))) is not None:
            contracts = sheet.on_host(columns).contracts(on_host(columns) + block.start)
            found = higher_order_greeks.by_differences(Auto()._value, contracts, job)
            job.refuse(contracts, np.asarray(~np.isfinite(found).all(axis=0)), *FAULTS[OVERFLOW][:2])
            sheet.cells[HIGHER_ORDER : HIGHER_ORDER + len(found), columns] = sheet.xp.asarray(found)
        self.values[len(self.first) :, block.start : block.start + sheet.size] = self.batch.placed(
            request.answers(sheet)
        )

    def _highest_yield(self, sheet: Sheet) -> float:
        """Among contracts with valid terms, if it is high enough to be taken for a percentage."""
        yields = sheet.cells[ROW_OF["dividend_yield"], : sheet.size]
        if not self.batch.may_have_high_yield or not sheet.xp.count_nonzero(is_high := yields > 1):
            return 0.0
        outcomes = sheet.rows[OUTCOME]
        is_valid = (outcomes == DONE) | (outcomes >= OVERFLOW)
        return float(on_host(yields[is_high & is_valid].max())) if (is_high & is_valid).any() else 0.0


def _share_out(batch: Batch, backend: Backend, grain: int) -> tuple[int, int]:
    """The size of a block, and the number of threads."""
    full = max(backend.block_size // (1 + batch.dates // 8), 16)
    if backend.threads == 1:
        return full, 1
    share = max(-(-batch.size // (grain * backend.threads)), 1)  # of each thread, in grains
    blocks = min(-(-share // _GRAINS_PER_BLOCK), _BLOCKS_PER_THREAD)
    size = min(-(-share // blocks) * grain, max(_MOST_BLOCKS * full // backend.threads, grain), full)
    return size, min(backend.threads, _MOST_BLOCKS * full // size, max(-(-batch.size // size), 1))


def _in_order(
    run: Callable[[int], _BlockReport], starts: range, backend: Backend
) -> Generator[_BlockReport, None, None]:
    """Like `map`, with few blocks in flight, so that an error or an interrupt stops the work soon.

    The pool lasts for one call, so no thread is left to be lost in a fork.
    """
    if (threads := backend.threads) == 1:
        yield from map(run, starts)
        return
    pool = ThreadPoolExecutor(threads, thread_name_prefix="gpupricer")
    try:
        running: deque[Future[_BlockReport]] = deque()
        for start in starts:
            running.append(pool.submit(run, start))
            if len(running) > _BLOCKS_PER_THREAD * threads:
                yield running.popleft().result()
        yield from (future.result() for future in running)
    finally:
        backend.cancelled[0] = True
        pool.shutdown(wait=False, cancel_futures=True)
