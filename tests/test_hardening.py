"""Limits, interrupts, threads, forks, and installs that are read-only or on older processors."""

import gzip
import os
import platform
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from batches import mixed_batch

import gpupricer as gp

PUT = {"kind": "put", "spot": 10, "strike": 10, "expiry": 0.25, "volatility": 0.4, "rate": 0.1}
VALUE = 0.692299  # Wilmott, Dewynne and Howison's American put, recomputed


def run_python(program, **environment):
    program = f"import gpupricer as gp, numpy as np, os, sys\nPUT = {PUT}\n{program}"
    run = subprocess.run(
        [sys.executable, "-c", program], env=os.environ | environment, capture_output=True, text=True, timeout=200
    )
    assert run.returncode == 0, run.stderr
    return run.stdout


def test_a_gzip_bomb_is_refused_under_a_memory_cap(tmp_path):
    (tmp_path / "bomb.csv.gz").write_bytes(gzip.compress(b"put,1,1\n" * (1 << 21)) * 600)
    program = f"""
import resource
resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
try:
    gp.read_chain({str(tmp_path / "bomb.csv.gz")!r})
except gp.ChainError as error:
    print(error)
"""
    assert "more than 1 GiB" in run_python(program)


def test_too_many_dates_are_refused():
    with pytest.raises(ValueError, match="at most 10,000"):
        gp.price(**PUT, dividends=np.broadcast_to([0.1, 0.01], (10**9, 2)))


@pytest.mark.parametrize(
    ("threads", "small", "large", "count"),
    [
        (1, "Binomial(30_000)", "Binomial(30_000)", 10**6),
        (2, "Binomial(30_000)", "Binomial(30_000)", 10**6),
        (1, "Implicit(50_000, 1)", "Implicit(50_000, 10**7)", 16),
        (2, "Implicit(50_000, 1)", "Implicit(50_000, 10**7)", 64),
    ],
)
def test_an_interrupt_stops_a_batch_that_would_take_hours(threads, small, large, count):
    program = f"""
import signal, threading
terms = PUT | dict(threads={threads})
gp.price(**terms | dict(spot=np.full(16, 10.0)), method=gp.{small})
threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    gp.price(**terms | dict(spot=np.full({count}, 10.0)), method=gp.{large})
except KeyboardInterrupt:
    print("stopped")
"""
    assert run_python(program) == "stopped\n"


def test_calls_from_many_threads():
    batches = [mixed_batch(40, seed) for seed in range(8)]
    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(lambda terms: gp.price(**terms, tolerance=1e-4).price, batches))
    assert np.array_equal(together, [gp.price(**terms, tolerance=1e-4).price for terms in batches])


def test_calls_after_a_fork():
    program = """
terms = PUT | dict(spot=np.full(256, 10.0), method="binomial", threads=2)
gp.price(**terms)
if (child := os.fork()) == 0:
    print(gp.price(**terms).price[-1], flush=True)
    os._exit(0)
os.waitpid(child, 0)
"""
    assert float(run_python(program)) == pytest.approx(VALUE, abs=1e-3)


def test_with_nowhere_to_keep_compiled_code():
    # Permissions do not stop root, so this takes away numba's places instead, as a read-only system would.
    program = """
from numba.core import caching
caching.CacheImpl._locator_classes = []
result = gp.price(**PUT, method="binomial")
print(result.backend, result.price.round(3))
"""
    assert run_python(program).split() == ["numba", "0.692"]


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the feature names are x86's")
def test_the_kernels_on_a_processor_without_avx512(tmp_path):
    program = f"""
sys.path.append({str(Path(__file__).parent)!r})
from batches import mixed_batch
for method in "auto", gp.Binomial(100), gp.Serk(40, 40):
    fast, plain = (gp.price(**mixed_batch(24), method=method, backend=name).price for name in ("numba", "numpy"))
    print(abs(fast - plain).max() / 130)
"""
    output = run_python(
        program, NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES="+avx2,+fma", NUMBA_CACHE_DIR=str(tmp_path)
    )
    assert max(map(float, output.split())) < 1e-9
