"""Writes a kernel out as CUDA C in which a whole warp shares each contract.

Its threads take the turns of each span, and elsewhere they all compute the same numbers. So they never branch apart
outside a span, and no kernel has to be written for them. The scratch is in shared memory, which is scarce, so a launch
says how much `room` there is, and a contract that outgrows it is left for a launch with more.
"""

import operator
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gpupricer.backends.cuda.emitter import ThreadEmitter
from gpupricer.backends.estimates import WARP
from gpupricer.lanes.kernel import Kernel
from gpupricer.lanes.symbols import SCRATCH, Form, Handle, Memory, Reduction, Symbol, as_symbol, writing_to
from gpupricer.lanes.values import Bundle

_FRAME = """#define LANES {lanes}
extern __shared__ double scratch[];
extern "C" __global__ void __launch_bounds__(LANES, 1) {name}({parameters}) {{
    const int lane = threadIdx.x;
    const long long column = order[blockIdx.x];
{body}
}}
"""
_PARAMETERS = "double* sheet", "long long stride", "const long long* order", "bool* is_left", "int room"


class ScratchSize(NamedTuple):
    """A number of rows that grows with the room."""

    fixed: int
    per_room: int = 0

    def bytes_at(self, room: int) -> int:
        return 8 * (self.fixed + self.per_room * room)


def group_source(kernel: Kernel, arguments: Sequence[str]) -> tuple[str, ScratchSize]:
    """The text, given the C type of each argument, and the scratch that it needs."""
    emitter = _GroupEmitter()
    with writing_to(emitter):
        parameters = emitter.write_out(kernel, arguments)
    fields = {"parameters": ", ".join([*_PARAMETERS, *parameters]), "body": "\n".join(emitter.lines)}
    return _FRAME.format(lanes=WARP, name=name_in_groups(kernel), **fields), emitter.claimed


def name_in_groups(kernel: Kernel) -> str:
    return f"{kernel.name}_in_groups"


class _GroupEmitter(ThreadEmitter):
    def __init__(self) -> None:
        super().__init__(depth=1)
        self.claimed = ScratchSize(0)
        self._sizes: dict[Handle, ScratchSize] = {"room": ScratchSize(0, 1)}  # the indices that are linear in the room
        self._partials: dict[Handle, tuple[Handle, Reduction]] | None = None  # in a span: what each thread gathers
        self._has_written = False  # in that span

    def room(self, most: int) -> Bundle:
        return Symbol("room", Form.INDEX)

    def outgrow(self, flags: Symbol, most: int) -> None:
        self._line(f"if ({flags.handle} && room < {most}) {{ is_left[blockIdx.x] = true; return; }}")

    def constant(self, value: float, form: Form) -> Handle:
        handle = super().constant(value, form)
        if form == Form.INDEX:
            self._sizes[handle] = ScratchSize(int(value))
        return handle

    def operate(self, operation: str, form: Form, *operands: Symbol) -> Handle:
        handle = super().operate(operation, form, *operands)
        if (
            form == Form.INDEX
            and len(sizes := [self._sizes[k.handle] for k in operands if k.handle in self._sizes]) == 2
        ):
            constant, other = sorted(sizes, key=lambda size: abs(size.per_room))
            if operation == "+":
                self._sizes[handle] = ScratchSize(*map(operator.add, constant, other))
            elif operation == "*" and not constant.per_room:
                self._sizes[handle] = ScratchSize(*(constant.fixed * each for each in other))
        return handle

    def claim(self, rows: Bundle) -> Bundle:
        if (size := self._sizes.get(as_symbol(rows, Form.INDEX).handle)) is None:
            raise TypeError(
                "the size of a kernel's scratch space has to be a constant, or a sum of those and of `room`"
            )
        start, self.claimed = self.claimed, ScratchSize(*map(operator.add, self.claimed, size))
        return Symbol(f"({start.fixed} + {start.per_room} * room)", Form.INDEX)

    def span(self, start: Symbol, stop: Symbol) -> Iterator[Symbol]:
        before, index, self._partials, self._has_written = len(self.lines), self._new_name("i"), {}, False
        with self._loop(f"for (int {index} = {start.handle} + lane; {index} < {stop.handle}; {index} += LANES)"):
            yield Symbol(index, Form.INDEX)
        loop, self.lines, partials, self._partials = self.lines[before:], self.lines[:before], self._partials, None
        for partial, reduction in partials.values():
            self._line(f"double {partial} = {self.constant(reduction.identity, Form.REAL)};")
        self._barrier(self._has_written)  # no thread may still be reading what the span overwrites
        self.lines += loop
        self._barrier(self._has_written)
        for variable, (partial, reduction) in partials.items():
            with self._block("for (int distance = LANES / 2; distance > 0; distance /= 2)"):
                partner = self._named(Form.REAL, f"__shfl_xor_sync(0xffffffff, {partial}, distance)")
                super().gather(partial, reduction, Symbol(partner, Form.REAL))
            super().gather(variable, reduction, Symbol(partial, Form.REAL))

    def gather(self, variable: Handle, reduction: Reduction, term: Symbol) -> None:
        assert self._partials is not None
        partial, _ = self._partials.setdefault(variable, (self._new_name("v"), reduction))
        super().gather(partial, reduction, term)

    def write(self, memory: Memory, row: Symbol, shift: Symbol | None, value: Symbol) -> None:
        # Outside a span every thread writes the same, so none has to wait for another afterwards.
        self._barrier(self._partials is None)
        self._has_written = True
        super().write(memory, row, shift, value)

    def _entry(self, memory: Memory, place: str) -> str:
        return f"scratch[{place}]" if memory == SCRATCH else super()._entry(memory, place)

    def _barrier(self, is_needed: bool) -> None:
        if is_needed:
            self._line("__syncwarp();")
