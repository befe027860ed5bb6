"""The loop whose turns are independent, and how their results are gathered.

On arrays `for node in span(a, b)` has one turn, in which `node` acts as a slice. Compiled, it has a turn for each
index. The two only agree if a variable that outlives the loop is changed in one of these ways, and not read otherwise:

    total = total + summed(term)
    most = larger(most, greatest(term))
    least = smaller(least, smallest(term))

So while a program is written out, the variable and the gathered term are `Gathering`s, which allow nothing else.
"""

import math
import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpupricer.lanes.duals import Dual, partwise
from gpupricer.lanes.symbols import Reduction, is_compiling, select
from gpupricer.lanes.values import Bundle, Index, Real

ONLY_GATHERED = (
    "a variable that outlives a span can only gather its turns, as in `total = total + summed(term)`, "
    "`larger(most, greatest(term))` or `smaller(least, smallest(term))`"
)
SUM = Reduction("sum", 0.0, operator.add)
GREATEST = Reduction("greatest", -math.inf, lambda first, second: select(first > second, first, second))
SMALLEST = Reduction("smallest", math.inf, lambda first, second: select(first < second, first, second))
_current_span: ContextVar["Span | None"] = ContextVar("current_span", default=None)


class Span:
    """The indices from `start` up to `stop`."""

    def __init__(self, start: Index, stop: Index, step: int = 1) -> None:
        self.start, self.stop, self.step = start, stop, step

    def __iter__(self) -> Iterator[Bundle]:
        if is_compiling():
            raise TypeError("only a `for` statement of a @traced function can loop over a span")
        if self.stop > self.start:
            with self.entered():
                yield self

    @contextmanager
    def entered(self) -> Iterator[None]:
        if _current_span.get() is not None and is_compiling():
            raise TypeError("a span cannot lie within another; use `range` for one of them")
        _current_span.set(self)
        try:
            yield
        finally:
            _current_span.set(None)

    def __add__(self, offset: int) -> "Span":
        return Span(self.start + offset, self.stop + offset, self.step)

    def __sub__(self, offset: int) -> "Span":
        return self + -offset

    def __mul__(self, factor: int) -> "Span":
        return Span(self.start * factor, self.stop * factor, self.step * factor)

    __radd__, __rmul__ = __add__, __mul__

    def __eq__(self, other: object) -> bool:
        raise TypeError("a span's index differs from turn to turn; compare `real(index)`, and use `where`")

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        return np.arange(self.start, self.stop, self.step, dtype=dtype)[:, None]


def span(start: Index, stop: Index) -> Span:
    """Loops over every index from `start` up to `stop`. No turn may read what another writes."""
    return Span(start, stop)


def summed(term: Real) -> Real:
    """Over the turns of the span."""
    if isinstance(term, Dual):
        return partwise(summed, term)
    return _gathered(SUM, term, np.sum)


def greatest(term: Real) -> Real:
    """Over the turns of the span, of a term without derivatives or NaNs."""
    return _gathered(GREATEST, term, np.max)


def smallest(term: Real) -> Real:
    """Over the turns of the span, of a term without derivatives or NaNs."""
    return _gathered(SMALLEST, term, np.min)


def _gathered(how: Reduction, term: Bundle, on_arrays: Callable[..., Real]) -> Real:
    if (turns := _current_span.get()) is None:
        raise TypeError(f"the {how.name} of a span's turns can only be taken within that span")
    if isinstance(term, Dual):
        raise TypeError(f"the {how.name} of a span's turns has no derivatives; take `plain` of the term")
    if is_compiling():
        return Gathering(term, how)
    if np.ndim(term) == 2:
        return on_arrays(term, axis=0)
    same_in_every_turn: Real = term
    return same_in_every_turn * (turns.stop - turns.start) if how is SUM else same_in_every_turn


class Gathering:
    """In a span that is being written out: one turn's term, or a variable with the terms that it has gathered."""

    __array_ufunc__ = None
    role = f"what a span gathers: {ONLY_GATHERED}"

    def __init__(self, term: Bundle = None, how: Reduction | None = None, variable: object = None) -> None:
        self.term, self.how, self.variable = term, how, variable

    def __add__(self, other: Bundle) -> Real:
        return joined(SUM, self, other)

    def _refuse(self, *_: object) -> Any:
        raise TypeError(ONLY_GATHERED)

    __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = __neg__ = __abs__ = _refuse
    __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = __and__ = __or__ = __invert__ = __bool__ = __iadd__ = _refuse


def joined(how: Reduction, first: Bundle, second: Bundle) -> Real:
    """Of a variable and a term, in either order, that are both gathered in this way."""
    if not all(isinstance(each, Gathering) and each.how in (how, None) for each in (first, second)):
        raise TypeError(ONLY_GATHERED)
    if first.variable is not None and second.variable is not None:
        raise TypeError(ONLY_GATHERED)
    terms = [each.term for each in (first, second) if each.term is not None]
    return Gathering(reduce(how.join, terms), how, first.variable or second.variable)
