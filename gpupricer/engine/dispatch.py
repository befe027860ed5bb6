"""Sorts a sheet's contracts by the kernel that they need next, and launches those, until none needs one."""

from bisect import bisect
from collections.abc import Iterable
from functools import cache
from itertools import pairwise
from typing import TypeAlias, TypeVar

import numpy as np

from gpupricer.arrays import Array, Floats, Ints, on_host
from gpupricer.backends.base import Backend
from gpupricer.engine.audit import Audit
from gpupricer.engine.job import Job
from gpupricer.engine.request import Request
from gpupricer.engine.sheet import FOOTPRINT, Sheet
from gpupricer.kernels import programs
from gpupricer.kernels.boundary.calibration import TIERS, tier_table
from gpupricer.kernels.boundary.rules import table_of
from gpupricer.kernels.outcomes import DONE, END_OF_OUTCOMES, FAULTS, TO_HOST
from gpupricer.kernels.rows import OUTCOME, WORK, Layout
from gpupricer.kernels.terms.admission import admitted
from gpupricer.kernels.terms.checks import record
from gpupricer.kernels.terms.contract import contract_in
from gpupricer.lanes.kernel import Argument
from gpupricer.lanes.memory import ArrayRows
from gpupricer.model.contracts import Contracts

# The columns that have each outcome, among the faults and TO_HOST.
Unanswered: TypeAlias = dict[int, Array]
Name = TypeVar("Name")

_ROUTES = [int(route.start) for route in programs.KERNELS]
_KERNELS_IN_ORDER = list(programs.KERNELS.values())
_ONLY_COLUMN, _ONLY_COLUMN_SORTED = range(1), np.zeros(1, dtype=np.intp)
_ENDINGS = [*map(int, FAULTS), int(TO_HOST)]
_ROUTE_EDGES = np.array([*_ROUTES, END_OF_OUTCOMES], dtype=np.uint16)
_ENDING_EDGES = np.array([*_ENDINGS, _ROUTES[0]], dtype=np.uint16)
# A kernel's work counts one march without slopes. A search makes a few, and the slopes of each cost as much again.
_MARCHES = 6
_LEAST_LAUNCH = 128  # even the hardest contracts take about a second


def settle(request: Request, sheet: Sheet, backend: Backend) -> Unanswered:
    """Leaves the answers on the sheet."""
    xp, arguments = backend.xp, (int(request.greeks), *_tables(), *sheet.layout)
    audit = None if xp is np else Audit(request, sheet.layout, backend)
    backend.launch(request.classify.for_(sheet.layout), sheet.cells, range(sheet.size), arguments)
    outcomes, unanswered = sheet.cells[OUTCOME, : sheet.size], {}
    while xp.count_nonzero(keys := outcomes.astype(np.uint16)) or (audit and audit.is_blank):
        order = keys.argsort(kind="stable")
        keys = keys.take(order)
        if audit:
            audit.choose(keys, order)
        if not (due := _grouped(keys, order, _ROUTE_EDGES, programs.KERNELS, backend)):
            unanswered = dict(_grouped(keys, order, _ENDING_EDGES, _ENDINGS, backend))
            break
        for route, group in due:
            if route not in request.routes:
                outcomes[group] = TO_HOST
                continue
            for columns in _launches(sheet, group, backend):
                backend.launch(programs.KERNELS[route].for_(sheet.layout), sheet.cells, columns, arguments)
    if audit:
        audit.compare(sheet, settle)
    return unanswered


def settle_one(request: Request, sheet: Sheet, backend: Backend) -> bool:
    """The same for one contract on the host, which needs no sorting. Says whether it has its answer."""
    arguments = int(request.greeks), *_tables(), *sheet.layout
    backend.launch(request.classify.flat, sheet.cells, _ONLY_COLUMN, arguments)
    while (outcome := sheet.cells.item(OUTCOME, 0)) > TO_HOST:
        kernel = _KERNELS_IN_ORDER[bisect(_ROUTES, outcome) - 1]
        backend.launch(kernel.flat, sheet.cells, _ONLY_COLUMN_SORTED, arguments)
    return bool(outcome == DONE)


def prepare(backend: Backend) -> None:
    """Compiles every kernel that `settle` may launch."""
    arguments = 0, *_tables(), *Layout()
    for variants in (programs.classify, programs.classify_quotes, programs.classify_higher_order):
        for kernel in variants:
            backend.prepare(kernel, arguments, is_in_order=True)
    for kernel in dict.fromkeys(kernel for variants in programs.KERNELS.values() for kernel in variants):
        backend.prepare(kernel, arguments, is_in_order=False)


def check(sheet: Sheet) -> Unanswered:
    """Only the faults of the terms; every valid contract is left to the host."""
    rows = ArrayRows(sheet.rows)
    _, verdict = admitted(rows, contract_in(rows, sheet.layout, may_vary=sheet.layout.may_vary), sheet.layout)
    record(rows, verdict)
    outcomes = sheet.rows[OUTCOME]
    found = np.unique(outcomes) if outcomes.any() else [DONE]
    return {int(each or TO_HOST): np.flatnonzero(outcomes == each) for each in found}


def evaluate(contracts: Contracts, job: Job) -> Floats:
    """For the host's own contracts, in the layout of `job.blank`. One that no kernel takes is NaN, but not refused."""

    def on_cpu(part: Contracts, backend: Backend) -> Floats:
        request, sheet = Request(is_quoted=False, greeks=job.greeks), Sheet.of(part)
        unanswered = settle(request, sheet, backend)
        values: Floats = request.answers(sheet)
        for outcome, columns in unanswered.items():
            values[:, columns] = np.nan
            if outcome != TO_HOST:
                job.failures.append(sheet.failure(outcome, columns, part.row[columns]))
        return values

    return job.backend.on_host(on_cpu, contracts, FOOTPRINT)


@cache
def _tables() -> tuple[Argument, Argument]:
    return table_of(TIERS), tier_table()


def _grouped(
    keys: Array, order: Array, edges: Ints, names: Iterable[Name], backend: Backend
) -> list[tuple[Name, Array]]:
    """The columns between each pair of edges that has any. Only the places of the edges come to the host."""
    ends = on_host(keys.searchsorted(backend.constant(edges))).tolist()
    return [(name, order[start:stop]) for name, start, stop in zip(names, ends, ends[1:], strict=False) if stop > start]


def _launches(sheet: Sheet, columns: Array, backend: Backend) -> list[Array]:
    """In parts that are short enough for an interrupt, or a display's watchdog, to get its turn."""
    most = backend.work_per_launch / _MARCHES
    if len(columns) <= _LEAST_LAUNCH:
        return [columns]
    xp = backend.xp
    work = sheet.cells[WORK].take(columns).cumsum()
    if (total := float(on_host(work[-1]))) <= most:
        return [columns]
    cuts = on_host(work.searchsorted(xp.arange(1.0, total / most) * most)).tolist()
    return [columns[start:stop] for start, stop in pairwise([0, *cuts, len(columns)]) if stop > start]
