"""The language of lane programs, on arrays and on packs."""

import pytest
from programs import CASES, assert_runs
from random_programs import assert_agrees_with_numpy

from gpupricer.backends import choose_backend


@pytest.mark.parametrize("in_order", [True, False])
@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize("name", CASES)
def test_programs_with_known_answers(name, backend, in_order):
    assert_runs(name, choose_backend(backend, 1), in_order=in_order)


@pytest.mark.parametrize("seed", range(10))
def test_random_programs_agree_with_numpy(seed, tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))  # a file in a new folder always has a new key
    assert_agrees_with_numpy(seed, choose_backend("numba", 1), tmp_path)
