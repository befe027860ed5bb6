"""Writes a lane program out as the text of an LLVM module, with a vector for each real.

What the lanes stand for, and so where they find their numbers, is left to contract_lanes.py and span_lanes.py.
"""

import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count

from gpupricer.backends.simd.functions import FUNCTIONS
from gpupricer.lanes.symbols import COMPARISONS, Emitter, Form, Handle, Symbol, as_symbol

ENTRY = "run"  # the function's name. It takes the address of its arguments, which are 64 bits each.
_ARITHMETIC = {"+": "add", "-": "sub", "*": "mul", "/": "div"}
_COMPARISONS = dict(zip(COMPARISONS, ("lt", "le", "gt", "ge", "eq", "ne"), strict=True))
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor"}
_PURE = "nounwind willreturn memory(none)"


class LlvmEmitter(Emitter):
    """A handle is a value's name or a constant's text."""

    def __init__(self, width: int) -> None:
        self.width, self.pack, self._flags = width, f"<{width} x double>", f"<{width} x i1>"
        self._types = {Form.REAL: self.pack, Form.FLAGS: self._flags, Form.INDEX: "i64", Form.TRUTH: "i1"}
        self._numbers = count()
        self._opening: list[str] = []  # LLVM keeps a variable in a register only if it is declared at the start
        self.lines: list[str] = []
        self._functions: dict[str, str] = {}  # declarations and definitions, by name
        self.is_in_span = False

    def module(self, parameters: Sequence[str], returned: int = 0) -> str:
        """Around what has been emitted. Each parameter is "ptr" or "i64", and is known there as `parameter(place)`."""
        places = range(len(parameters))
        typed = [f"{kind} {'noalias ' * (kind == 'ptr')}{parameter(k)}" for k, kind in enumerate(parameters)]
        return "\n".join(
            [
                f"define internal i64 @program({', '.join(typed)}) noinline nounwind {{",
                *self._opening,
                *self.lines,
                f"ret i64 {returned}\n}}",
                f"define i64 @{ENTRY}(ptr %arguments) nounwind {{",
                *(f"%at{k} = getelementptr i64, ptr %arguments, i64 {k}" for k in places),
                *(f"{parameter(k)} = load {parameters[k]}, ptr %at{k}, align 1" for k in places),
                f"%returned = call i64 @program({', '.join(typed)})",
                "ret i64 %returned\n}",
                *self._functions.values(),
            ]
        )

    def constant(self, value: float, form: Form) -> Handle:
        if form == Form.REAL:
            return f"splat (double 0x{struct.pack('>d', value).hex()})"
        return f"splat (i1 {int(value)})" if form == Form.FLAGS else str(int(value))

    def operate(self, operation: str, form: Form, *operands: Symbol) -> Handle:
        values = [operand.handle for operand in operands]
        kind, is_real = self._types[operands[0].form], operands[0].form == Form.REAL
        typed = f"{kind} {', '.join(values)}"
        if operation in _ARITHMETIC:
            name = _ARITHMETIC[operation]
            return self.named(f"f{name} contract {typed}" if is_real else f"{name} nsw {typed}")
        if operation in _COMPARISONS:
            # A NaN is unequal to everything, and fails every other comparison.
            for_reals, for_others = ("u" if operation == "!=" else "o"), "s" * (operation not in ("==", "!="))
            return self.named(
                f"{f'fcmp {for_reals}' if is_real else f'icmp {for_others}'}{_COMPARISONS[operation]} {typed}"
            )
        if operation in FUNCTIONS:
            return self._function(operation, operands[0])
        if operation in _INTRINSICS:
            return self.call(f"llvm.{_INTRINSICS[operation]}.v{self.width}f64", self.pack, (self.pack, values[0]))
        match operation:
            case "&" | "|":
                return self.named(f"{'and' if operation == '&' else 'or'} {typed}")
            case "not":
                return self.named(f"xor {typed}, {self.constant(True, form)}")
            case "negative":
                return self.named(f"fneg {typed}" if is_real else f"sub i64 0, {values[0]}")
            case "where":
                return self.named(f"select {', '.join(f'{self._types[each.form]} {each.handle}' for each in operands)}")
            case "convert" if form == Form.REAL:
                return self.spread("double", self.named(f"sitofp {typed} to double"))
            case "convert":
                return self.spread("i1", values[0])
            case "any":
                return self.call(f"llvm.vector.reduce.or.v{self.width}i1", "i1", (kind, values[0]))
            case "seldom":
                return self.call("llvm.expect.i1", "i1", (kind, values[0]), (kind, "0"))
            case "highest":
                whole = self.vector("i32"), self._whole(values[0])
                return self.named(
                    f"sext i32 {self.call(f'llvm.vector.reduce.smax.v{self.width}i32', 'i32', whole)} to i64"
                )
            case _:
                assert operation == "shift bits", operation
                return self._shift_bits(values[0], int(values[1]), int(values[2]))

    def variable(self, form: Form) -> Handle:
        name = f"%v{next(self._numbers)}"
        self._opening.append(f"{name} = alloca {self._types[form]}")
        return name

    def load(self, variable: Handle, form: Form) -> Handle:
        return self.named(f"load {self._types[form]}, ptr {variable}")

    def store(self, variable: Handle, value: Symbol) -> None:
        self.lines.append(f"store {self._types[value.form]} {value.handle}, ptr {variable}")

    @contextmanager
    def loop(self, condition: Callable[[], Symbol]) -> Iterator[None]:
        head = f"head{next(self._numbers)}"
        self.lines.append(f"br label %{head}\n{head}:")
        with self._block(condition(), then=head):
            yield

    @contextmanager
    def branch(self, condition: Symbol) -> Iterator[None]:
        with self._block(condition):
            yield

    @contextmanager
    def _block(self, condition: Symbol, then: str = "") -> Iterator[None]:
        body, after = (f"{name}{next(self._numbers)}" for name in ("body", "after"))
        self.lines.append(f"br i1 {condition.handle}, label %{body}, label %{after}\n{body}:")
        yield
        self.lines.append(f"br label %{then or after}\n{after}:")

    def return_early(self, returned: str) -> None:
        self.lines.append(f"ret i64 {returned}\nunreached{next(self._numbers)}:")

    def named(self, instruction: str) -> str:
        name = f"%t{next(self._numbers)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def call(self, function: str, returned: str, *operands: tuple[str, str]) -> str:
        """Each operand is its type and its value."""
        self._functions.setdefault(function, f"declare {returned} @{function}({', '.join(k for k, _ in operands)})")
        instruction = f"call {returned} @{function}({', '.join(map(' '.join, operands))})"
        if returned != "void":
            return self.named(instruction)
        self.lines.append(instruction)
        return ""

    def vector(self, kind: str) -> str:
        return f"<{self.width} x {kind}>"

    def spread(self, kind: str, scalar: str) -> str:
        """The same in every lane."""
        first = self.named(f"insertelement {self.vector(kind)} poison, {kind} {scalar}, i32 0")
        return self.shuffled(kind, first, [0] * self.width)

    def shuffled(self, kind: str, vector: str, lanes: Sequence[int]) -> str:
        order = f"{self.vector('i32')} <{', '.join(f'i32 {lane}' for lane in lanes)}>"
        return self.named(f"shufflevector {self.vector(kind)} {vector}, {self.vector(kind)} poison, {order}")

    def address(self, start: str, offset: str, entry: str = "double") -> str:
        return self.named(f"getelementptr {entry}, ptr {start}, i64 {offset}")

    def offsets(self, shift: str) -> list[str]:
        """Each lane's number, as an i64."""
        whole = self._whole(shift)
        lanes = (self.named(f"extractelement {self.vector('i32')} {whole}, i32 {lane}") for lane in range(self.width))
        return [self.named(f"sext i32 {each} to i64") for each in lanes]

    def gathered(self, addresses: Sequence[str], entry: str = "double") -> str:
        """From an address for each lane, or one for them all. On most processors this beats their own gather."""
        numbers = [self.named(f"load {entry}, ptr {address}") for address in addresses]
        numbers = [each if entry == "double" else self.named(f"sitofp {entry} {each} to double") for each in numbers]
        if len(numbers) == 1:
            return self.spread("double", numbers[0])
        pack = "poison"
        for lane, number in enumerate(numbers):
            pack = self.named(f"insertelement {self.pack} {pack}, double {number}, i32 {lane}")
        return pack

    def scatter(self, addresses: Sequence[str], pack: str) -> None:
        for lane, address in enumerate(addresses):
            number = self.named(f"extractelement {self.pack} {pack}, i32 {lane}")
            self.lines.append(f"store double {number}, ptr {address}")

    def read_pack(self, address: str) -> str:
        return self.named(f"load {self.pack}, ptr {address}, align 8")  # a pack lies wherever a float64 may

    def write_pack(self, address: str, pack: str) -> None:
        self.lines.append(f"store {self.pack} {pack}, ptr {address}, align 8")

    def _whole(self, pack: str) -> str:
        return self.named(f"fptosi {self.pack} {pack} to {self.vector('i32')}")

    def _shift_bits(self, pack: str, offset: int, places: int) -> str:
        words = self.vector("i64")
        bits = self.named(f"bitcast {self.pack} {pack} to {words}")
        bits = self.named(f"add {words} {bits}, splat (i64 {offset})")
        bits = self.named(f"{'shl' if places >= 0 else 'lshr'} {words} {bits}, splat (i64 {abs(places)})")
        return self.named(f"bitcast {words} {bits} to {self.pack}")

    def _function(self, operation: str, operand: Symbol) -> str:
        """exp or log. Only a span gets its own copy, or those would take most of the time to compile a program."""
        if self.is_in_span:
            return str(as_symbol(FUNCTIONS[operation](operand), Form.REAL).handle)
        name = operation.replace(" ", "_") + "_of_pack"
        if name not in self._functions:
            outer, self.lines = self.lines, [f"define internal {self.pack} @{name}({self.pack} %x) noinline {_PURE} {{"]
            found = as_symbol(FUNCTIONS[operation](Symbol("%x", Form.REAL)), Form.REAL)
            self._functions[name] = "\n".join([*self.lines, f"ret {self.pack} {found.handle}\n}}"])
            self.lines = outer
        return self.call(name, self.pack, (self.pack, operand.handle))


def parameter(place: int) -> str:
    return f"%argument{place}"
