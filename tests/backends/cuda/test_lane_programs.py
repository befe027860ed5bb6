"""The default method's generated CUDA: that it is right, that the batch stays on the device, and that it is checked."""

import re
import warnings

import numpy as np
import pytest
from batches import KINDS, market_batch, mixed_batch
from programs import CASES, assert_runs
from random_programs import assert_agrees_with_numpy
from tables import GREEKS, error, scale_free, table, terms_of

import gpupricer as gp
from gpupricer.backends import choose_backend
from gpupricer.backends.cuda import CudaBackend, fused
from gpupricer.kernels.boundary.calibration import TIERS
from gpupricer.kernels.outcomes import Route
from gpupricer.kernels.rows import HIGHER_ORDER, OUTCOME, PRICE, ROW_OF, VOLATILITY

PUTS = {"kind": "put", "spot": 100.0, "expiry": 1.0, "rate": 0.05}
STRIKE = ROW_OF["strike"]
DIVIDENDS = {"dividends": [(0.3, 1.0), (0.8, 1.0)], "tolerance": 1e-3}


@pytest.mark.parametrize("in_order", [True, False])
@pytest.mark.parametrize("name", CASES)
def test_programs_with_known_answers(cupy, name, in_order):
    assert_runs(name, choose_backend("cupy", 1, gpu_pays=True), in_order=in_order)


@pytest.mark.parametrize("seed", range(20))
def test_random_programs_agree_with_numpy(cupy, seed, tmp_path):
    assert_agrees_with_numpy(seed, choose_backend("cupy", 1, gpu_pays=True), tmp_path)


def rare_closed_forms():
    terms = mixed_batch(40, seed=2, kinds=KINDS[2:]) | {
        "dividends": None,
        "exercise_times": None,
        "exercise": np.full(40, "european"),
    }
    terms["exercise"][np.isin(terms["kind"], ("cash_call", "cash_put")) & (terms["rate"] > 0)] = "american"
    terms["kind"][:4], terms["exercise"][:4], terms["expiry"][:4], terms["rate"][:4] = "put", "american", np.inf, 0.03
    terms["volatility"][4:8] = 0
    return terms


BATCHES = {
    "vanilla": lambda: terms_of(table("vanilla")[:200]),
    "dividends": lambda: terms_of(table("dividends")[:60]),
    "edges": lambda: terms_of(table("edges")),
    "mixed": lambda: mixed_batch(40, seed=1),
    "market": lambda: market_batch(24, seed=1),
    "forward": lambda: terms_of(table("dividends")[:24].drop(columns="dividend_yield").eval("forward = 0.99 * spot")),
}


@pytest.mark.parametrize("name", ["vanilla", "mixed", "market"])
def test_the_higher_order_greeks_agree_with_numpy(cupy, name):
    terms = {term: None if values is None else values[:16] for term, values in BATCHES[name]().items()}
    on_device = terms | {"spot": cupy.asarray(terms["spot"])}
    found, expected = gp.price(**on_device, greeks="all"), gp.price(**terms, greeks="all", backend="numpy")
    assert found.backend == "cupy"
    for greek in ("vanna", "volga", "charm", "exercise_now"):
        assert getattr(found, greek).get() == pytest.approx(getattr(expected, greek), rel=1e-6, abs=1e-6), greek


@pytest.mark.parametrize("name", BATCHES)
def test_every_output_agrees_with_numpy(cupy, name):
    terms = BATCHES[name]()
    found, expected = (gp.price(**terms, greeks=True, backend=each) for each in ("cupy", "numpy"))
    assert found.backend == "cupy"
    assert error(found.price, expected.price, terms).max() < 1e-9
    for greek, factor in scale_free(terms).items():
        assert (abs(getattr(found, greek) - getattr(expected, greek)) * factor).max() < 1e-7, greek
    del terms["volatility"]
    quotes = expected.price * np.resize([1, 1, 1, 0.5, np.nan], len(expected.price))
    found, expected = (gp.implied_volatility(price=quotes, **terms, backend=each) for each in ("cupy", "numpy"))
    assert found.message.tolist() == expected.message.tolist()
    assert found.volatility == pytest.approx(expected.volatility, abs=1e-7, nan_ok=True)


