"""A routine as LLVM: in a span each lane takes a turn, and elsewhere all lanes hold the same numbers.

A span is written out twice: as a loop over whole packs, and once more with a mask for the turns that are left over.
"""

from collections.abc import Iterator

from gpupricer.backends.simd.emitter import LlvmEmitter, parameter
from gpupricer.lanes.kernel import Routine
from gpupricer.lanes.symbols import Form, Handle, Memory, Reduction, Symbol, as_symbol, select, writing_to
from gpupricer.lanes.values import Bundle

_SCRATCH, _SCRATCH_SIZE, _FIRST_ARGUMENT = parameter(0), parameter(1), 2


def routine_module(routine: Routine, width: int) -> str:
    """Its function takes scratch and the size of that before the routine's own arguments.

    It returns 0, or else the size that it has run out at.
    """
    emitter, own = _SpanLanes(width), enumerate(routine.takes_arrays, _FIRST_ARGUMENT)
    with writing_to(emitter):
        routine.write_out([None if is_array else parameter(place) for place, is_array in own])
    return emitter.module(["ptr", "i64", *("ptr" if is_array else "i64" for is_array in routine.takes_arrays)])


class _SpanLanes(LlvmEmitter):
    def __init__(self, width: int) -> None:
        super().__init__(width)
        self._counting_up: set[str] = set()  # the indices that are the first lane's, and rise by 1 from lane to lane
        self._has_turn: Symbol | None = None  # for the last pack of a span
        self._partials: dict[Handle, tuple[Handle, Reduction]] = {}  # what each lane has gathered, by variable
        self._claimed = self.variable(Form.INDEX)
        self.store(self._claimed, Symbol("0", Form.INDEX))

    def claim(self, rows: Bundle) -> Bundle:
        start = Symbol(self.load(self._claimed, Form.INDEX), Form.INDEX)
        self.store(self._claimed, end := start + rows)
        with self.branch(end > Symbol(_SCRATCH_SIZE, Form.INDEX)):
            self.return_early(end.handle)
        return start

    def span(self, start: Symbol, stop: Symbol) -> Iterator[Symbol]:
        before, self._partials, self.is_in_span = len(self.lines), {}, True
        count = self.call("llvm.smax.i64", "i64", ("i64", (stop - start).handle), ("i64", "0"))
        rest = start + Symbol(self.named(f"and i64 {count}, {-self.width}"), Form.INDEX)
        for first in self.counting(start, rest, self.width):
            yield self._in_each_lane(first)
        with self.branch(rest < stop):
            index = self._in_each_lane(rest)
            self._has_turn = as_symbol(index, Form.REAL) < as_symbol(stop, Form.REAL)
            yield index
        self._has_turn, self.is_in_span = None, False

        loops, self.lines = self.lines[before:], self.lines[:before]
        for partial, reduction in self._partials.values():
            self.store(partial, as_symbol(reduction.identity, Form.REAL))
        self.lines += loops
        for variable, (partial, reduction) in self._partials.items():
            super().gather(variable, reduction, self._across_lanes(partial, reduction))

    def gather(self, variable: Handle, reduction: Reduction, term: Symbol) -> None:
        if variable not in self._partials:
            self._partials[variable] = self.variable(Form.REAL), reduction
        super().gather(self._partials[variable][0], reduction, self._masked(term, reduction.identity))

    def operate(self, operation: str, form: Form, *operands: Symbol) -> Handle:
        if operation in ("any", "highest"):
            operands = (self._masked(operands[0], False if operation == "any" else 0.0),)
        found = super().operate(operation, form, *operands)
        rises = [operand.handle in self._counting_up for operand in operands]
        if not any(rises):
            return found
        if operation == "convert":
            lanes = ", ".join(f"double {lane}.0" for lane in range(self.width))
            return self.named(f"fadd {self.pack} {found}, <{lanes}>")
        if (operation, rises) not in (("+", [True, False]), ("+", [False, True]), ("-", [True, False])):
            raise TypeError("in a routine, only a whole number can be added to a span's index; or take `real` of it")
        self._counting_up.add(found)
        return found

    def store(self, variable: Handle, value: Symbol) -> None:
        if value.handle in self._counting_up:
            raise TypeError("in a routine, a variable that a loop or a branch changes cannot hold a span's index")
        super().store(variable, value)

    def read(self, memory: Memory, row: Symbol, shift: Symbol | None) -> Handle:
        address = self._address(memory, row)
        if shift is not None:
            return self.gathered([self.address(address, k) for k in self.offsets(self._masked(shift, 0.0).handle)])
        if row.handle not in self._counting_up:
            return self.gathered([address])
        if self._has_turn is None:
            return self.read_pack(address)
        operands = *self._with_mask(address), (self.pack, "zeroinitializer")
        return self.call(f"llvm.masked.load.v{self.width}f64.p0", self.pack, *operands)

    def write(self, memory: Memory, row: Symbol, shift: Symbol | None, value: Symbol) -> None:
        address = self._address(memory, row)
        if shift is not None or self.is_in_span != (row.handle in self._counting_up):
            raise TypeError("a routine can only write at a whole number, which in a span has to follow its index")
        if not self.is_in_span:
            self.scatter([address], value.handle)
        elif self._has_turn is None:
            self.write_pack(address, value.handle)
        else:
            operands = (self.pack, value.handle), *self._with_mask(address)
            self.call(f"llvm.masked.store.v{self.width}f64.p0", "void", *operands)

    def _address(self, memory: Memory, row: Symbol) -> str:
        return self.address(parameter(_FIRST_ARGUMENT + memory) if isinstance(memory, int) else _SCRATCH, row.handle)

    def _in_each_lane(self, first: Symbol) -> Symbol:
        index: Symbol = first + 0  # under a name of its own
        self._counting_up.add(index.handle)
        return index

    def _masked(self, value: Symbol, otherwise: float) -> Symbol:
        return value if self._has_turn is None else select(self._has_turn, value, otherwise)

    def _with_mask(self, address: str) -> list[tuple[str, str]]:
        assert self._has_turn is not None
        return [("ptr", address), ("i32", "8"), (self.vector("i1"), self._has_turn.handle)]

    def _across_lanes(self, partial: Handle, reduction: Reduction) -> Symbol:
        """By exchanges between pairs of lanes, after which every lane has the whole."""
        total, distance = Symbol(self.load(partial, Form.REAL), Form.REAL), self.width
        while distance := distance // 2:
            partner = self.shuffled("double", total.handle, [lane ^ distance for lane in range(self.width)])
            total = reduction.join(total, Symbol(partner, Form.REAL))
        return total
