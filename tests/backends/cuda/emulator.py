"""Builds CUDA source against emulator.h with g++, and launches it with the checks that CuPy leaves out."""

import atexit
import ctypes
import os
import re
import shutil
import subprocess
import tempfile
import threading
from functools import cache
from pathlib import Path

import numpy as np

SANITIZE = "libasan" in os.environ.get("LD_PRELOAD", "")
DTYPES = {"int": np.int32, "double": np.float64, "bool": np.bool_, "long long": np.int64, "signed char": np.int8}
_one_launch_at_a_time = threading.Lock()


@cache
def _folder():
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    return Path(folder)


def _gpp(*arguments, source):
    # Preloading the sanitizer is for the kernels, not for the compiler.
    environment = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
    command = ["g++", "-std=c++17", "-x", "c++", "-", *map(str, arguments)]
    run = subprocess.run(command, input=source, capture_output=True, text=True, env=environment)
    assert run.returncode == 0, run.stderr
    return run.stdout


@cache
def build(source, name, fuses):
    """The entry point, and the C type of each of the kernel's parameters."""
    source = source.replace("extern __shared__ double scratch[];", "#define scratch emulator::shared.data()")
    declared = re.search(rf"\b{name}\(([^)]*)\)\s*{{", _gpp("-E", "-P", source=source))[1]
    types = [re.sub(r"const|__restrict__|\w+\s*$", "", parameter).strip() for parameter in declared.split(",")]
    arguments = ", ".join(f"*static_cast<{kind}*>(arguments[{place}])" for place, kind in enumerate(types))
    entry = f"""extern "C" int launch(int blocks, int threads, int shared_bytes, int reversed, void** arguments) {{
        return emulator::launch(blocks, threads, shared_bytes, reversed, [=] {{ {name}({arguments}); }});
    }}"""
    library = _folder() / f"{abs(hash((source, fuses)))}.so"
    flags = ["-O1", "-shared", "-fPIC", "-fno-gnu-unique", *(["-fsanitize=address"] if SANITIZE else [])]
    flags += ["-march=native", "-ffp-contract=fast", "-fexpensive-optimizations"] * fuses
    _gpp(*flags, "-include", Path(__file__).with_name("emulator.h"), "-o", library, source=source + entry)
    return ctypes.CDLL(str(library)).launch, types


def launch(source, name, blocks, threads, arguments, *, shared_bytes, reverse, fuses):
    """`arguments` are numpy scalars, and numpy arrays for pointers."""
    entry, types = build(source, name, fuses)
    assert blocks > 0
    assert 0 < threads <= 1024
    if len(arguments) != len(types):
        raise TypeError(f"{name} takes {len(types)} arguments, not {len(arguments)}")
    cells = []
    for place, (argument, kind) in enumerate(zip(arguments, types, strict=True)):
        is_pointer = kind.endswith("*")
        wanted = np.ndarray if is_pointer else np.generic
        if not isinstance(argument, wanted) or argument.dtype != DTYPES[kind.rstrip("*")]:
            raise TypeError(f"argument {place} of {name} is a {kind}, not {argument!r}")
        if not argument.flags.c_contiguous:
            raise TypeError(f"argument {place} of {name} is not contiguous")
        cells.append(np.array(argument.ctypes.data if is_pointer else argument))
    pointers = (ctypes.c_void_p * len(cells))(*(cell.ctypes.data for cell in cells))
    with _one_launch_at_a_time:
        if entry(blocks, threads, shared_bytes, reverse, pointers):
            raise RuntimeError("the lanes of a warp diverged at a warp-wide operation")
