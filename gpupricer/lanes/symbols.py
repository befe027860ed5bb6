"""Values that stand for numbers while a program is being written out, and what a backend has to do with them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from enum import Enum
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gpupricer.lanes.values import Bundle

Handle: TypeAlias = Any  # an emitter's own name for a value


class Form(Enum):
    REAL = "a real"
    FLAGS = "a flag in each lane"
    INDEX = "a whole number"
    TRUTH = "a condition"  # a boolean that all lanes share, and so the only thing that a program can branch on


COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# The forms that each operator works on, the narrowest first. Any other operation works on reals.
_NUMBERS, _BOOLEANS = (Form.INDEX, Form.REAL), (Form.TRUTH, Form.FLAGS)
_OPERAND_FORMS: dict[str, tuple[Form, ...]] = {
    **dict.fromkeys(("+", "-", "*", "negative", *COMPARISONS), _NUMBERS),
    **dict.fromkeys(("==", "!="), _NUMBERS + _BOOLEANS),
    **dict.fromkeys(("&", "|"), _BOOLEANS),
    "not": (Form.FLAGS,),
}
# What all lanes share may stand for the same in each lane.
PER_LANE = {Form.INDEX: Form.REAL, Form.TRUTH: Form.FLAGS, Form.REAL: Form.REAL, Form.FLAGS: Form.FLAGS}
_REMEDIES = {
    (Form.FLAGS, Form.TRUTH): "lanes cannot branch apart, so use `where` or `any_lane`",
    (Form.FLAGS, Form.REAL): "use `where(flags, 1.0, 0.0)`",
    (Form.REAL, Form.INDEX): "use `highest`; or if a variable is meant to be a real, start it as one",
}
# The memories that every program has. A table is known by its position among the arguments.
SHEET, SCRATCH = "sheet", "scratch"
Memory: TypeAlias = str | int


class Reduction(NamedTuple):
    """One way to gather the turns of a span."""

    name: str
    identity: float  # the term that changes nothing
    join: Callable[[Bundle, Bundle], Bundle]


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

    def claim(self, rows: Bundle) -> Bundle:
        """Sets that much scratch aside, and gives its first row."""
        if not isinstance(rows, int):
            raise TypeError("the size of a kernel's scratch space has to be a constant")
        self.scratch_rows += rows
        return self.scratch_rows - rows

    def room(self, most: int) -> Bundle:
        """See `memory.room`."""
        return most

    def outgrow(self, flags: "Symbol", most: int) -> None:  # noqa: B027
        """See `memory.outgrow`."""

    def counting(self, start: "Symbol", stop: "Symbol", step: int = 1) -> Iterator["Symbol"]:
        """A loop as over `range`. It gives the index once, and the caller then emits the body."""
        counter = self.variable(Form.INDEX)
        self.store(counter, start)

        def index() -> Symbol:
            return Symbol(self.load(counter, Form.INDEX), Form.INDEX)

        with self.loop(lambda: emit("<" if step > 0 else ">", index(), stop)):
            yield (current := index())
            self.store(counter, current + step)

    def span(self, start: "Symbol", stop: "Symbol") -> Iterator["Symbol"]:
        """The same for independent turns. A target that shares them out may ask for the body more than once."""
        return self.counting(start, stop)

    def gather(self, variable: Handle, reduction: Reduction, term: "Symbol") -> None:
        """Takes one turn's term into a variable, which is not read until the span has ended."""
        self.store(variable, reduction.join(Symbol(self.load(variable, Form.REAL), Form.REAL), term))


# Set while a program is being written out.
current_emitter: ContextVar[Emitter | None] = ContextVar("current_emitter", default=None)


@contextmanager
def writing_to(target: Emitter) -> Iterator[None]:
    token = current_emitter.set(target)
    try:
        yield
    finally:
        current_emitter.reset(token)


def is_compiling() -> bool:
    """Whether the program is being written out, and not running on arrays."""
    return current_emitter.get() is not None


def emitter() -> Emitter:
    found = current_emitter.get()
    assert found is not None, "a symbol has outlived its program"
    return found


def _operator(name: str, *, reflected: bool = False) -> Callable[["Symbol", Any], Any]:
    def method(self: "Symbol", other: Any) -> Any:
        if not isinstance(other, Symbol | float | int | np.generic):
            return NotImplemented
        return emit(name, other, self) if reflected else emit(name, self, other)

    return method


def _in_place(self: "Symbol", other: Any) -> Any:
    if self.form in (Form.REAL, Form.FLAGS):
        raise TypeError("on arrays, `x += y` and its like also change every alias of x; write `x = x + y`")
    return NotImplemented  # Python then takes the plain operator, as it does for an int


class Symbol:
    """A value that the target's code will compute."""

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
    __iadd__ = __isub__ = __imul__ = __itruediv__ = __iand__ = __ior__ = _in_place

    def __neg__(self) -> "Symbol":
        return emit("negative", self)

    def __abs__(self) -> "Symbol":
        return emit("abs", self)

    def __invert__(self) -> "Symbol":
        if self.form == Form.TRUTH:
            raise TypeError("on arrays a condition is a Python bool, and ~True is -2; turn its comparison round")
        return emit("not", self)

    def __bool__(self) -> bool:
        raise TypeError(
            "a symbol has no value yet; use `&`, `|` and `where`, or for `if` and `while` mark the function @traced"
        )


def form_of(value: Bundle) -> Form:
    if isinstance(value, Symbol):
        return value.form
    for kind, form in ((bool, Form.TRUTH), (np.bool_, Form.FLAGS), (int, Form.INDEX), (np.integer, Form.INDEX)):
        if isinstance(value, kind):
            return form
    if isinstance(value, float):
        return Form.REAL
    raise TypeError(f"a number or a flag is needed here, and not {getattr(value, 'role', type(value).__name__)}")


def as_symbol(value: Bundle, form: Form) -> Symbol:
    given = form_of(value)
    if form not in (given, PER_LANE[given]):
        remedy = _REMEDIES.get((given, form))
        raise TypeError(f"{given.value} cannot stand for {form.value}" + (f"; {remedy}" if remedy else ""))
    if not isinstance(value, Symbol):
        return Symbol(emitter().constant(value, form), form)
    return value if given == form else operate("convert", form, value)


def operate(operation: str, form: Form, *operands: Symbol) -> Symbol:
    return Symbol(emitter().operate(operation, form, *operands), form)


def emit(operation: str, *operands: Bundle) -> Symbol:
    """An operation whose operands are first brought to the narrowest form that suits them all."""
    given = [form_of(operand) for operand in operands]
    for form in _OPERAND_FORMS.get(operation, (Form.REAL,)):
        if all(form in (each, PER_LANE[each]) for each in given):
            compared = Form.FLAGS if form == PER_LANE[form] else Form.TRUTH
            symbols = (as_symbol(operand, form) for operand in operands)
            return operate(operation, compared if operation in COMPARISONS else form, *symbols)
    raise TypeError(f"`{operation}` does not apply to {' and '.join(each.value for each in given)}")


def select(flags: Bundle, chosen: Bundle, otherwise: Bundle) -> Bundle:
    """Chooses between two reals without derivatives, or between two flags."""
    if not any(isinstance(each, Symbol) for each in (flags, chosen, otherwise)):
        return np.asarray(np.where(flags, chosen, otherwise))[()]
    form = PER_LANE[form_of(chosen)]
    return operate("where", form, as_symbol(flags, Form.FLAGS), as_symbol(chosen, form), as_symbol(otherwise, form))