def test_the_rarer_closed_forms_agree_with_numpy(cupy):
    found, expected = (gp.price(**rare_closed_forms(), greeks=True, backend=each) for each in ("cupy", "numpy"))
    assert found.backend == "cupy"
    for name in ("price", *GREEKS):
        assert getattr(found, name) == pytest.approx(getattr(expected, name), rel=1e-6, abs=1e-6)


def test_the_closed_forms_in_a_market_and_on_a_future_agree_with_numpy(cupy):
    european = market_batch(20, seed=2, kinds=KINDS) | {"exercise": "european", "dividend_model": "escrowed"}
    certain = market_batch(12, seed=3) | {"volatility": 0.0, "events": None}
    future = terms_of(table("curves").query("case == 'forward'").drop(columns="dividend_model"))
    for terms in (european | {"exercise_times": None, "exercise_from": 0}, certain, future):
        found, expected = (gp.price(**terms, greeks=True, backend=each) for each in ("cupy", "numpy"))
        assert found.backend == "cupy"
        for name in ("price", *GREEKS):
            assert getattr(found, name) == pytest.approx(getattr(expected, name), rel=1e-6, abs=1e-6)


def quoted(count, place, options):
    """A job with Greeks, in which a third of the rows have no answer, half of those for a wrong term."""
    strike, price = np.resize([95.0, 100, 105, 110, -1, 100], count), np.resize([7.0, 9, 12, 15, 9, np.nan], count)
    terms = PUTS | options | {"strike": place(strike), "price": place(price)}
    return lambda **more: gp.implied_volatility(**terms, greeks=True, errors="coerce", **more)


@pytest.mark.parametrize("options", [{}, DIVIDENDS, {"exercise": "european"}], ids=["plain", "dividends", "european"])
def test_with_cupy_inputs_the_hosts_part_does_not_grow_with_the_batch(machine, options):
    quoted(600, machine.cupy.asarray, options)()  # the first use is checked against the CPU
    traffic = []
    for count in (120, 3000):
        call = quoted(count, machine.cupy.asarray, options)
        machine.log.clear()
        result = call()
        traffic.append(
            [len(machine.log), machine.count("launch"), *map(sum, map(machine.sizes, ("upload", "download")))]
        )
        assert result.backend == "cupy"
    (events, launches, *_), (more_events, more_launches, *moved) = traffic
    assert more_launches == launches
    assert more_events <= events + 4  # a larger batch also sums its work, to see if it has to be split
    assert sum(moved) < 2000  # where one term alone has 24,000 bytes
    assert result.ok.get().mean() == pytest.approx(2 / 3)
    assert "strike is -1" in result.message[4]
    assert "no quote" in result.message[2999]


def test_numpy_inputs_go_up_once_and_their_answers_come_down_once(machine):
    terms = terms_of(table("vanilla")) | {"kind": "put", "exercise": "american", "greeks": True, "backend": "cupy"}
    for _ in range(8):  # until even the rarest classes have been checked
        machine.log.clear()
        gp.price(**terms)
    column = 8 * len(terms["spot"])
    assert machine.sizes("upload") == [column] * 6
    assert [size for size in machine.sizes("download") if size > 1000] == [6 * column]


def test_terms_broadcast_on_the_device(cupy):
    strikes, dividends = np.linspace(90, 110, 5), np.array([[[0.5, 1.0]], [[0.5, 0.0]], [[0.2, 2.0]]])[:, None]
    terms = PUTS | {"kind": np.array(["call", "put"])[:, None, None], "volatility": 0.3}
    found = gp.price(**terms, strike=cupy.asarray(strikes), dividends=cupy.asarray(dividends))
    assert found.price.get() == pytest.approx(gp.price(**terms, strike=strikes, dividends=dividends).price, abs=1e-7)


def test_only_the_hard_contracts_come_back(machine):
    volatility = np.where(np.arange(500) == 7, 3.0, 0.3)
    terms = PUTS | DIVIDENDS | {"strike": 100.0}
    gp.price(**terms, volatility=machine.cupy.asarray(volatility))
    machine.log.clear()
    found = gp.price(**terms, volatility=machine.cupy.asarray(volatility))
    assert max(machine.sizes("download")) < 1000  # where one term has 4,000 bytes
    assert found.price.get() == pytest.approx(gp.price(**terms, volatility=volatility, backend="numba").price, abs=1e-7)


