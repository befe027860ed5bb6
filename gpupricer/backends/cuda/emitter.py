"""Writes a lane program out as CUDA C, with one contract in each thread."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from itertools import count

from gpupricer.lanes.kernel import Kernel
from gpupricer.lanes.symbols import SCRATCH, SHEET, Emitter, Form, Handle, Memory, Symbol, writing_to

THREADS_PER_BLOCK = 64
_TYPES = {Form.REAL: "double", Form.FLAGS: "bool", Form.INDEX: "int", Form.TRUTH: "bool"}
_SPELLINGS = {
    "where": "{} ? {} : {}",
    "negative": "-{}",
    "not": "!{}",
    "abs": "fabs({})",
    "sqrt": "sqrt({})",
    "floor": "floor({})",
    "exp": "exp({})",
    "log": "log({})",
    "rough exp": "exp({})",
    "rough log": "log({})",
    # A thread is a whole pack, so only the type changes.
    "convert": "{}",
    "any": "{}",
    "seldom": "{}",
    "highest": "{}",
}
# Threads take contracts in turn, so that the scratch, which has a column for each thread, does not grow with the batch.
_FRAME = """extern "C" __global__ void __launch_bounds__({block}, 1) {name}({parameters}) {{
    const long long threads = static_cast<long long>(gridDim.x) * blockDim.x;
    const int thread = blockIdx.x * blockDim.x + threadIdx.x;
    for (int place = start + thread; place < stop; place += threads) {{
        const long long column = {column};
{body}
    }}
}}
"""


def cuda_source(kernel: Kernel, is_in_order: bool, arguments: Sequence[str]) -> tuple[str, int]:
    """The text, given the C type of each argument, and the rows of scratch that it needs."""
    emitter = ThreadEmitter(depth=2)
    with writing_to(emitter):
        own = emitter.write_out(kernel, arguments)
    parameters = [
        "double* __restrict__ sheet",
        "long long stride",
        "double* __restrict__ scratch",
        *([] if is_in_order else ["const long long* order"]),
        "int start",
        "int stop",
        *own,
    ]
    text = _FRAME.format(
        block=THREADS_PER_BLOCK,
        name=kernel.name,
        parameters=", ".join(parameters),
        column="place" if is_in_order else "order[place]",
        body="\n".join(emitter.lines),
    )
    return text, emitter.scratch_rows


class ThreadEmitter(Emitter):
    def __init__(self, depth: int) -> None:
        self.lines: list[str] = []
        self._depth, self._numbers = depth, count()

    def write_out(self, kernel: Kernel, arguments: Sequence[str]) -> list[str]:
        """Given the C type of each argument. Gives their declarations."""
        kernel.write_out([None if "*" in kind else f"argument{place}" for place, kind in enumerate(arguments)])
        return [f"{kind} argument{place}" for place, kind in enumerate(arguments)]

    def constant(self, value: float, form: Form) -> Handle:
        if form != Form.REAL:
            return f"({int(value)})"
        if math.isfinite(value):
            return f"({float(value)!r})"
        # NVRTC has no INFINITY or NAN.
        bits = "0x7ff8000000000000" if math.isnan(value) else "0x7ff0000000000000"
        return f"({'-' * (value < 0)}__longlong_as_double({bits}))"

    def operate(self, operation: str, form: Form, *operands: Symbol) -> Handle:
        spelling = _SPELLINGS.get(operation, f"{{}} {operation} {{}}")
        return self._named(form, spelling.format(*(operand.handle for operand in operands)))

    def read(self, memory: Memory, row: Symbol, shift: Symbol | None) -> Handle:
        return self._named(Form.REAL, self._entry(memory, _place(row, shift)))

    def write(self, memory: Memory, row: Symbol, shift: Symbol | None, value: Symbol) -> None:
        self._line(f"{self._entry(memory, _place(row, shift))} = {value.handle};")

    def variable(self, form: Form) -> Handle:
        name = self._new_name("v")
        self._line(f"{_TYPES[form]} {name};")
        return name

    def load(self, variable: Handle, form: Form) -> Handle:
        return self._named(form, variable)

    def store(self, variable: Handle, value: Symbol) -> None:
        self._line(f"{variable} = {value.handle};")

    @contextmanager
    def loop(self, condition: Callable[[], Symbol]) -> Iterator[None]:
        with self._loop("while (true)"):
            self._line(f"if (!{condition().handle}) break;")
            yield

    @contextmanager
    def branch(self, condition: Symbol) -> Iterator[None]:
        with self._block(f"if ({condition.handle})"):
            yield

    def _loop(self, heading: str) -> AbstractContextManager[None]:
        self._line("#pragma unroll 1")  # copies of a body would cost registers, which are all taken
        return self._block(heading)

    @contextmanager
    def _block(self, heading: str) -> Iterator[None]:
        self._line(f"{heading} {{")
        self._depth += 1
        yield
        self._depth -= 1
        self._line("}")

    def _entry(self, memory: Memory, place: str) -> str:
        if memory == SHEET:
            return f"sheet[{place} * stride + column]"
        return f"scratch[{place} * threads + thread]" if memory == SCRATCH else f"argument{memory}[{place}]"

    def _named(self, form: Form, expression: str) -> str:
        name = self._new_name("t")
        self._line(f"const {_TYPES[form]} {name} = {expression};")
        return name

    def _new_name(self, letter: str) -> str:
        return f"{letter}{next(self._numbers)}"

    def _line(self, text: str) -> None:
        self.lines.append("    " * self._depth + text)


def _place(row: Symbol, shift: Symbol | None) -> str:
    return str(row.handle) if shift is None else f"({row.handle} + static_cast<int>({shift.handle}))"
