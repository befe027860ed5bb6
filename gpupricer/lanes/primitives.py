"""The operations that every target supplies, with numpy's own and with their derivatives."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar, overload

import numpy as np
from numpy.typing import NDArray

from gpupricer.lanes.duals import Dual, like, partwise, plain
from gpupricer.lanes.symbols import Bundle, Flags, Form, Index, Real, Symbol, as_symbol, emit, form_of, operate, select

Record = TypeVar("Record", bound=tuple[Bundle, ...])


@overload
def where(flags: Flags, chosen: Bundle, otherwise: Record) -> Record: ...
@overload
def where(flags: Flags, chosen: Bundle, otherwise: Bundle) -> Bundle: ...
def where(flags: Flags, chosen: Bundle, otherwise: Bundle) -> Bundle:
    """Of reals, of flags, or of like tuples of them."""
    if isinstance(otherwise, tuple):
        return rebuilt(otherwise, [where(flags, *pair) for pair in zip(chosen, otherwise, strict=True)])
    if isinstance(chosen, Dual) or isinstance(otherwise, Dual):
        return partwise(partial(where, flags), chosen, otherwise)
    return select(flags, chosen, otherwise)


def rebuilt(model: tuple[Bundle, ...], parts: Sequence[Bundle]) -> Bundle:
    """A tuple of the same type as `model`, named or not."""
    return type(model)(*parts) if hasattr(model, "_fields") else tuple(parts)


def larger(first: Real, second: Real) -> Real:
    """`second` if either is NaN."""
    if isinstance(first, np.ndarray) and type(second) is float:
        return np.fmax(first, second)
    return where(first > second, first, second)


def smaller(first: Real, second: Real) -> Real:
    """`second` if either is NaN."""
    if isinstance(first, np.ndarray) and type(second) is float:
        return np.fmin(first, second)
    return where(first < second, first, second)


def clamped(number: Real, least: Real, most: Real) -> Real:
    """A NaN becomes `least`, so the result is safe as a position in memory or a count of steps."""
    return smaller(larger(number, least), most)


def filled(model: Real, constant: float) -> Real:
    """The constant in every lane, with room for the derivatives that `model` has."""
    value = plain(model)
    return like(model, as_symbol(constant, Form.REAL) if isinstance(value, Symbol) else np.full_like(value, constant))


def is_nan(number: Real) -> Flags:
    return number != number


def sqrt(number: Real) -> Real:
    if not isinstance(number, Dual):
        return _apply("sqrt", np.sqrt, number)
    root = sqrt(number.value)
    return number.chained(root, where(root > 0.0, 0.5 / root, 0.0))


def exp(number: Real, *, rough: bool = False) -> Real:
    """If `rough`, a target may make a relative error of 1e-11, and need only serve arguments from -230 to 700."""
    if not isinstance(number, Dual):
        return _apply("rough exp" if rough else "exp", np.exp, number)
    power = exp(number.value, rough=rough)
    return number.chained(power, power)


def log(number: Real, *, rough: bool = False) -> Real:
    """If `rough`, a target may make a relative error of 1e-11, and need only serve arguments from 1e-300 to 1e300."""
    if not isinstance(number, Dual):
        return _apply("rough log" if rough else "log", np.log, number)
    return number.chained(log(number.value, rough=rough), 1.0 / number.value)


def floor(number: Real) -> Real:
    return _apply("floor", np.floor, plain(number))


def any_lane(flags: Flags) -> Flags:
    return operate("any", Form.TRUTH, flags) if isinstance(flags, Symbol) else bool(flags.any())


def seldom(flags: Flags) -> Flags:
    """Like `any_lane`, for a branch that is so rare that it should not take registers from the loop around it."""
    return operate("seldom", Form.TRUTH, any_lane(flags)) if isinstance(flags, Symbol) else any_lane(flags)


def highest(count: Real) -> Index:
    """The largest of whole numbers that are not negative."""
    return operate("highest", Form.INDEX, count) if isinstance(count, Symbol) else int(np.max(count))


def real(index: Index) -> Real:
    """An index in every lane. For a span, that is each of its indices."""
    return as_symbol(index, Form.REAL) if isinstance(index, Symbol) else np.asarray(index, dtype=np.float64)[()]


def lookup(constants: NDArray[np.generic], position: Real) -> Real:
    """From a short array. A position outside it gives one of its entries."""
    if not isinstance(position, Symbol):
        return constants.take(np.asarray(position).astype(np.intp, copy=False), mode="clip")
    first, *others = constants.tolist()
    found = as_symbol(first, form_of(first))
    for place, constant in enumerate(others, start=1):
        found = found if constant == first else where(position == place, constant, found)
    return found


def _apply(name: str, on_arrays: Callable[[Real], Real], number: Real) -> Real:
    return emit(name, number) if isinstance(number, Symbol) else on_arrays(number)
