"""Values that stand for numbers while a program is being written out, and what a backend has to do with them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from contextvars import ContextVar
from enum import Enum
from typing import Any, TypeAlias

import numpy as np

# Each is a constant, a numpy array or a `Symbol`, and a real may be a `Dual` of those.
Real: TypeAlias = Any  # a float64 in each lane
Flags: TypeAlias = Any  # a boolean in each lane
Index: TypeAlias = Any  # a whole number that all lanes share
Bundle: TypeAlias = Any  # any of those, a dual number, or a tuple of them to any depth
Handle: TypeAlias = Any  # an emitter's own name for a value


class Form(Enum):
    REAL = "real"
    FLAGS = "flags"
    INDEX = "index"
    TRUTH = "truth"  # a boolean that all lanes share, and so the only thing that a program can branch on


COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# The memories that every program has. A table is known by its position among the arguments.
SHEET, SCRATCH = "sheet", "scratch"
Memory: TypeAlias = str | int


class Emitter(ABC):
    """Writes a program out for one target, an operation at a time."""

    scratch_rows = 0  # claimed so far

    @abstractmethod
    def constant(self, value: float, form: Form) -> Handle: ...

    @abstractmethod
    def operate(self, operation: str, form: Form, *operands: "Symbol") -> Handle:
        """An operator or a primitive, by name. "convert" turns an index or a truth into a value for each lane."""

    @abstractmethod
    def read(self, memory: Memory, row: "Symbol", shift: "Symbol | None") -> Handle:
        """`shift` moves each lane on by its own number of rows."""

    @abstractmethod
    def write(self, memory: Memory, row: "Symbol", shift: "Symbol | None", value: "Symbol") -> None: ...

    @abstractmethod
    def variable(self, form: Form) -> Handle: ...

    @abstractmethod
    def load(self, variable: Handle, form: Form) -> Handle: ...

    @abstractmethod
    def store(self, variable: Handle, value: "Symbol") -> None: ...

    @abstractmethod
    def loop(self, condition: Callable[[], "Symbol"]) -> AbstractContextManager[None]:
        """Repeats what is emitted within, for as long as what `condition` emits holds."""

    @abstractmethod
    def branch(self, condition: "Symbol") -> AbstractContextManager[None]: ...


# Set while a program is being written out.
current_emitter: ContextVar[Emitter | None] = ContextVar("current_emitter", default=None)


def emitter() -> Emitter:
    found = current_emitter.get()
    assert found is not None, "a symbol has outlived its program"
    return found


def _operator(name: str, *, reflected: bool = False) -> Callable[["Symbol", Real], Real]:
    def method(self: "Symbol", other: Real) -> Real:
        if not isinstance(other, Symbol | float | int | np.generic):
            return NotImplemented
        return emit(name, other, self) if reflected else emit(name, self, other)

    return method


class Symbol:
    __array_ufunc__ = None  # so that numpy's scalars leave the operation to us

    def __init__(self, handle: Handle, form: Form) -> None:
        self.handle, self.form = handle, form

    __add__, __radd__ = _operator("+"), _operator("+", reflected=True)
    __sub__, __rsub__ = _operator("-"), _operator("-", reflected=True)
    __mul__, __rmul__ = _operator("*"), _operator("*", reflected=True)
    __truediv__, __rtruediv__ = _operator("/"), _operator("/", reflected=True)
    __and__ = __rand__ = _operator("&")
    __or__ = __ror__ = _operator("|")
    __lt__, __le__, __gt__, __ge__ = _operator("<"), _operator("<="), _operator(">"), _operator(">=")
    __eq__, __ne__ = _operator("=="), _operator("!=")

    def __neg__(self) -> "Symbol":
        return emit("negative", self)

    def __abs__(self) -> "Symbol":
        return emit("abs", self)

    def __invert__(self) -> "Symbol":
        return emit("not", self)

    def __bool__(self) -> bool:
        raise TypeError("a symbol has no value yet; use `where`, or mark the function @traced")


def form_of(value: Bundle) -> Form:
    if isinstance(value, Symbol):
        return value.form
    if isinstance(value, bool | np.bool_):
        return Form.FLAGS
    return Form.INDEX if isinstance(value, int | np.integer) else Form.REAL


def as_symbol(value: Bundle, form: Form) -> Symbol:
    if not isinstance(value, Symbol):
        return Symbol(emitter().constant(value, form), form)
    if value.form == form:
        return value
    if (value.form, form) not in ((Form.INDEX, Form.REAL), (Form.TRUTH, Form.FLAGS)):
        raise TypeError(f"{value.form.value} cannot stand for {form.value}")
    return operate("convert", form, value)


def operate(operation: str, form: Form, *operands: Symbol) -> Symbol:
    return Symbol(emitter().operate(operation, form, *operands), form)


def emit(operation: str, *operands: Real) -> Symbol:
    """An operation whose operands are brought to one form."""
    forms = set(map(form_of, operands))
    form = next(each for each in (Form.REAL, Form.FLAGS, Form.INDEX, Form.TRUTH) if each in forms)
    result = form if operation not in COMPARISONS else Form.TRUTH if form == Form.INDEX else Form.FLAGS
    return operate(operation, result, *(as_symbol(operand, form) for operand in operands))


def select(flags: Flags, chosen: Real, otherwise: Real) -> Real:
    """Between two reals without derivatives, or two flags."""
    if not any(isinstance(each, Symbol) for each in (flags, chosen, otherwise)):
        return np.asarray(np.where(flags, chosen, otherwise))[()]
    form = Form.FLAGS if form_of(chosen) == Form.FLAGS else Form.REAL
    return operate("where", form, as_symbol(flags, Form.FLAGS), as_symbol(chosen, form), as_symbol(otherwise, form))
