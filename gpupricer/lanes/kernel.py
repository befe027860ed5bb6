"""A lane program as a backend gets it."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gpupricer.lanes.memory import SymbolRows
from gpupricer.lanes.refusals import refusals_located
from gpupricer.lanes.symbols import SHEET, Form, Handle, Symbol

# A whole number, or a flat table of float64 or int8 that lasts as long as the process.
Argument: TypeAlias = int | NDArray[Any]
# A sheet's rows are padded with zeros to a multiple of this, so that a target may read and write whole packs.
WIDEST = 16


@dataclass(frozen=True, eq=False)
class Kernel:
    """`program(sheet, *arguments)` reads and writes the rows of a sheet, which has a column for each contract."""

    name: str
    program: Callable[..., None]
    registers: int = 2  # a pack's width, in the processor's vectors: more hide latency, and fewer wait less for a lane
    most_lanes: int = 1 << 13  # on arrays, where it limits the memory
    rooms: tuple[int, ...] = ()  # to try in turn, if its spans are long enough for a GPU's threads to share

    def write_out(self, arguments: Sequence[Handle | None]) -> None:
        """To the current emitter. `arguments` has its handle for each whole number, and None for each table."""
        _write_out(partial(self.program, SymbolRows(SHEET)), arguments, are_writable=False)


@dataclass(frozen=True, eq=False)
class Routine:
    """`program(*arguments)` solves one problem on the host, and the lanes share out the turns of each of its spans.

    It has no sheet. It reads and writes its arguments instead, which are whole numbers and arrays of float64 in C
    order, and it sees each array as flat. The size of its scratch may depend on them. It has to claim all of that
    before it writes to any, for it starts again if there is too little.
    """

    name: str
    program: Callable[..., None]

    @cached_property
    def takes_arrays(self) -> tuple[bool, ...]:
        """For each argument. One that is annotated as an `Index` is a whole number."""
        return tuple(each.annotation is not int for each in inspect.signature(self.program).parameters.values())

    def write_out(self, arguments: Sequence[Handle | None]) -> None:
        _write_out(self.program, arguments, are_writable=True)


def _write_out(program: Callable[..., None], arguments: Sequence[Handle | None], *, are_writable: bool) -> None:
    given = [
        SymbolRows(place, is_writable=are_writable) if each is None else Symbol(each, Form.INDEX)
        for place, each in enumerate(arguments)
    ]
    with np.errstate(all="ignore"), refusals_located():
        program(*given)
