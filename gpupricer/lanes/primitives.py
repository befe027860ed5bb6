"""The operations that every target supplies, with numpy's own and with their derivatives."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

from gpupricer.lanes.duals import Dual, like, partwise, plain
from gpupricer.lanes.spans import GREATEST, SMALLEST, Gathering, joined
from gpupricer.lanes.symbols import PER_LANE, Form, Symbol, as_symbol, emit, form_of, operate, select
from gpupricer.lanes.values import Bundle, Flags, Index, Real

Fields = TypeVar("Fields", bound=tuple[Bundle, ...])


@overload
def where(flags: Flags, chosen: Real, otherwise: Real) -> Real: ...
@overload
def where(flags: Flags, chosen: Flags, otherwise: Flags) -> Flags: ...
@overload
def where(flags: Flags, chosen: tuple[Bundle, ...], otherwise: Fields) -> Fields: ...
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
    if isinstance(first, np.ndarray) and type(second) is float and not math.isnan(second):
        return np.fmax(first, second)
    if isinstance(first, Gathering) or isinstance(second, Gathering):
        return joined(GREATEST, first, second)
    return where(first > second, first, second)


def smaller(first: Real, second: Real) -> Real:
    """`second` if either is NaN."""
    if isinstance(first, np.ndarray) and type(second) is float and not math.isnan(second):
        return np.fmin(first, second)
    if isinstance(first, Gathering) or isinstance(second, Gathering):
        return joined(SMALLEST, first, second)
    return where(first < second, first, second)


def clamped(number: Real, least: Real, most: Real) -> Real:
    """A NaN becomes `least`, so the result is safe as a position in memory or a count of steps."""
    return smaller(larger(number, least), most)


def filled(model: Real, constant: float) -> Real:
    """The constant in every lane, with room for the derivatives that `model` has."""
    value: Bundle = plain(model)
    if isinstance(value, Symbol):
        return like(model, as_symbol(constant, Form.REAL))
    return like(model, np.full_like(value, constant, dtype=np.float64)[()])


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


def any_lane(flags: Flags) -> bool:
    """A condition, which unlike flags can steer an `if` or a `while`."""
    if isinstance(flags, Symbol):
        return _operate("any", Form.TRUTH, as_symbol(flags, Form.FLAGS))  # type: ignore[no-any-return]
    return bool(flags.any()) if isinstance(flags, np.ndarray) else bool(flags)


def seldom(flags: Flags) -> bool:
    """Like `any_lane`, for a branch that is so rare that it should not take registers from the loop around it."""
    condition: Bundle = any_lane(flags)
    is_met: bool = _operate("seldom", Form.TRUTH, condition) if isinstance(condition, Symbol) else condition
    return is_met


def highest(count: Real) -> Index:
    """The largest over all lanes, of whole numbers that are not negative."""
    if isinstance(count, Symbol):
        return _operate("highest", Form.INDEX, as_symbol(count, Form.REAL))  # type: ignore[no-any-return]
    return int(np.asarray(count).max())


def real(index: Index) -> Real:
    """An index in every lane. For a span, that is each of its indices."""
    if isinstance(index, Symbol):
        return as_symbol(index, Form.REAL)
    return np.asarray(index, dtype=np.float64)[()]


@overload
def lookup(constants: NDArray[np.bool_], position: Real) -> Flags: ...
@overload
def lookup(constants: NDArray[np.float64], position: Real) -> Real: ...
def lookup(constants: NDArray[Any], position: Real) -> Bundle:
    """From a short array. A position outside it gives one of its entries."""
    if not isinstance(position, Symbol):
        return constants.take(np.asarray(position).astype(np.intp, copy=False), mode="clip")
    first, *others = constants.tolist()
    found = as_symbol(first, PER_LANE[form_of(first)])
    for place, constant in enumerate(others, start=1):
        found = found if constant == first else select(position == place, constant, found)
    return found


def _operate(name: str, form: Form, operand: Symbol) -> Bundle:
    """A symbol, which a program takes for an int or a bool."""
    return operate(name, form, operand)


def _apply(name: str, on_arrays: Callable[[Bundle], Real], number: Real) -> Real:
    return emit(name, number) if isinstance(number, Symbol) else on_arrays(number)
