"""Rows of values in memory, and the loop that visits every row at once."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gpupricer.lanes.duals import Dual, as_dual, partwise
from gpupricer.lanes.symbols import SCRATCH, Form, Index, Memory, Real, Symbol, as_symbol, current_emitter, emitter


class Span:
    """The indices of a loop whose turns are independent. On arrays it has one turn, in which it acts as a slice."""

    def __init__(self, start: Index, stop: Index, step: int = 1) -> None:
        self.start, self.stop, self.step = start, stop, step

    def __iter__(self) -> Iterator[Index]:
        return iter([self] if self.stop > self.start else [])

    def __add__(self, offset: int) -> "Span":
        return Span(self.start + offset, self.stop + offset, self.step)

    def __sub__(self, offset: int) -> "Span":
        return self + -offset

    def __mul__(self, factor: int) -> "Span":
        return Span(self.start * factor, self.stop * factor, self.step * factor)

    __radd__, __rmul__ = __add__, __mul__

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        return np.arange(self.start, self.stop, self.step, dtype=dtype)[:, None]


def span(start: Index, stop: Index) -> Span:
    """At every index from `start` up to `stop`. No turn may read what another writes.

    A variable that outlives the loop can only gather its turns, as in `total = total + summed(term)`.
    """
    return Span(start, stop)


def summed(term: Real) -> Real:
    """Over the turns of a span."""
    if isinstance(term, Dual):
        return partwise(summed, term)
    return term.sum(axis=0) if isinstance(term, np.ndarray) else term


def greatest(term: Real) -> Real:
    """Over the turns of a span, of a term without derivatives or NaNs."""
    return term.max(axis=0) if isinstance(term, np.ndarray) else term


class Rows(Protocol):
    """Indices are not checked."""

    def __getitem__(self, row: Index) -> Real: ...

    def __setitem__(self, row: Index, value: Real) -> None: ...

    def after(self, rows: Index | Real) -> "Rows":
        """The rows from that one on. Each lane may name its own, but then a span cannot be the index."""
        ...


def scratch(count: int, model: Real) -> Rows:
    """Room for values like `model`, which has a number in each lane. It is not cleared."""
    if isinstance(model, Dual):
        return _DualRows(scratch(count, model.value), tuple(scratch(count, model.value) for _ in model.slopes))
    if (writer := current_emitter.get()) is None:
        return ArrayRows(np.empty((count, len(model))))
    writer.scratch_rows += count
    return SymbolRows(SCRATCH, writer.scratch_rows - count)


class ArrayRows:
    """A column for each lane; or for a table, one column that they share."""

    def __init__(self, array: NDArray[Any], shift: NDArray[np.intp] | None = None) -> None:
        self.array, self.shift = array, shift

    def _key(self, row: Index) -> Any:
        if self.shift is not None:
            return self.shift + row, np.arange(self.array.shape[1])
        return slice(row.start, row.stop, row.step) if isinstance(row, Span) else row

    def __getitem__(self, row: Index) -> Real:
        found = self.array[self._key(row)]
        return found if isinstance(row, Span) else found.astype(np.float64)  # a copy, which later writes leave alone

    def __setitem__(self, row: Index, value: Real) -> None:
        self.array[self._key(row)] = value

    def after(self, rows: Index | Real) -> "ArrayRows":
        if isinstance(rows, int):
            return ArrayRows(self.array[rows:], self.shift)
        return ArrayRows(self.array, rows.astype(np.intp))


class SymbolRows:
    def __init__(self, memory: Memory, start: Index = 0, shift: Symbol | None = None) -> None:
        self._memory, self._start, self._shift = memory, start, shift

    def __getitem__(self, row: Index) -> Real:
        return Symbol(emitter().read(self._memory, as_symbol(self._start + row, Form.INDEX), self._shift), Form.REAL)

    def __setitem__(self, row: Index, value: Real) -> None:
        place = as_symbol(self._start + row, Form.INDEX)
        emitter().write(self._memory, place, self._shift, as_symbol(value, Form.REAL))

    def after(self, rows: Index | Real) -> "SymbolRows":
        if isinstance(rows, Symbol) and rows.form == Form.REAL:
            return SymbolRows(self._memory, self._start, rows)
        return SymbolRows(self._memory, self._start + rows, self._shift)


class _DualRows:
    def __init__(self, values: Rows, slopes: tuple[Rows, ...]) -> None:
        self._values, self._slopes = values, slopes

    def __getitem__(self, row: Index) -> Real:
        return Dual(self._values[row], tuple(rows[row] for rows in self._slopes))

    def __setitem__(self, row: Index, value: Real) -> None:
        dual = as_dual(value, len(self._slopes))
        self._values[row] = dual.value
        for rows, slope in zip(self._slopes, dual.slopes, strict=True):
            rows[row] = slope

    def after(self, rows: Index | Real) -> "_DualRows":
        return _DualRows(self._values.after(rows), tuple(each.after(rows) for each in self._slopes))