@pytest.mark.parametrize(
    ("count", "options", "backend"),
    [
        (2500, DIVIDENDS, "cupy"),
        (2500, DIVIDENDS | {"threads": 16}, "numba"),
        (2500, {}, "numba"),
        (9000, {"greeks": True}, "cupy"),
        (40_000, {"exercise": "european"}, "numba"),
    ],
)
@pytest.mark.usefixtures("started")
def test_auto_chooses_by_the_work(machine, count, options, backend):
    assert gp.price(**PUTS | {"threads": 1} | options, strike=np.full(count, 80.0), volatility=0.2).backend == backend


@pytest.mark.usefixtures("started")
def test_auto_passes_over_a_device_that_is_slower_than_the_cpu(machine):
    machine.multiprocessors, machine.cupy.cuda.Device.compute_capability = 1, "75"
    assert gp.price(**PUTS | DIVIDENDS, strike=np.full(2500, 80.0), volatility=0.2, threads=1).backend == "numba"


def test_auto_starts_the_gpu_only_once_that_would_have_paid(machine):
    """Each call is a tenth of a second by the estimate, and starting takes six."""
    terms = PUTS | DIVIDENDS | {"strike": np.full(25_000, 200.0), "expiry": 0.31, "volatility": 0.2, "threads": 1}
    calls = next(call for call in range(100) if gp.price(**terms).backend == "cupy" or machine.log)
    assert 55 < calls < 70


@pytest.mark.usefixtures("started")
def test_a_failed_gpu_leaves_the_batch_to_all_the_cpus_threads(machine, monkeypatch):
    pools, pool = [], gp.batch.blocks.ThreadPoolExecutor
    monkeypatch.setattr(
        gp.batch.blocks, "ThreadPoolExecutor", lambda threads, **options: pools.append(threads) or pool(threads)
    )
    machine.largest_array, machine.multiprocessors = 8, 1000
    with pytest.warns(RuntimeWarning, match="out of memory"):
        result = gp.price(**PUTS | DIVIDENDS, strike=np.full(7500, 80.0), volatility=0.2, threads=3)
    assert (result.backend, pools, result.ok.all()) == ("numba", [3], True)


def spoiling(kernel, row):
    """An edit that makes one output of one kernel 5% wrong."""
    ending = f"sheet[{row} * stride + column] *= 1.05; }} }}"
    return lambda source: re.sub(r"    }\n}\n$", ending, source) if f" {kernel}(" in source else source


@pytest.mark.parametrize("row", range(PRICE + 1, HIGHER_ORDER), ids=GREEKS)
def test_the_first_use_catches_a_wrong_greek(machine, row):
    machine.edit_source = spoiling("boundary_greeks", row)
    with pytest.raises(RuntimeError, match="differ from the CPU"):
        gp.price(**BATCHES["vanilla"](), greeks=True, backend="cupy")


@pytest.mark.parametrize(
    ("kernel", "row", "batch"),
    [("classify", PRICE, "dividends"), ("lattice_price", PRICE, "edges"), ("boundary_search", VOLATILITY, "vanilla")],
)
def test_the_first_use_catches_a_wrong_kernel(machine, kernel, row, batch):
    machine.edit_source, terms = spoiling(kernel, row), BATCHES[batch]()
    function = gp.price
    if row == VOLATILITY:
        function, terms["price"] = gp.implied_volatility, table(batch).value[:200]
        del terms["volatility"]
    with pytest.raises(RuntimeError, match="differ from the CPU"):
        function(**terms, backend="cupy")


def test_every_tier_is_checked_when_a_batch_first_needs_it(machine, monkeypatch):
    """The tiers share one kernel, so they are spoilt after each launch, by the tier that the contract had before it."""
    terms, launch, spoilt = terms_of(table("vanilla")), CudaBackend.launch, []

    def spoiling_launch(self, kernel, sheet, columns, arguments):
        tiers = Route.BOUNDARY_PRICE.class_of(sheet._host[OUTCOME]) if kernel.name == "boundary_price" else None
        launch(self, kernel, sheet, columns, arguments)
        if tiers is not None:
            sheet._host[PRICE, tiers == tier] *= 1.05
            spoilt.append((tiers == tier).any())

    monkeypatch.setattr(CudaBackend, "launch", spoiling_launch)
    caught = set()
    for tier in range(len(TIERS)):
        gp.backends.cuda.device._records.clear()
        for tolerance in (1e-3, 1e-5, 1e-7):  # each brings tiers that the last did not
            with warnings.catch_warnings(record=True, action="always") as warned:
                gp.price(**terms | {"spot": machine.cupy.asarray(terms["spot"])}, tolerance=tolerance)
            assert bool(warned) == spoilt[-1]
            if warned:
                caught.add(tier)
                break
    assert len(caught) >= len(TIERS) - 2


