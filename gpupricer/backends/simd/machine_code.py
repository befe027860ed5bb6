"""Compiles an LLVM module for this processor, keeps the result on disk, and loads it.

numba could do this too, but it would optimise each module several times over, and a first call would wait for that.
"""

import ctypes
import hashlib
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TypeAlias

import llvmlite.binding as llvm

from gpupricer.atomic import atomically
from gpupricer.backends.base import on_compiling
from gpupricer.backends.simd.compiler import cache_folder, warn_of_cache
from gpupricer.backends.simd.emitter import ENTRY
from gpupricer.backends.simd.layout import processor
from gpupricer.errors import ChainError

# It takes its arguments packed into 64 bits each, and releases the GIL while it runs.
Compiled: TypeAlias = Callable[[bytes], int]
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_char_p)
_DIGEST_BYTES = hashlib.sha256().digest_size
# As in numba, for LLVM's loader has its own needs on each kind of processor.
_RELOCATION = "static" if llvm.get_process_triple().startswith("x86") else "default"
_engines: list[llvm.ExecutionEngine] = []  # each owns the memory of a function
_lock = threading.Lock()


def compiled(name: str, write_module: Callable[[], str]) -> Compiled:
    """The name must stand for all that the module's text depends on, for that is only written if it is needed."""
    file = _file_for(name)
    with _lock:  # threads that want the same function then compile it once
        if (code := _read(file)) is None:
            for listener in on_compiling:
                listener()
            code = _object_code(write_module())
            _write(file, code)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _engines.append(engine)
        return _SIGNATURE(engine.get_function_address(ENTRY))


def _object_code(text: str) -> bytes:
    """The text is plain arithmetic and loops, so these few passes gain as much as LLVM's whole pipeline would."""
    machine, module = _target_machine(), llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_aggressive_dce_pass()
    passes.add_simplify_cfg_pass()
    passes.add_loop_rotate_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    return bytes(machine.emit_object(module))


def _target_machine() -> llvm.TargetMachine:
    """A new one each time, for an engine takes over the one that it is given."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(*processor(), opt=2, reloc=_RELOCATION, codemodel="jitdefault", jit=True)


def _file_for(name: str) -> Path | None:
    return (folder := cache_folder()) and folder / f"{name}-{_target_key()}.code"


@cache
def _target_key() -> str:
    target = llvm.get_process_triple(), processor(), llvm.llvm_version_info
    return hashlib.sha256(repr(target).encode()).hexdigest()[:8]


def _read(file: Path | None) -> bytes | None:
    """Damaged machine code would crash the process, so each file starts with a digest of the rest."""
    if file is None:
        return None
    try:
        stored = file.read_bytes()
    except FileNotFoundError:
        return None
    except OSError:
        stored = b""
    digest, code = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
    if hashlib.sha256(code).digest() == digest:
        return code
    warn_of_cache(file.parent)
    return None


def _write(file: Path | None, code: bytes) -> None:
    if file is None:
        return
    try:
        with atomically(file, tidies=False) as draft:  # another process may be writing its own draft
            draft.write_bytes(hashlib.sha256(code).digest() + code)
    except ChainError:
        warn_of_cache(file.parent)
