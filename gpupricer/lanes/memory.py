"""Rows of values in memory: a sheet, a table or scratch space."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gpupricer.lanes.duals import Dual, as_dual
from gpupricer.lanes.spans import Span
from gpupricer.lanes.symbols import SCRATCH, SHEET, Form, Memory, Symbol, as_symbol, emitter, form_of, is_compiling
from gpupricer.lanes.values import Bundle, Flags, Index, Real


class Rows(Protocol):
    """An index is never negative, and is not checked against the end."""

    def __getitem__(self, row: Index) -> Real: ...

    def __setitem__(self, row: Index, value: Real) -> None: ...

    def after(self, rows: Index | Real) -> "Rows":
        """The rows from that one on. In a table or in scratch each lane may name its own, but not for a span."""
        ...


def scratch(count: Index, model: Bundle) -> Rows:
    """Room for values like `model`, which has a number in each lane. It is not cleared."""
    if isinstance(model, Dual):
        return _DualRows(scratch(count, model.value), tuple(scratch(count, model.value) for _ in model.slopes))
    if is_compiling():
        return SymbolRows(SCRATCH, emitter().claim(count))
    return ArrayRows(np.empty((count, len(model))))


def room(most: int) -> Index:
    """A size for scratch: `most`, or a smaller power of two on a target that has little fast memory."""
    found: Index = emitter().room(most) if is_compiling() else most
    return found


def outgrow(flags: Flags, most: int) -> None:
    """Says which lanes need more than the `room`, before anything has been written to the sheet.

    A target that gave them less than `most` stops them here, and runs them again with more.
    """
    if is_compiling():
        emitter().outgrow(as_symbol(flags, Form.FLAGS), most)


class ArrayRows:
    """A column for each lane; or for a table, one column that they share."""

    def __init__(self, array: NDArray[Any], shift: NDArray[np.intp] | None = None) -> None:
        self.array, self.shift = array, shift

    def _key(self, row: Index | Span) -> Any:
        if self.shift is not None:
            return self.shift + row, np.arange(self.array.shape[1])
        return slice(row.start, row.stop, row.step) if isinstance(row, Span) else row

    def __getitem__(self, row: Index) -> Bundle:
        return self.array[self._key(row)].astype(np.float64)  # a copy, which later writes leave alone

    def __setitem__(self, row: Index, value: Real) -> None:
        self.array[self._key(row)] = value

    def after(self, rows: Bundle) -> "ArrayRows":
        if isinstance(rows, int):
            return ArrayRows(self.array[rows:], self.shift)
        shift = rows.astype(np.intp)
        return ArrayRows(self.array, shift if self.shift is None else self.shift + shift)


class SymbolRows:
    def __init__(
        self, memory: Memory, start: Bundle = 0, shift: Symbol | None = None, is_writable: bool = True
    ) -> None:
        self._memory, self._start, self._shift, self._is_writable = memory, start, shift, is_writable

    def __getitem__(self, row: Index) -> Bundle:
        return Symbol(emitter().read(self._memory, self._place(row), self._shift), Form.REAL)

    def __setitem__(self, row: Index, value: Real) -> None:
        if not self._is_writable:
            raise TypeError("a table cannot be written to; use `scratch`")
        emitter().write(self._memory, self._place(row), self._shift, as_symbol(value, Form.REAL))

    def __iter__(self) -> None:
        raise TypeError("rows have no end to iterate to; index them in a `range`")

    def after(self, rows: Bundle) -> "SymbolRows":
        if form_of(rows) != Form.REAL:
            return SymbolRows(self._memory, self._start + _not_negative(rows), self._shift, self._is_writable)
        if self._memory == SHEET:
            raise TypeError("all lanes have to use the same row of the sheet; copy the rows to `scratch` first")
        shift = as_symbol(rows, Form.REAL)
        shift = shift if self._shift is None else self._shift + shift
        return SymbolRows(self._memory, self._start, shift, self._is_writable)

    def _place(self, row: Index) -> Symbol:
        return as_symbol(self._start + _not_negative(row), Form.INDEX)


def _not_negative(row: Index) -> Index:
    if form_of(row) == Form.INDEX and not isinstance(row, Symbol) and row < 0:
        raise TypeError("rows have no end to count back from, so an index cannot be negative")
    return row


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