def test_the_first_use_allows_for_one_answer_that_fusing_has_tipped(machine):
    def tipping(columns):
        ending = (
            f"if ({columns}) sheet[{PRICE + 5} * stride + column] += 4e-5 * sheet[{STRIKE} * stride + column]; }} }}"
        )
        return lambda source: re.sub(r"    }\n}\n$", ending, source) if " boundary_greeks(" in source else source

    terms = PUTS | {"strike": np.linspace(90, 110, 8), "volatility": 0.3, "greeks": True, "backend": "cupy"}
    machine.edit_source = tipping("column == 3")
    assert gp.price(**terms).backend == "cupy"
    gp.backends.cuda.device._records.clear()
    machine.edit_source = tipping("column >= 3")
    with pytest.raises(RuntimeError, match="differ from the CPU"):
        gp.price(**terms)


@pytest.mark.parametrize("name", ["vanilla", "dividends"])
def test_a_device_that_fuses_multiplications_is_accepted(machine, monkeypatch, name):
    machine.fuses = True
    monkeypatch.setattr("gpupricer.engine.audit._ENOUGH", 10_000)  # so that every row is compared
    terms = terms_of(table(name))
    assert gp.price(**terms, greeks=True, backend="cupy").backend == "cupy"
    del terms["volatility"]
    assert gp.implied_volatility(price=table(name).value, **terms, greeks=True, backend="cupy").backend == "cupy"


def test_the_first_use_catches_a_wrong_delta_of_a_named_method(machine):
    machine.edit_source = spoiling("boundary_of_176_points", PRICE + 1)
    with pytest.raises(RuntimeError, match="differ from the CPU"):
        gp.price(**BATCHES["vanilla"](), method="andersen-lake", greeks=True, backend="cupy")


@pytest.mark.parametrize(
    "method", [gp.AndersenLake(sweeps=np.int64(10)), gp.Serk(20, 20, stages=np.int32(10))], ids=repr
)
def test_sizes_may_be_numpys_integers(cupy, method):
    terms = PUTS | {"strike": 100, "volatility": 0.3, "method": method}
    assert gp.price(**terms, backend="cupy").price == pytest.approx(gp.price(**terms, backend="numpy").price, abs=1e-7)


def test_the_refined_grid_never_takes_the_array_path(machine):
    terms = PUTS | {"kind": "straddle", "strike": 100, "volatility": 0.3, "dividends": [(0.5, 2)], "tolerance": 1e-7}
    assert gp.price(**terms, backend="cupy").price == pytest.approx(gp.price(**terms, backend="numba").price, abs=1e-7)
    assert (machine.count("launch theta"), machine.count("gtsv")) == (4, 0)


def test_a_launch_is_bounded_by_its_slowest_warp(machine, monkeypatch):
    terms = PUTS | DIVIDENDS | {"strike": np.linspace(90, 110, 1000), "volatility": 0.3}
    monkeypatch.setattr(CudaBackend, "seconds_per_launch", 0.0)
    gp.price(**terms, backend="cupy")
    assert machine.count("launch lattice_price") == 1  # the device holds them all at once, so parts would be no shorter
    machine.log.clear()
    machine.multiprocessors = 1
    gp.backends.cuda.device._records.clear()
    assert gp.price(**terms, backend="cupy").price == pytest.approx(gp.price(**terms, backend="numba").price, abs=1e-7)
    assert 3 <= machine.count("launch lattice_price") <= 12
    assert machine.count("pause") == machine.count("launch")
    machine.log.clear()
    monkeypatch.setattr(CudaBackend, "work_per_launch", 200)
    gp.price(**PUTS, strike=np.full(12, 100.0), volatility=0.3, method=gp.Implicit(10, 5), backend="cupy")
    assert machine.count("launch theta") == 4


def test_one_long_march_takes_several_launches(machine, monkeypatch):
    terms = mixed_batch(5) | {"method": gp.CrankNicolson(30, 40)}
    monkeypatch.setattr(fused, "_PASSES_PER_LAUNCH", 14)
    assert gp.price(**terms, backend="cupy").price == pytest.approx(gp.price(**terms, backend="numpy").price, abs=1e-7)
    assert machine.count("launch theta") >= 6
