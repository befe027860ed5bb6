"""A kernel as LLVM, with one contract in each lane."""

from collections.abc import Iterator, Sequence

from gpupricer.backends.simd.emitter import LlvmEmitter, parameter
from gpupricer.lanes.kernel import Kernel
from gpupricer.lanes.symbols import SHEET, Form, Handle, Memory, Symbol, writing_to

# The kernel's own arguments follow these.
_PARAMETERS = {"start": "i64", "stop": "i64", "sheet": "ptr", "stride": "i64", "scratch": "ptr", "order": "ptr"}
_START, _STOP, _SHEET, _STRIDE, _SCRATCH, _ORDER = map(parameter, range(len(_PARAMETERS)))


def kernel_module(kernel: Kernel, is_in_order: bool, width: int, entries: Sequence[str | None]) -> str:
    """`entries` has the type of each table's entries, and None for each argument that is a whole number.

    Its function returns the rows of scratch that it needs.
    """
    emitter = _ContractLanes(width, entries)
    with writing_to(emitter):
        for first in emitter.counting(Symbol(_START, Form.INDEX), Symbol(_STOP, Form.INDEX), width):
            emitter.move_to(first, is_in_order)
            kernel.write_out([None if entry else _argument(place) for place, entry in enumerate(entries)])
    own = ["ptr" if entry else "i64" for entry in entries]
    return emitter.module([*_PARAMETERS.values(), *own], emitter.scratch_rows)


def _argument(place: int) -> str:
    return parameter(len(_PARAMETERS) + place)


class _ContractLanes(LlvmEmitter):
    def __init__(self, width: int, entries: Sequence[str | None]) -> None:
        super().__init__(width)
        self._entries = entries
        self._columns: list[str] = []  # each lane's; or only the first, if the others follow it

    def move_to(self, first: Symbol, is_in_order: bool) -> None:
        """Takes the pack that starts at this place. Of sorted contracts, the last fills the last pack."""
        self._columns = [first.handle]
        if not is_in_order:
            last = "i64", self.named(f"sub i64 {_STOP}, 1")
            places = [self.call("llvm.smin.i64", "i64", ("i64", (first + k).handle), last) for k in range(self.width)]
            self._columns = [self.named(f"load i64, ptr {self.address(_ORDER, place, 'i64')}") for place in places]

    def span(self, start: Symbol, stop: Symbol) -> Iterator[Symbol]:
        self.is_in_span = True
        yield from super().span(start, stop)
        self.is_in_span = False

    def read(self, memory: Memory, row: Symbol, shift: Symbol | None) -> Handle:
        addresses = self._addresses(memory, row, shift)
        if isinstance(memory, int):
            return self.gathered(addresses, str(self._entries[memory]))
        return self.read_pack(addresses[0]) if len(addresses) == 1 else self.gathered(addresses)

    def write(self, memory: Memory, row: Symbol, shift: Symbol | None, value: Symbol) -> None:
        addresses = self._addresses(memory, row, shift)
        if len(addresses) == 1:
            self.write_pack(addresses[0], value.handle)
        else:
            self.scatter(addresses, value.handle)

    def _addresses(self, memory: Memory, row: Symbol, shift: Symbol | None) -> list[str]:
        """One for each lane, or only one if the lanes lie together or share an entry of a table."""
        if isinstance(memory, int):
            entry = str(self._entries[memory])
            start = self.address(_argument(memory), row.handle, entry)
            return [start] if shift is None else [self.address(start, k, entry) for k in self.offsets(shift.handle)]
        if memory == SHEET:
            start = self.address(_SHEET, self.named(f"mul nsw i64 {row.handle}, {_STRIDE}"))
            return [self.address(start, column) for column in self._columns]
        start = self.address(_SCRATCH, row.handle, self.pack)
        if shift is None:
            return [start]
        rows = [self.address(start, offset, self.pack) for offset in self.offsets(shift.handle)]
        return [self.address(each, str(lane)) for lane, each in enumerate(rows)]
