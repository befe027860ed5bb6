"""What runs where, how data moves, and what happens when the GPU fails."""

import re
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from batches import mixed_batch, mixes_styles

import gpupricer as gp
from gpupricer.backends.cuda import device
from gpupricer.cli.commands.bench import bench
from gpupricer.cli.commands.doctor import doctor
from gpupricer.reports.machine import describe_device

TREE, GRID = gp.Binomial(5, "forward"), gp.Implicit(10, 5)
PUTS = {"kind": "put", "spot": 100, "strike": np.linspace(80, 120, 6), "expiry": 1, "volatility": 0.3, "rate": 0.05}
MANY = PUTS | {"strike": np.linspace(80, 120, 1100), "method": TREE}


def on_cpu(terms):
    return pytest.approx(gp.price(**terms, backend="numpy").price, abs=1e-9)


@pytest.mark.parametrize(
    ("method", "launches", "uses_gtsv"),
    [
        (gp.CrankNicolson(70, 9), 1, False),
        (gp.CrankNicolson(63, 6, solver="penalty"), 1, False),
        (gp.CrankNicolson(70, 9, solver="projection"), 0, True),
        (gp.CrankNicolson(1100, 2), 0, True),
        (gp.CrankNicolson(1100, 2, solver="brennan-schwartz"), 0, False),
    ],
    ids=repr,
)
def test_the_path_follows_the_solver_and_the_size(machine, method, launches, uses_gtsv):
    gp.price(**PUTS, dividends=[(0.5, 1)], method=method, backend="cupy")
    assert (machine.count("launch theta"), machine.count("gtsv") > 0) == (launches, uses_gtsv)


@pytest.mark.parametrize("solver", [None, "projection"])
def test_transfers_do_not_grow_with_the_steps(machine, solver):
    uploads = []
    for steps in (4, 12):
        machine.log.clear()
        gp.price(**PUTS, dividends=[(0.5, 1)], method=gp.Implicit(10, steps, solver=solver), backend="cupy")
        assert (machine.count("download"), machine.count("wait")) == (1, 0)
        uploads.append(machine.count("upload"))
    assert uploads[0] == uploads[1]


def test_chunks_follow_free_memory(machine):
    machine.free_bytes = 12_000
    assert gp.price(**PUTS, method=GRID, backend="cupy").price == on_cpu(PUTS | {"method": GRID})
    assert machine.count("launch theta") == 3


def test_running_out_of_memory_halves_the_chunk(machine):
    machine.largest_array = 11 * 8 * 4
    assert gp.price(**PUTS, method=GRID, backend="cupy").price == on_cpu(PUTS | {"method": GRID})
    assert machine.count("launch theta") == 2


@mixes_styles
def test_threads_keep_to_their_own_device_and_stream(machine):
    def work(index):
        machine.current.device, machine.current.stream = index % 2, 100 + index
        terms = mixed_batch(5, index) | {"method": gp.Implicit(10, 5, solver="projection" if index < 3 else None)}
        return gp.price(**terms, backend="cupy").price == on_cpu(terms)

    with ThreadPoolExecutor(6) as pool:
        assert all(pool.map(work, range(6)))
    assert {entry[1:3] for entry in machine.log} == {(index % 2, 100 + index) for index in range(6)}


def test_auto_takes_the_gpu_only_where_it_pays(machine):
    assert gp.price(**PUTS, method=TREE).backend == "numba"
    assert gp.price(**MANY | {"method": gp.Implicit(10, 5, solver="projection")}).backend == "numba"
    assert machine.count("download") == 0
    assert gp.price(**MANY).backend == "cupy"


@pytest.mark.parametrize("lacking", ["cupy", "device", "driver"])
def test_without_a_gpu_auto_is_silent_and_cupy_says_what_to_do(machine, monkeypatch, lacking):
    machine.devices = 0
    if lacking == "cupy":
        monkeypatch.setitem(sys.modules, "cupy", None)
    if lacking == "driver":
        machine.cupy.cuda.runtime.getDeviceCount = lambda: fail(RuntimeError("cudaErrorInsufficientDriver"))
    assert gp.price(**MANY).backend == "numba"
    with pytest.raises(RuntimeError, match=r"backend 'cupy' cannot run: CuPy .*cuda12"):
        gp.price(**PUTS, backend="cupy")


