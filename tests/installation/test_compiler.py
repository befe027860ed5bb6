"""Installs that are read-only, or on older processors."""

import platform
from pathlib import Path

import pytest
from processes import run_python


def test_with_nowhere_to_keep_compiled_code():
    # Permissions do not stop root, so this takes away numba's places instead, as a read-only system would.
    program = """
from numba.core import caching
caching.CacheImpl._locator_classes = []
for method in "binomial", "auto":
    result = gp.price(**PUT, method=method)
    print(result.backend, result.price.round(3))
"""
    assert run_python(program).split() == ["numba", "0.692"] * 2


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the feature names are x86's")
def test_the_kernels_on_a_processor_without_avx512(tmp_path):
    program = f"""
sys.path.append({str(Path(__file__).parents[1] / "support")!r})
from batches import mixed_batch
for method in "auto", gp.Binomial(100), gp.Serk(40, 40):
    fast, plain = (gp.price(**mixed_batch(24), method=method, backend=name).price for name in ("numba", "numpy"))
    print(abs(fast - plain).max() / 130)
"""
    output = run_python(
        program, NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES="+avx2,+fma", NUMBA_CACHE_DIR=str(tmp_path)
    )
    assert max(map(float, output.split())) < 1e-9


@pytest.mark.parametrize(
    ("damage", "method"),
    [("*.nbi", "binomial"), ("*.nbc", "binomial"), ("*.code", "auto"), ("full", "binomial"), ("full", "auto")],
)
def test_a_damaged_or_full_cache_costs_one_warning(tmp_path, damage, method):
    price = f"print(gp.price(**PUT, exercise='european', method={method!r}, backend='numba').price.round(3))"
    program = f"import warnings\nwarnings.showwarning = lambda message, *_: print(message)\n{price}"
    if damage == "full":  # a limit on a file's size makes each write fail, as a full disk does
        program = f"import resource\nresource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n{program}"
    else:
        run_python(price, NUMBA_CACHE_DIR=str(tmp_path))
        for file in tmp_path.rglob(damage):
            file.write_bytes(file.read_bytes()[:20])
    warning, found = run_python(program, NUMBA_CACHE_DIR=str(tmp_path), PYTHONDONTWRITEBYTECODE="1").splitlines()
    assert str(tmp_path) in warning
    assert found == "0.669"  # by Black and Scholes's formula
