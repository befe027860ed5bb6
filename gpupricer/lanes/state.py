"""What a loop or a branch of the target's code may change, and what it may not.

The tracer runs such a block once, whether or not the target will. So a variable needs a place in the target's code, and
a change to a list, a dictionary, an array or an attribute would be made when it should not be.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from types import FunctionType, MethodType, ModuleType

import numpy as np

from gpupricer.lanes.duals import Dual, as_dual
from gpupricer.lanes.primitives import rebuilt
from gpupricer.lanes.spans import ONLY_GATHERED, Gathering
from gpupricer.lanes.symbols import Form, Symbol, as_symbol, emitter, form_of
from gpupricer.lanes.values import Bundle


class Variable:
    """A place in the target's code for a number, a dual or a tuple of them, whose first value fixes its form."""

    def __init__(self, value: Bundle) -> None:
        self._model = value
        if isinstance(value, tuple | Dual):
            self._parts = [Variable(part) for part in self._split(value)]
        else:
            self._form = form_of(value)
            self._handle = emitter().variable(self._form)
            self.store(value)

    def _split(self, value: Bundle) -> tuple[Bundle, ...]:
        if isinstance(self._model, Dual):
            dual = as_dual(value, len(self._model.slopes))
            return dual.value, *dual.slopes
        if type(value) is not type(self._model) or len(value) != len(self._model):
            raise TypeError(f"a variable that starts as a {type(self._model).__name__} has to stay one, of its length")
        return tuple(value)

    def store(self, value: Bundle, *, in_span: bool = False) -> None:
        if isinstance(self._model, tuple | Dual):
            for part, each in zip(self._parts, self._split(value), strict=True):
                part.store(each, in_span=in_span)
            return
        if isinstance(value, Dual):
            raise TypeError("a variable gains derivatives in a loop or a branch; start it with `like`")
        if not in_span:
            emitter().store(self._handle, as_symbol(value, self._form))
        elif not isinstance(value, Gathering) or value.variable is not self:
            raise TypeError(ONLY_GATHERED)
        elif value.how is not None:
            if self._form != Form.REAL:
                raise TypeError(f"{self._form.value} cannot gather a span's turns; start the variable as a real")
            emitter().gather(self._handle, value.how, as_symbol(value.term, Form.REAL))

    def load(self, *, in_span: bool = False) -> Bundle:
        if isinstance(self._model, tuple | Dual):
            parts = [part.load(in_span=in_span) for part in self._parts]
            return rebuilt(self._model, parts) if isinstance(self._model, tuple) else Dual(parts[0], tuple(parts[1:]))
        return Gathering(variable=self) if in_span else Symbol(emitter().load(self._handle, self._form), self._form)


class Watch:
    """Notices a change to any mutable object that can be reached from some values."""

    def __init__(self, values: Iterable[object]) -> None:
        found: dict[int, object] = {}
        for value in values:
            _collect(value, found)
        mutable = (each for each in found.values() if not isinstance(each, tuple))
        self._before = [(each, _contents(each)) for each in mutable]

    def check(self) -> None:
        for watched, before in self._before:
            now = _contents(watched)
            if len(now) != len(before) or not all(map(_is_same, now, before)):
                raise TypeError(
                    f"a loop or a branch on symbols cannot change a {type(watched).__name__}; "
                    "assign to a variable or to `Rows`"
                )


def _collect(value: object, found: dict[int, object]) -> None:
    if id(value) in found or isinstance(value, Symbol | Gathering | float | int | str | type | ModuleType):
        return
    found[id(value)] = value
    for part in _contents(value):
        _collect(part, found)


def _contents(value: object) -> list[object]:
    if isinstance(value, np.ndarray | bytearray):
        return [bytes(value) if isinstance(value, bytearray) else value.tobytes()]
    if isinstance(value, Mapping):
        return [*value.keys(), *value.values()]
    if isinstance(value, tuple | list | set | deque):
        return list(value)
    if isinstance(value, FunctionType):
        return [captured for _, captured in captured_by(value)]
    if isinstance(value, MethodType):
        return [value.__self__]
    if isinstance(value, partial):
        return [value.func, *value.args, *value.keywords.values()]
    slots = getattr(type(value), "__slots__", ())
    return [*getattr(value, "__dict__", {}).values(), *(getattr(value, name, None) for name in slots)]


def _is_same(first: object, second: object) -> bool:
    return first is second or (type(first) is type(second) is bytes and first == second)


def captured_by(function: FunctionType) -> Iterator[tuple[str, Bundle]]:
    """The variables of the functions around it that it uses, and that are set."""
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            yield name, cell.cell_contents
        except ValueError:
            continue