def fail(error):
    raise error


FAULTS = {
    "does not compile": ("edit_source", lambda source: fail(Exception("does not compile"))),
    "launch failed": ("before_launch", lambda: fail(RuntimeError("launch failed"))),
    "differ from the CPU": ("edit_source", lambda source: source.replace("up_weight * up", "up_weight * up * 1.001")),
    "out of memory": ("largest_array", 8),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_failing_gpu_warns_once_and_loses_no_contract(machine, fault):
    setattr(machine, *FAULTS[fault])
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = [gp.price(**MANY) for _ in range(2)]
    assert [fault in str(warning.message) for warning in caught] == [True]
    assert all(result.backend == "numba" and result.price == on_cpu(MANY) for result in results)
    with pytest.raises(RuntimeError, match=f"{fault}.*cuda12"):
        gp.price(**PUTS, method=TREE, backend="cupy")


@pytest.mark.parametrize(
    "terms",
    [MANY, MANY | {"method": "auto", "dividends": [(0.5, 1)], "greeks": True, "threads": 1}],
    ids=["tree", "auto"],
)
@pytest.mark.usefixtures("started")
def test_the_cpu_takes_over_whichever_operation_fails(machine, terms):
    expected = gp.price(**terms)
    assert expected.backend == "cupy"
    assert "memGetInfo" in machine.attempted
    for operation in sorted(machine.attempted):
        device._records.clear()
        machine.failing = {operation}
        with pytest.warns(RuntimeWarning, match=f"Unavailable in {operation}"):
            found = gp.price(**terms)
        assert found.price == pytest.approx(expected.price, abs=1e-7), operation


def test_doctor_tells_a_full_volta_what_it_needs(machine):
    machine.cupy.cuda.Device.compute_capability, machine.failing = "70", {"memGetInfo"}
    assert re.fullmatch(r"Stand-in, sm_70, full, .*; CUDA 13 cannot .*cuda12.*", describe_device())


def test_a_failure_in_mid_batch_keeps_what_was_done(machine):
    machine.free_bytes = 1 << 20
    machine.before_launch = lambda: machine.count("launch tree") < 2 or fail(RuntimeError("fell off the bus"))
    with pytest.warns(RuntimeWarning, match="fell off the bus"):
        result = gp.price(**MANY)
    assert result.backend == "cupy+numba"
    assert result.price == on_cpu(MANY)


def replaced(old, new):
    return lambda source: source.replace(old, new) if old in source else fail(SystemExit(f"{old!r} is gone"))


@pytest.mark.parametrize(
    ("hook", "edit", "words"),
    [
        ("edit_source", replaced("values[k];\n    __syncwarp();", "values[k];"), "differ"),
        ("edit_source", replaced("max(cell - 1, 0)", "max(cell - 2, 0)"), "differ"),
        ("edit_source", replaced("= from_ahead(v[0]);", "= lane() ? from_ahead(v[0]) : 0;"), "diverged"),
        ("edit_arguments", lambda arguments: (np.int64(arguments[0]), *arguments[1:]), "is a int, not"),
        ("edit_arguments", lambda arguments: arguments[1:], "arguments"),
    ],
    ids=["no barrier", "shifted index", "divergent shuffle", "64-bit integer", "missing argument"],
)
def test_the_emulator_catches_mistakes(machine, hook, edit, words):
    setattr(machine, hook, edit)
    with pytest.raises(RuntimeError, match=words):
        gp.price(**PUTS, dividends=[(0.5, 3)], method=gp.CrankNicolson(70, 9), backend="cupy")


def test_doctor_and_bench_report_the_device(machine, capsys, monkeypatch):
    methods = {"tree": TREE, "projection": gp.Implicit(10, 5, solver="projection")}
    for command in ("doctor", "bench"):
        monkeypatch.setattr(f"gpupricer.cli.commands.{command}.METHODS", methods)
    doctor()
    bench(seconds=0)
    output = capsys.readouterr().out
    for words in ("Stand-in, sm_75", "cupy       works", "| tree | cupy, fused | 32 |", "| projection | cupy, gtsv |"):
        assert words in output
