"""Access to memory that names its types, so that it works with llvmlite's typed pointers and with its opaque ones."""

from llvmlite import ir

_ALIGNMENT = 8  # a pack lies wherever a float64 may


def advanced(builder: ir.IRBuilder, pointer: ir.Value, element: ir.Type, count: ir.Value) -> ir.Value:
    return builder.gep(pointer, [count], source_etype=element)


def load(builder: ir.IRBuilder, pointer: ir.Value, kind: ir.Type) -> ir.Value:
    alignment = _ALIGNMENT if isinstance(kind, ir.VectorType) else None
    return builder.load(_pointing_to(builder, pointer, kind), align=alignment, typ=kind)


def store(builder: ir.IRBuilder, pointer: ir.Value, value: ir.Value) -> None:
    builder.store(value, _pointing_to(builder, pointer, value.type), align=_ALIGNMENT)


def _pointing_to(builder: ir.IRBuilder, pointer: ir.Value, kind: ir.Type) -> ir.Value:
    is_typed = hasattr(pointer.type, "pointee")
    return builder.bitcast(pointer, ir.PointerType(kind)) if is_typed else pointer
