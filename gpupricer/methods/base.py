"""What all methods have in common: their interface, and the sorting of a batch into like contracts."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from gpupricer.contracts import Contracts, Floats, Ints, Mask
from gpupricer.plans import Backend
from gpupricer.result import GREEKS, Failures, Status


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


class Method(ABC):
    """A way to value contracts. Instances are small, frozen and picklable."""

    _name: ClassVar[str]
    _grain: ClassVar[int] = 16  # the fewest contracts that are worth handing to another thread
    _least_for_gpu: ClassVar[float] = 1024  # an estimate of the batch that repays a GPU's launches and transfers

    _prices_perpetuals: ClassVar[bool] = False

    def _grain_for(self, dates: int) -> int:
        """`_grain`, for a batch with so many dividend and exercise dates."""
        return self._grain

    @abstractmethod
    def _value(self, contracts: Contracts, job: Job) -> Floats:
        """Values in the layout of `job.blank`. A contract that stays NaN must have been refused through `job`."""


def route(contracts: Contracts, job: Job, *routes: tuple[Mask | bool, Valuer | None]) -> Floats:
    """Gives each contract to the first valuer whose mask has it. Those that meet `None`, or nothing, stay NaN."""
    values, waiting = None, np.ones(contracts.size, dtype=bool)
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


def require_count(name: str, value: object, lowest: int, highest: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not lowest <= int(value) <= highest:
        raise ValueError(f"{name} is {value!r}; give a whole number from {lowest} to {highest:,}")


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} is {value!r}; give one of {', '.join(map(repr, choices))}")
