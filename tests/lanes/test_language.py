"""The language of lane programs, on arrays and on packs."""

import subprocess
import sys

import pytest
from processes import copy_package
from programs import CASES, assert_runs
from random_programs import assert_agrees_with_numpy

from gpupricer.backends import choose_backend


@pytest.mark.parametrize("in_order", [True, False])
@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize("name", CASES)
def test_programs_with_known_answers(name, backend, in_order):
    assert_runs(name, choose_backend(backend, 1, gpu_pays=False), in_order=in_order)


@pytest.mark.parametrize("seed", range(10))
def test_random_programs_agree_with_numpy(seed, tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))  # a file in a new folder always has a new key
    assert_agrees_with_numpy(seed, choose_backend("numba", 1, gpu_pays=False), tmp_path)


# Strict mypy fails on an ignore that is not needed, so each of these mistakes has to be caught.
MISTAKES = """
from gpupricer.lanes import Flags, Index, Real, Rows, any_lane, exp, highest, where

def program(rows: Rows, x: Real, flags: Flags, n: Index) -> Real:
    where(x, flags, 0.0)  # type: ignore[call-overload]
    exp(flags)  # type: ignore[arg-type]
    any_lane(x)  # type: ignore[arg-type]
    rows[x]  # type: ignore[index]
    rows[n] = flags  # type: ignore[assignment]
    ~x  # type: ignore[operator]
    flags + flags  # type: ignore[operator]
    range(x)  # type: ignore[call-overload]
    return where(flags & (2.0 * x > rows[highest(x) + n]), 1.0 - x, 0.0)
"""


def test_mypy_tells_the_forms_apart(tmp_path):
    (tmp_path / "mistakes.py").write_text(MISTAKES)
    (copy_package(tmp_path) / "__init__.py").write_text("")
    command = [sys.executable, "-m", "mypy", "--strict", "--follow-imports=silent", "mistakes.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
