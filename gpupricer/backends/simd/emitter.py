"""Writes a lane program out as LLVM, with a vector for each value."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from llvmlite import ir
from numba.core import cgutils

from gpupricer.backends.simd import pointers
from gpupricer.backends.simd.functions import FUNCTIONS
from gpupricer.lanes.symbols import COMPARISONS, SCRATCH, SHEET, Emitter, Form, Handle, Memory, Symbol, as_symbol

DOUBLE, WORD = ir.DoubleType(), ir.IntType(64)
_LANE, _BIT = ir.IntType(32), ir.IntType(1)
_ARITHMETIC = {"+": "add", "-": "sub", "*": "mul", "/": "div"}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor"}


class Region(NamedTuple):
    start: Handle
    entry: ir.Type


class PackEmitter(Emitter):
    """For one pack of a sheet's columns.

    Args:
        memories: where each starts, and what it holds.
        stride: the length of the sheet's rows.
        columns: each lane's; or only the first, if the others follow it.
    """

    def __init__(
        self,
        builder: ir.IRBuilder,
        width: int,
        memories: Mapping[Memory, Region],
        stride: Handle,
        columns: list[Handle],
    ) -> None:
        self._builder, self._width = builder, width
        self._memories, self._stride, self._columns = memories, stride, columns
        self._pack = ir.VectorType(DOUBLE, width)
        self._types = {
            Form.REAL: self._pack,
            Form.FLAGS: ir.VectorType(_BIT, width),
            Form.INDEX: WORD,
            Form.TRUTH: _BIT,
        }

    def constant(self, value: float, form: Form) -> Handle:
        number = float(value) if form == Form.REAL else int(value)
        return self._types[form]([number] * self._width if form in (Form.REAL, Form.FLAGS) else number)

    def operate(self, operation: str, form: Form, *operands: Symbol) -> Handle:
        builder, values = self._builder, [operand.handle for operand in operands]
        is_real = operands[0].form == Form.REAL
        if operation in FUNCTIONS:
            return as_symbol(FUNCTIONS[operation](*operands), Form.REAL).handle
        if operation in _INTRINSICS:
            return self._call(f"{_INTRINSICS[operation]}.v{self._width}f64", self._pack, *values)
        if operation in _ARITHMETIC:
            if is_real:
                return getattr(builder, f"f{_ARITHMETIC[operation]}")(*values, flags=["contract"])
            return getattr(builder, _ARITHMETIC[operation])(*values)
        if operation in COMPARISONS:
            if not is_real:
                return builder.icmp_signed(operation, *values)
            # A NaN is unequal to everything, and fails every other comparison.
            compare = builder.fcmp_unordered if operation == "!=" else builder.fcmp_ordered
            return compare(operation, *values)
        others: dict[str, Callable[..., Handle]] = {
            "&": builder.and_,
            "|": builder.or_,
            "not": builder.not_,
            "negative": builder.fneg if is_real else builder.neg,
            "where": builder.select,
            "convert": lambda value: self._spread(builder.sitofp(value, DOUBLE) if form == Form.REAL else value),
            "any": lambda flags: self._call(f"vector.reduce.or.v{self._width}i1", _BIT, flags),
            "seldom": lambda truth: self._call("expect.i1", _BIT, truth, _BIT(0)),
            "highest": self._highest,
            "shift bits": self._shift_bits,
        }
        return others[operation](*values)

    def read(self, memory: Memory, row: Symbol, shift: Symbol | None) -> Handle:
        builder, addresses = self._builder, self._addresses(memory, row, shift)
        if len(addresses) == 1 and memory in (SHEET, SCRATCH):
            return pointers.load(builder, addresses[0], self._pack)
        numbers = [pointers.load(builder, address, self._memories[memory].entry) for address in addresses]
        numbers = [number if number.type == DOUBLE else builder.sitofp(number, DOUBLE) for number in numbers]
        if len(numbers) == 1:
            return self._spread(numbers[0])
        pack = self._pack(ir.Undefined)
        for lane, number in enumerate(numbers):  # on most processors this beats their own gather
            pack = builder.insert_element(pack, number, _LANE(lane))
        return pack

    def write(self, memory: Memory, row: Symbol, shift: Symbol | None, value: Symbol) -> None:
        builder, addresses = self._builder, self._addresses(memory, row, shift)
        if len(addresses) == 1:
            pointers.store(builder, addresses[0], value.handle)
            return
        for lane, address in enumerate(addresses):
            pointers.store(builder, address, builder.extract_element(value.handle, _LANE(lane)))

    def variable(self, form: Form) -> Handle:
        with self._builder.goto_entry_block():
            return self._builder.alloca(self._types[form])

    def load(self, variable: Handle, form: Form) -> Handle:
        return self._builder.load(variable, typ=self._types[form])

    def store(self, variable: Handle, value: Symbol) -> None:
        self._builder.store(value.handle, variable)

    @contextmanager
    def loop(self, condition: Callable[[], Symbol]) -> Iterator[None]:
        builder = self._builder
        head, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(head)
        builder.position_at_end(head)
        builder.cbranch(condition().handle, body, after)
        builder.position_at_end(body)
        yield
        builder.branch(head)
        builder.position_at_end(after)

    @contextmanager
    def branch(self, condition: Symbol) -> Iterator[None]:
        with self._builder.if_then(condition.handle):
            yield

    def _addresses(self, memory: Memory, row: Symbol, shift: Symbol | None) -> list[Handle]:
        """One for each lane, or only one if the lanes lie together or share an entry of a table."""
        builder, (first, entry) = self._builder, self._memories[memory]
        stride = self._stride if memory == SHEET else WORD(self._width if memory == SCRATCH else 1)
        start = pointers.advanced(builder, first, entry, builder.mul(row.handle, stride))
        if memory == SHEET:
            return [pointers.advanced(builder, start, entry, column) for column in self._columns]
        if shift is None:
            return [start]
        shifts, addresses = builder.fptosi(shift.handle, ir.VectorType(_LANE, self._width)), []
        for lane in range(self._width):
            rows = builder.sext(builder.extract_element(shifts, _LANE(lane)), WORD)
            offset = builder.add(builder.mul(rows, stride), WORD(lane if memory == SCRATCH else 0))
            addresses.append(pointers.advanced(builder, start, entry, offset))
        return addresses

    def _spread(self, scalar: Handle) -> Handle:
        first = self._builder.insert_element(ir.VectorType(scalar.type, self._width)(ir.Undefined), scalar, _LANE(0))
        return self._builder.shuffle_vector(first, first, ir.VectorType(_LANE, self._width)([0] * self._width))

    def _highest(self, counts: Handle) -> Handle:
        whole = self._builder.fptosi(counts, ir.VectorType(_LANE, self._width))
        return self._builder.sext(self._call(f"vector.reduce.smax.v{self._width}i32", _LANE, whole), WORD)

    def _shift_bits(self, pack: Handle, offset: Handle, places: Handle) -> Handle:
        builder, words = self._builder, ir.VectorType(WORD, self._width)
        total = builder.add(builder.bitcast(pack, words), words([offset.constant] * self._width))
        shift = builder.shl if places.constant >= 0 else builder.lshr
        return builder.bitcast(shift(total, words([abs(places.constant)] * self._width)), self._pack)

    def _call(self, name: str, returned: ir.Type, *operands: Handle) -> Handle:
        signature = ir.FunctionType(returned, [operand.type for operand in operands])
        function = cgutils.get_or_insert_function(self._builder.module, signature, f"llvm.{name}")
        return self._builder.call(function, operands)
