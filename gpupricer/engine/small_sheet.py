"""A sheet on the host that one thread uses again and again, so that a small call has next to nothing to set up."""

from bisect import bisect

import numpy as np

from gpupricer.backends.base import Backend, BoundLaunch
from gpupricer.engine.dispatch import arguments_for
from gpupricer.engine.request import Request
from gpupricer.engine.sheet import Sheet
from gpupricer.kernels import programs
from gpupricer.kernels.outcomes import DONE, END_OF_OUTCOMES, TO_HOST
from gpupricer.kernels.rows import OUTCOME, Layout
from gpupricer.lanes.kernel import Kernel

_STARTS = [route.start for route in programs.KERNELS]
_EDGES = np.array([DONE + 1, *_STARTS, END_OF_OUTCOMES])
_KERNELS = [variants.flat for variants in programs.KERNELS.values()]


class SmallSheet:
    """For plain contracts that all get their answers from the kernels. It gives up on any others."""

    def __init__(self, capacity: int) -> None:
        self._sheet = Sheet.blank(capacity, Layout(lacks_exercise_times=1))
        self.cells, self._order = self._sheet.cells, np.zeros(capacity, dtype=np.intp)
        self._launches: dict[tuple[Kernel, bool], BoundLaunch] = {}

    def settle_one(self, request: Request, backend: Backend) -> bool:
        """Says whether the only contract has its answer. It needs no sorting."""
        self._launch(request.classify.flat, request, backend)(0, 1)
        while (outcome := self.cells.item(OUTCOME, 0)) > TO_HOST:
            self._launch(_KERNELS[bisect(_STARTS, outcome) - 1], request, backend)(0, 1)
        return bool(outcome == DONE)

    def settle(self, count: int, request: Request, backend: Backend) -> bool:
        """Says whether the first `count` contracts all have their answers."""
        self._launch(request.classify.flat, request, backend)(0, count)
        outcomes, order = self.cells[OUTCOME, :count], self._order[:count]
        while np.count_nonzero(outcomes):
            order[:] = outcomes.argsort()
            done, *ends = outcomes.searchsorted(_EDGES, sorter=order).tolist()
            if ends[0] > done:
                return False
            for kernel, start, stop in zip(_KERNELS, ends, ends[1:], strict=False):
                if stop > start:
                    self._launch(kernel, request, backend)(start, stop)
        return True

    def _launch(self, kernel: Kernel, request: Request, backend: Backend) -> BoundLaunch:
        if (launch := self._launches.get((kernel, request.greeks))) is None:
            columns = range(len(self._order)) if kernel is request.classify.flat else self._order
            launch = backend.bound(kernel, self.cells, columns, arguments_for(self._sheet.layout, request.greeks))
            self._launches[kernel, request.greeks] = launch
        return launch
