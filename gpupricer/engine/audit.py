"""Holds a device's first answers against the CPU's, for every class of contract that every kernel is given.

A device fuses other multiplications and additions than the CPU does. Now and then that tips a choice, and one answer
moves by far more than rounding. So a rare answer may differ by up to the accuracy that is promised, but no more may.
"""

from collections.abc import Callable, Hashable

import numpy as np

from gpupricer.arrays import Array, on_host
from gpupricer.backends.base import AGREEMENT_OF_OTHERS, AGREEMENT_OF_PRICES, Backend
from gpupricer.engine.request import Request
from gpupricer.engine.sheet import Sheet
from gpupricer.kernels.outcomes import DONE, END_OF_OUTCOMES, FAULTS, Route
from gpupricer.kernels.rows import HIGHER_ORDER, OUTCOME, PRICE, ROW_OF, SCHEDULE, VOLATILITY, Layout

_ROUTES = [route for route in Route if route != Route.FINISHED]
_CLASSES = [DONE, *FAULTS, *(route.outcome(class_) for route in _ROUTES for class_ in range(route.classes))]
_EDGES = np.array([*_CLASSES, END_OF_OUTCOMES], dtype=np.uint16)
_ENOUGH = 8  # contracts of a class, over all calls
_RARE = 50  # one answer may be tipped, and one more for each so many
_TIPPED_VOLATILITY, _TIPPED_GREEK = 5e-4, 1e-3


class Audit:
    def __init__(self, request: Request, layout: Layout, backend: Backend) -> None:
        self._request, self._backend = request, backend
        self._terms = tuple(map(bool, layout))  # each has code of its own
        self._chosen: list[tuple[Hashable, Array]] = []
        backend.ways.clear()
        self.is_blank = True

    def choose(self, outcomes: Array, order: Array) -> None:
        """Notes a few columns of each class, given the sorted outcomes."""
        backend, xp = self._backend, self._backend.xp
        ends = outcomes.searchsorted(backend.constant(_EDGES))
        classes = xp.vstack([xp.arange(len(_CLASSES)), ends[:-1], ends[1:]]).T
        for place, start, stop in on_host(classes[ends[1:] > ends[:-1]]).tolist():
            # Only the first kernel's own answers are new among those that are done.
            if (outcome := _CLASSES[place]) != DONE or self.is_blank:
                self._chosen.append((outcome, order[start : stop : -(-(stop - start) // _ENOUGH)]))
        self.is_blank = False

    def compare(self, sheet: Sheet, settle: Callable[[Request, Sheet, Backend], object]) -> None:
        setting = self._request, self._terms, frozenset(self._backend.ways)
        due = [
            (path, columns)
            for outcome, columns in self._chosen
            if self._backend.compared[path := (setting, outcome)] < _ENOUGH
        ]
        if not due:
            return
        copy = sheet.on_host(self._backend.xp.concatenate([columns for _, columns in due]))
        found, is_search = copy.rows.copy(), self._request.is_quoted
        if is_search:
            copy.rows[VOLATILITY] = 0.0
        settle(self._request, copy, self._backend.reference)
        expected = copy.rows
        if (found[OUTCOME] != expected[OUTCOME]).any():
            raise ArithmeticError("its first statuses differ from the CPU's")
        spot, strike, expiry = (expected[ROW_OF[name]] for name in ("spot", "strike", "expiry"))
        unit, life = np.fmax(np.fmax(spot, strike), 1e-300), np.clip(expiry, 1e-3, 1)
        # Each output's row, its usual size, and the shares of that by which it may differ as a rule, and ever.
        of_price = PRICE, unit, AGREEMENT_OF_PRICES, expected[ROW_OF["tolerance"]]
        outputs = [(VOLATILITY, 1, AGREEMENT_OF_OTHERS, _TIPPED_VOLATILITY) if is_search else of_price]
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
        greeks = [
            (row, size, AGREEMENT_OF_OTHERS, _TIPPED_GREEK)
            for row, size in zip(range(PRICE + 1, SCHEDULE), sizes, strict=True)
        ]
        first = HIGHER_ORDER - PRICE - 1
        outputs = greeks[first:] if self._request.is_higher_order else outputs + greeks[:first] * self._request.greeks
        for row, size, usual, most in outputs:
            gap = np.where(
                expected[OUTCOME] == DONE, np.abs(found[row] - expected[row]) / (size + np.abs(expected[row])), 0.0
            )
            if not (gap <= most).all() or len(np.unique(gap[gap > usual])) > 1 + len(gap) // _RARE:
                raise ArithmeticError(f"its first answers differ from the CPU's by {gap.max():.1e}")
        self._backend.compared.update({path: len(columns) for path, columns in due})
