"""The interface of a method."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from gpupricer.backends.base import Backend
from gpupricer.contracts import Contracts, Floats, Mask
from gpupricer.kernels.outcomes import Route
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


class Method(ABC):
    """A way to value contracts. Instances are small, frozen and picklable."""

    _name: ClassVar[str]
    _grain: ClassVar[int] = 16  # the fewest contracts that are worth handing to another thread
    _least_for_gpu: ClassVar[float] = 1024  # an estimate of the batch that repays a GPU's launches and transfers

    # The kernels that may answer for it, after the survey. With none, `_value` gets every contract.
    _routes: ClassVar[tuple[Route, ...]] = ()

    @abstractmethod
    def _value(self, contracts: Contracts, job: Job) -> Floats:
        """Values in the layout of `job.blank`. A contract that stays NaN must have been refused through `job`."""
