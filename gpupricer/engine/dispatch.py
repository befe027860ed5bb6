"""Sorts a sheet's contracts by the kernel that they need next, and launches those, until none needs one."""

from collections.abc import Iterable
from functools import cache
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
from gpupricer.kernels.outcomes import DONE, END_OF_OUTCOMES, FAULTS, TO_HOST, Route
from gpupricer.kernels.programs.common import Variants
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
_ENDINGS = [*map(int, FAULTS), int(TO_HOST)]
_ROUTE_EDGES = np.array([*_ROUTES, END_OF_OUTCOMES], dtype=np.uint16)
_ENDING_EDGES = np.array([*_ENDINGS, _ROUTES[0]], dtype=np.uint16)
# The row WORK counts one march without slopes, which is all that a price needs. Slopes and trials add about two more.
_MARCHES = {Route.BOUNDARY_PRICE: 1.0, Route.LATTICE_PRICE: 1.0}


def settle(request: Request, sheet: Sheet, backend: Backend) -> Unanswered:
    """Leaves the answers on the sheet."""
    xp, arguments = backend.xp, arguments_for(sheet.layout, request.greeks)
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
            kernel, work = programs.KERNELS[route].for_(sheet.layout), sheet.cells[WORK].take(group)
            backend.launch_in_parts(kernel, sheet.cells, group, arguments, work * _MARCHES.get(route, 3.0))
    if audit:
        audit.compare(sheet, settle)
    return unanswered


def launch_on_all(variants: Variants, sheet: Sheet, backend: Backend) -> None:
    backend.launch(variants.for_(sheet.layout), sheet.cells, range(sheet.size), arguments_for(sheet.layout))


def prepare(backend: Backend) -> None:
    """Compiles every kernel that `settle` may launch."""
    arguments = arguments_for(Layout())
    for variants in (
        programs.classify,
        programs.classify_quotes,
        programs.classify_higher_order,
        programs.terms_at_expiry,
    ):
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


def arguments_for(layout: Layout, greeks: bool = False) -> tuple[Argument, ...]:
    return int(greeks), *_tables(), *layout


@cache
def _tables() -> tuple[Argument, Argument]:
    return table_of(TIERS), tier_table()


def _grouped(
    keys: Array, order: Array, edges: Ints, names: Iterable[Name], backend: Backend
) -> list[tuple[Name, Array]]:
    """The columns between each pair of edges that has any. Only the places of the edges come to the host."""
    ends = on_host(keys.searchsorted(backend.constant(edges))).tolist()
    return [(name, order[start:stop]) for name, start, stop in zip(names, ends, ends[1:], strict=False) if stop > start]
