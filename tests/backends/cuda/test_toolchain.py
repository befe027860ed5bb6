"""The real compiler, the real CuPy and AddressSanitizer. None of them needs a device."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path
from types import ModuleType, SimpleNamespace

import pytest
import standin
from kernel_report import ARCHITECTURES, DEFAULT_KERNELS, LANE_KERNELS, compile_kernel, written, written_for_groups


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("name", DEFAULT_KERNELS)
def test_kernels_compile_without_spills(name, architecture):
    spilled_bytes = compile_kernel(DEFAULT_KERNELS[name], architecture).spilled_bytes
    assert spilled_bytes == 0


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("kernel", LANE_KERNELS, ids=lambda kernel: kernel.name)
def test_lane_programs_compile_with_few_spills(kernel, architecture):
    # A search, a lattice, second derivatives, or a price with its Greeks keep more than there are registers.
    is_large = any(word in kernel.name for word in ("search", "lattice", "boundary_higher_order", "points"))
    # A lattice with slopes in a varying market also keeps its period's flows, and theirs.
    most = 2048 if re.fullmatch("lattice_(search|greeks|higher_order)_varying", kernel.name) else 1024 * is_large
    assert compile_kernel(written(kernel), architecture).spilled_bytes <= most


@pytest.mark.parametrize("kernel", [each for each in LANE_KERNELS if each.rooms], ids=lambda kernel: kernel.name)
def test_lattices_compile_for_groups(kernel):
    assert compile_kernel(written_for_groups(kernel), "sm_80").spilled_bytes <= 2048


def test_kernels_are_clean_under_address_sanitizer():
    library = subprocess.check_output(["g++", "-print-file-name=libasan.so"], text=True).strip()
    settings = {"LD_PRELOAD": library, "ASAN_OPTIONS": "detect_leaks=0", "NUMBA_DISABLE_JIT": "1"}
    tests = [
        Path(__file__).parent,
        "-k",
        "(fused_kernels or outgrow or (every_output and (edges or vanilla))) and forward-",
    ]
    run = subprocess.run(
        [sys.executable, "-m", "pytest", *tests], env=os.environ | settings, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout + run.stderr
    assert re.search(r"\d\d passed", run.stdout)


def parameters_of(function):
    """Compiled functions only have their signature in their docstring."""
    try:
        return [name for name in inspect.signature(function).parameters if name != "self"]
    except ValueError:
        listed = re.match(r"[\w.]+\((.*?)\)(?: ->|\n|$)", function.__doc__)[1]
        return re.findall(r"(\w+)(?:=[^,]*)?(?:,|$)", listed.removeprefix("self,"))


def test_everything_that_the_stand_in_offers_is_in_cupy():
    import cupy

    def compare(offered, real):
        for name in dir(offered):
            if not name.startswith("_"):
                assert hasattr(real, name), name
                if isinstance(part := getattr(offered, name), ModuleType | SimpleNamespace | standin.Cusparse):
                    compare(part, getattr(real, name))

    fake = standin.Machine().cupy
    compare(fake, cupy)
    compare(standin.ndarray, cupy.ndarray)
    compare(fake.cuda.Device, cupy.cuda.Device)
    compare(fake.get_default_memory_pool(), cupy.cuda.MemoryPool)
    compare(fake.cuda.get_current_stream(), cupy.cuda.Stream.null)
    for name in (name for name in dir(standin.Cusparse) if not name.startswith("_")):
        assert parameters_of(getattr(fake.cuda.cusparse, name)) == parameters_of(getattr(cupy.cuda.cusparse, name))
    for ours, real in [(fake.asarray, cupy.asarray), (fake.empty, cupy.empty), (fake.RawKernel, cupy.RawKernel)]:
        assert parameters_of(ours) == parameters_of(real)[: len(parameters_of(ours))]
    assert parameters_of(fake.RawKernel.__call__)[:3] == parameters_of(cupy.RawKernel.__call__)[:3]
    assert hasattr(cupy.RawKernel, "max_dynamic_shared_size_bytes")
    assert all(hasattr(cupy.cuda.runtime, f"cudaDevAttr{name}") for name in fake.cuda.Device().attributes)
