"""Holds a device's first answers against numpy's, for every class of contract that every kernel is given."""

from collections.abc import Callable, Hashable

import numpy as np

from gpupricer.arrays import Array, on_host
from gpupricer.backends.arrays import ArrayBackend
from gpupricer.backends.base import AGREEMENT_OF_OTHERS, AGREEMENT_OF_PRICES, Backend
from gpupricer.engine.request import Request
from gpupricer.engine.sheet import Sheet
from gpupricer.kernels.outcomes import DONE, END_OF_OUTCOMES, FAULTS, Route
from gpupricer.kernels.rows import HIGHER_ORDER, OUTCOME, PRICE, ROW_OF, SCHEDULE, VOLATILITY, Layout

_ROUTES = [route for route in Route if route != Route.FINISHED]
_CLASSES = [DONE, *FAULTS, *(route.outcome(class_) for route in _ROUTES for class_ in range(route.classes))]
_EDGES = np.array([*_CLASSES, END_OF_OUTCOMES], dtype=np.uint16)
_ENOUGH = 8  # contracts of a class, over all calls


class Audit:
    def __init__(self, request: Request, layout: Layout, backend: Backend) -> None:
        self._request, self._backend = request, backend
        self._terms = tuple(map(bool, layout))  # each has code of its own
        self._chosen: list[tuple[Hashable, Array]] = []
        self.is_blank = True

    def choose(self, outcomes: Array, order: Array) -> None:
        """Notes a few columns of each class that has not been compared enough, given the sorted outcomes."""
        backend, xp = self._backend, self._backend.xp
        ends = outcomes.searchsorted(backend.constant(_EDGES))
        classes = xp.vstack([xp.arange(len(_CLASSES)), ends[:-1], ends[1:]]).T
        for place, start, stop in on_host(classes[ends[1:] > ends[:-1]]).tolist():
            path = self._request, self._terms, (outcome := _CLASSES[place])
            # Only the first kernel's own answers are new among those that are done.
            if backend.compared[path] < _ENOUGH and (outcome != DONE or self.is_blank):
                self._chosen.append((path, order[start : stop : -(-(stop - start) // _ENOUGH)]))
        self.is_blank = False

    def compare(self, sheet: Sheet, settle: Callable[[Request, Sheet, Backend], object]) -> None:
        if not self._chosen:
            return
        copy = sheet.on_host(self._backend.xp.concatenate([columns for _, columns in self._chosen]))
        found, is_search = copy.rows.copy(), self._request.is_quoted
        if is_search:
            copy.rows[VOLATILITY] = 0.0
        settle(self._request, copy, ArrayBackend())
        expected = copy.rows
        if (found[OUTCOME] != expected[OUTCOME]).any():
            raise ArithmeticError("its first statuses differ from the CPU's")
        spot, strike, expiry = (expected[ROW_OF[name]] for name in ("spot", "strike", "expiry"))
        unit, life = np.fmax(np.fmax(spot, strike), 1e-300), np.clip(expiry, 1e-3, 1)
        # Each output's row, the size that it usually has, and the share of that by which it may differ.
        outputs = [(VOLATILITY, 1, AGREEMENT_OF_OTHERS) if is_search else (PRICE, unit, AGREEMENT_OF_PRICES)]
        sizes = (
            unit / spot,
            unit / spot**2,
            unit * life,
            unit,
            unit * life,
            unit / spot,
            unit * life,
            unit / spot / life,
            1,
        )
        greeks = [(row, size, AGREEMENT_OF_OTHERS) for row, size in zip(range(PRICE + 1, SCHEDULE), sizes, strict=True)]
        first = HIGHER_ORDER - PRICE - 1
        outputs = greeks[first:] if self._request.is_higher_order else outputs + greeks[:first] * self._request.greeks
        for row, size, agreement in outputs:
            gap = (np.abs(found[row] - expected[row]) / (size + np.abs(expected[row])))[expected[OUTCOME] == DONE]
            if not (gap <= agreement).all():
                raise ArithmeticError(f"its first answers differ from the CPU's by {gap.max():.1e}")
        self._backend.compared.update({path: len(columns) for path, columns in self._chosen})
