"""A lane program as a backend gets it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gpupricer.lanes.memory import SymbolRows
from gpupricer.lanes.refusals import refusals_located
from gpupricer.lanes.symbols import SHEET, Emitter, Form, Handle, Symbol, current_emitter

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

    def write_out(self, emitter: Emitter, arguments: Sequence[Handle | None]) -> None:
        """`arguments` has the emitter's handle for each whole number, and None for each table."""
        given = [SymbolRows(k) if each is None else Symbol(each, Form.INDEX) for k, each in enumerate(arguments)]
        token = current_emitter.set(emitter)
        try:
            with np.errstate(all="ignore"), refusals_located():
                self.program(SymbolRows(SHEET), *given)
        finally:
            current_emitter.reset(token)
