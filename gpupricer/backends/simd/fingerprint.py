"""A digest of the code that a kernel is made of, as this process has it in memory.

The files on disk will not do, because they may have changed since they were imported. So the digest takes in every
module of ours that can be reached from the kernel: the bytecode of its functions, its classes, and its constants.
"""

import hashlib
import marshal
import sys
from collections.abc import Callable
from dataclasses import is_dataclass
from enum import Enum
from functools import partial
from operator import attrgetter
from types import CodeType, FunctionType, ModuleType, NoneType

import numpy as np

from gpupricer.lanes.state import captured_by

# Later versions of the format record which objects happen to be shared, and that differs between processes.
_MARSHAL_VERSION = 2
_PLAIN = {str, bytes, int, float, bool, NoneType}  # marshal writes these as they are
_INTERFACE_OF = attrgetter("co_name", "co_names", "co_varnames", "co_freevars", "co_argcount", "co_kwonlyargcount")
# The attributes in which a decorator keeps the function that it was given.
_WRAPPED = ("__wrapped__", "__func__", "fget", "_defn")


def key_of(program: Callable[..., object], *others: object) -> str:
    """For the compiled form of a program, which also depends on these other things."""
    while isinstance(program, partial):
        program, others = program.func, (*others, program)
    return _fingerprint(program, *others, packages={"gpupricer", program.__module__.partition(".")[0]})


def _fingerprint(*roots: object, packages: set[str]) -> str:
    """Of the roots, and of all that they refer to within these top-level packages."""
    pieces: list[object] = []
    seen: dict[int, tuple[int, object]] = {}  # keeping an object keeps its id
    waiting = list(roots)
    while waiting:
        value = waiting.pop()
        if type(value) in _PLAIN:
            pieces.append(value)
        elif id(value) in seen:
            pieces.append([seen[id(value)][0]])
        else:
            if not isinstance(value, tuple):  # whether two equal tuples are one object depends on the .pyc files
                seen[id(value)] = len(seen), value
            parts = _parts_of(value, packages)
            pieces.append((type(value).__name__, len(parts)))
            waiting += parts
    return hashlib.sha256(marshal.dumps(pieces, _MARSHAL_VERSION)).hexdigest()[:16]


def _parts_of(value: object, packages: set[str]) -> list[object]:
    if isinstance(value, FunctionType):
        module = value.__globals__.get("__name__", "")
        if module.partition(".")[0] not in packages:
            return [value.__qualname__, getattr(value, "__wrapped__", None)]
        captured = [each for pair in captured_by(value) for each in pair]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, sys.modules.get(module), *captured]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_exceptiontable, repr(_INTERFACE_OF(value)), *value.co_consts]
    if isinstance(value, ModuleType):
        return _members_of(value) if value.__name__.partition(".")[0] in packages else [value.__name__]
    if isinstance(value, type):
        if value.__module__.partition(".")[0] not in packages:
            return [value.__qualname__]
        return [*value.__bases__, sys.modules.get(value.__module__), *_members_of(value)]
    if isinstance(value, tuple | list):
        return [type(value), *value]
    if isinstance(value, dict):
        return [*value.keys(), *value.values()]
    if isinstance(value, set | frozenset):
        return list[object](sorted(value, key=repr))
    if isinstance(value, np.ndarray):
        return [value.dtype.str, value.shape, value.tobytes()]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, Enum):
        return [value.value, *_members_of(value)]
    if is_dataclass(value):
        return [type(value), *(getattr(value, name) for name in value.__dataclass_fields__)]
    if wrapped := [getattr(value, name) for name in _WRAPPED if hasattr(value, name)]:
        return wrapped
    # Another library's object. Its description ends at its address, for only its state may follow that.
    return [repr(value).partition(" at 0x")[0]]


def _members_of(owner: object) -> list[object]:
    """Without what Python adds as time goes by, such as a package's submodules and the records of warnings."""
    members: list[object] = []
    for name, member in list(vars(owner).items()):
        if name[0] == name[-1] == "_" and not isinstance(member, FunctionType):
            continue
        if isinstance(member, ModuleType) and member.__name__ == f"{getattr(owner, '__name__', '')}.{name}":
            continue
        members += name, member
    return members
