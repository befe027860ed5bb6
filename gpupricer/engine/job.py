"""The contracts that the host values itself: where their failures go, and how they are sorted into like ones."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from gpupricer.arrays import Floats, Ints, Mask
from gpupricer.backends.base import Backend
from gpupricer.model.contracts import Contracts
from gpupricer.result import GREEKS
from gpupricer.status import Failures, Status


class Job(NamedTuple):
    """The surroundings in which one block of contracts is valued."""

    backend: Backend
    failures: Failures
    greeks: bool = False

    @property
    def marches(self) -> int:
        """How many a lattice needs for each contract."""
        return 5 if self.greeks else 1

    def blank(self, contracts: Contracts) -> Floats:
        """Room for what a method returns: a row of prices and, if they are wanted, a row for each of GREEKS."""
        return np.full((1 + len(GREEKS) * self.greeks, contracts.size), np.nan)

    def refuse(self, contracts: Contracts, failed: Mask, status: Status, template: str, **details: object) -> Mask:
        self.failures.add(contracts.row, failed, status, template, **details)
        return failed


Valuer: TypeAlias = Callable[[Contracts, Job], Floats]


def route(contracts: Contracts, job: Job, *routes: tuple[Mask | bool, Valuer | None]) -> Floats:
    """Gives each contract to the first valuer whose mask has it. Those that meet `None`, or nothing, stay NaN."""
    values = None
    waiting = np.ones(contracts.size, dtype=bool)
    for mask, valuer in routes:
        chosen = (waiting & mask).nonzero()[0]
        if not len(chosen):
            continue
        if valuer is not None and len(chosen) == contracts.size:
            return valuer(contracts, job)
        if valuer is not None:
            values = job.blank(contracts) if values is None else values
            for row, found in zip(values, valuer(contracts.take(chosen), job), strict=True):
                row[chosen] = found  # much faster than indexing both axes at once
        waiting[chosen] = False
    return job.blank(contracts) if values is None else values


def or_else(values: Floats, contracts: Contracts, job: Job, fallback: Valuer) -> Floats:
    if (missed := np.isnan(values[0])).any():
        values[:, missed] = fallback(contracts.take(missed), job)
    return values


def in_groups(contracts: Contracts, keys: Ints | Mask, value: Callable[..., Floats]) -> Floats:
    """Calls `value(group, *key)` for each set of contracts that share a column of `keys`."""
    if (keys == keys[:, :1]).all():
        return value(contracts, *keys[:, 0].tolist())
    order = np.lexsort(keys)
    starts = np.flatnonzero((keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0)) + 1
    groups = [value(contracts.take(group), *keys[:, group[0]].tolist()) for group in np.split(order, starts)]
    values = np.empty((len(groups[0]), contracts.size))
    values[:, order] = np.concatenate(groups, axis=1)
    return values
