"""The language of lane programs, on arrays and on packs."""

import pytest
from programs import CASES, assert_runs

from gpupricer.backends import choose_backend
from gpupricer.backends.cuda.emitter import cuda_source
from gpupricer.backends.simd import compiler
from gpupricer.lanes import any_lane, traced, variables
from gpupricer.lanes.kernel import Kernel


@pytest.mark.parametrize("in_order", [True, False])
@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize("name", CASES)
def test_programs_with_known_answers(name, backend, in_order, monkeypatch, tmp_path):
    # The cache only notices edits to the package's own programs.
    monkeypatch.setattr(compiler.numba.config, "CACHE_DIR", str(tmp_path))
    assert_runs(name, choose_backend(backend, 1, gpu_pays=False), in_order=in_order)


def _unmarked(sheet):
    if any_lane(sheet[0] > 0.0):
        sheet[1] = 1.0


@traced
def _lanes_part_ways(sheet):
    if sheet[0] > 0.0:
        sheet[1] = 1.0


@traced
def _gains_slopes(sheet):
    total = sheet[0]
    while any_lane(total < 1.0):
        total = total + variables(sheet[1])[0]


@pytest.mark.parametrize(
    ("program", "words"), [(_unmarked, "@traced"), (_lanes_part_ways, "flags cannot stand"), (_gains_slopes, "`like`")]
)
def test_a_program_that_cannot_be_written_out_says_why(program, words):
    with pytest.raises(TypeError, match=words):
        cuda_source(Kernel("wrong", program), True, ())
