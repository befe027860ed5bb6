"""Packs: one number from each of several contracts, as an LLVM vector that numba kernels can do arithmetic on.

A tridiagonal sweep is a serial chain, so the only parallelism is across contracts, and LLVM does not find it in a
plain loop over them. It does split a vector into whatever registers the processor has, so one source serves AVX-512,
AVX2 and NEON. Kernels take a tuple `lanes`, whose length is the width of their packs.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.datamodel.manager import DataModelManager
from numba.core.typing.templates import AbstractTemplate, Signature, infer_global
from numba.extending import lower_builtin, models, register_model

from gpupricer.backends.simd import pointers
from gpupricer.backends.simd.compiler import intrinsic

# For annotations: these exist only inside compiled code.
Pack: TypeAlias = Any  # a float64 in each lane
PackFlags: TypeAlias = Any  # a boolean in each lane
PackRows: TypeAlias = Any  # a sequence of packs in memory
Lanes: TypeAlias = tuple[int, ...]
Emit: TypeAlias = Callable[..., ir.Value]
Typed: TypeAlias = tuple[Signature, Emit] | None  # what an intrinsic returns: a signature and its emitter

_DOUBLE = ir.DoubleType()
_INDEX = ir.IntType(32)
_WORD = ir.IntType(64)


class _Wide(types.Type):  # type: ignore[misc]
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"{type(self).__name__}{width}")


class PackType(_Wide):
    element = _DOUBLE


class FlagsType(_Wide):
    element = ir.IntType(1)


class RowsType(_Wide):
    pass


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: DataModelManager, wide: PackType | FlagsType) -> None:
        super().__init__(manager, wide, ir.VectorType(wide.element, wide.width))


class _RowsModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: DataModelManager, rows: RowsType) -> None:
        members = [("start", types.CPointer(types.float64)), ("stride", types.intp), ("count", types.intp)]
        super().__init__(manager, rows, members)


register_model(PackType)(_VectorModel)
register_model(FlagsType)(_VectorModel)
register_model(RowsType)(_RowsModel)


def _common_pack(*operands: types.Type) -> PackType | None:
    """The pack among operands that are all packs or plain numbers."""
    packs = [operand for operand in operands if isinstance(operand, PackType)]
    return packs[0] if packs and all(isinstance(operand, PackType | types.Number) for operand in operands) else None


def _spread(context: BaseContext, builder: ir.IRBuilder, value: ir.Value, given: types.Type, width: int) -> ir.Value:
    if isinstance(given, _Wide):
        return value
    scalar = context.cast(builder, value, given, types.float64)
    first = builder.insert_element(ir.VectorType(_DOUBLE, width)(ir.Undefined), scalar, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, width)([0] * width))


def _emitter(operation: Emit) -> Emit:
    """Emits `operation(builder, *vectors)`, with plain numbers spread over the lanes."""

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        width = next(given.width for given in signature.args if isinstance(given, _Wide))
        operands = zip(values, signature.args, strict=True)
        return operation(builder, *(_spread(context, builder, value, given, width) for value, given in operands))

    return emit


def _declare(function: Callable[..., object], result: Callable[..., types.Type | None]) -> None:
    """Tells numba the type that a builtin gives for our types. This compiles far faster than an overload."""

    class Template(AbstractTemplate):  # type: ignore[misc]
        def generic(self, operands: Sequence[types.Type], keywords: object) -> Signature | None:
            returned = result(*operands) if any(isinstance(operand, _Wide) for operand in operands) else None
            return None if returned is None else returned(*map(types.unliteral, operands))

    infer_global(function)(Template)


def _define_binary(function: Callable[..., object], operation: Emit, result: type[_Wide] = PackType) -> None:
    _declare(function, lambda *operands: (pack := _common_pack(*operands)) and result(pack.width))
    for operands in ((PackType, PackType), (PackType, types.Number), (types.Number, PackType)):
        lower_builtin(function, *operands)(_emitter(operation))


def _arithmetic(instruction: str) -> Emit:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])


def _comparison(symbol: str) -> Emit:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


def call_llvm(name: str) -> Emit:
    def operation(builder: ir.IRBuilder, *vectors: ir.Value) -> ir.Value:
        kind = ir.FunctionType(vectors[0].type, [vector.type for vector in vectors])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{kind.return_type.count}f64")
        return builder.call(function, vectors)

    return operation


def _define_operators() -> None:
    for name, instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        _define_binary(getattr(operator, name), _arithmetic(instruction))
        _define_binary(getattr(operator, f"i{name}"), _arithmetic(instruction))
    _define_binary(operator.pow, call_llvm("pow"))
    for name, symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
        _define_binary(getattr(operator, name), _comparison(symbol), FlagsType)
    for function, unary in ((operator.neg, lambda builder, a: builder.fneg(a)), (abs, call_llvm("fabs"))):
        _declare(function, _common_pack)
        lower_builtin(function, PackType)(_emitter(unary))
    for name in ("and_", "or_", "xor"):
        _declare(getattr(operator, name), lambda a, b: a if a == b else None)
        lower_builtin(getattr(operator, name), FlagsType, FlagsType)(_emitter(getattr(ir.IRBuilder, name)))
    _declare(operator.invert, lambda flags: flags)
    lower_builtin(operator.invert, FlagsType)(_emitter(ir.IRBuilder.not_))


def _address(
    context: BaseContext, builder: ir.IRBuilder, rows_type: RowsType, rows: ir.Value, index: ir.Value
) -> ir.Value:
    fields = cgutils.create_struct_proxy(rows_type)(context, builder, rows)
    return pointers.advanced(builder, fields.start, _DOUBLE, builder.mul(index, fields.stride))


def _define_indexing() -> None:
    def load(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        rows = signature.args[0]
        return pointers.load(builder, _address(context, builder, rows, *values), ir.VectorType(_DOUBLE, rows.width))

    def store(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> None:
        rows = signature.args[0]
        pack = _spread(context, builder, values[2], signature.args[2], rows.width)
        pointers.store(builder, _address(context, builder, rows, *values[:2]), pack)

    def count(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return cgutils.create_struct_proxy(signature.args[0])(context, builder, values[0]).count

    _declare(operator.getitem, lambda rows, index: PackType(rows.width))
    _declare(operator.setitem, lambda rows, index, pack: types.none if isinstance(rows, RowsType) else None)
    _declare(len, lambda rows: types.intp)
    lower_builtin(operator.getitem, RowsType, types.Integer)(load)
    lower_builtin(operator.setitem, RowsType, types.Integer, types.Any)(store)
    lower_builtin(len, RowsType)(count)


_define_operators()
_define_indexing()


@intrinsic
def columns(_: object, array: types.Type, first: types.Type, lanes: types.Type) -> Typed:
    """The columns from `first` on of a C-ordered float64 matrix, as rows of packs. Indices are not checked."""
    if (array.ndim, array.layout, array.dtype) != (2, "C", types.float64):
        return None

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        matrix = context.make_array(array)(context, builder, values[0])
        rows = cgutils.create_struct_proxy(signature.return_type)(context, builder)
        rows.start = pointers.advanced(builder, matrix.data, _DOUBLE, values[1])
        rows.count, rows.stride = cgutils.unpack_tuple(builder, matrix.shape)
        return rows._getvalue()

    return RowsType(len(lanes))(array, types.intp, lanes), emit


@intrinsic
def filled(_: object, like: types.Type, number: types.Type) -> Typed:
    """A pack as wide as `like`, with `number` in every lane."""
    return PackType(like.width)(like, number), _emitter(lambda builder, _, spread: spread)


@intrinsic
def where(_: object, flags: types.Type, a: types.Type, b: types.Type) -> Typed:
    return PackType(flags.width)(flags, a, b), _emitter(ir.IRBuilder.select)


def _choice(symbol: str, a: types.Type, b: types.Type) -> Typed:
    pack = _common_pack(a, b)
    emit = _emitter(lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), a, b))
    return None if pack is None else (pack(a, b), emit)


@intrinsic
def larger(_: object, a: types.Type, b: types.Type) -> Typed:
    """One instruction, which gives `b` if either is NaN. So put second the operand whose NaN must not be lost."""
    return _choice(">", a, b)


@intrinsic
def smaller(_: object, a: types.Type, b: types.Type) -> Typed:
    return _choice("<", a, b)


@intrinsic
def any_lane(_: object, flags: types.Type) -> Typed:
    bits = ir.IntType(flags.width)
    emit = _emitter(lambda builder, flags: builder.icmp_unsigned("!=", builder.bitcast(flags, bits), bits(0)))
    return types.boolean(flags), emit


@intrinsic
def to_bits(_: object, flags: types.Type) -> Typed:
    """Flags as an integer, which is how to keep them in memory."""
    emit = _emitter(lambda builder, flags: builder.zext(builder.bitcast(flags, ir.IntType(flags.type.count)), _WORD))
    return types.int64(flags), emit


@intrinsic
def from_bits(_: object, like: types.Type, bits: types.Type) -> Typed:
    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        narrow = builder.trunc(values[1], ir.IntType(like.width))
        return builder.bitcast(narrow, context.get_value_type(signature.return_type))

    return FlagsType(like.width)(like, types.int64), emit
