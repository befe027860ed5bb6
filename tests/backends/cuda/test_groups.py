"""A whole warp for each lattice, in both orders of its threads."""

import numpy as np
import pytest
from batches import market_batch
from random_programs import assert_agrees_with_numpy
from tables import error, scale_free, table, terms_of

import gpupricer as gp
from gpupricer.backends import choose_backend

PUTS = {"kind": "put", "spot": 100.0, "expiry": 1.0, "rate": 0.05, "volatility": 0.3, "dividends": [(0.3, 1), (0.8, 1)]}


@pytest.fixture(params=["forward", "reversed"])
def machine(machine, request):
    machine.shared_bytes, machine.reverse_threads = 64 << 10, request.param == "reversed"
    return machine


@pytest.mark.parametrize("seed", range(12))
def test_random_programs_agree_with_numpy(machine, seed, tmp_path):
    backend = choose_backend("cupy", 1)

    def in_groups(kernel, sheet, columns, arguments):
        assert not len(backend._launch(kernel, sheet, arguments).in_groups(backend.xp.arange(len(columns)), 8))

    backend.launch = in_groups
    assert_agrees_with_numpy(seed, backend, tmp_path)


@pytest.mark.parametrize("batch", ["dividends", "market"])
def test_every_output_agrees_with_the_cpu(machine, batch):
    terms = terms_of(table("dividends")[:12]) if batch == "dividends" else market_batch(12, seed=1)
    found, expected = (gp.price(**terms, greeks=True, backend=each) for each in ("cupy", "numpy"))
    assert error(found.price, expected.price, terms).max() < 1e-9
    for greek, factor in scale_free(terms).items():
        assert (abs(getattr(found, greek) - getattr(expected, greek)) * factor).max() < 1e-7, greek
    del terms["volatility"]
    found, expected = (gp.implied_volatility(price=found.price, **terms, backend=each) for each in ("cupy", "numpy"))
    assert found.volatility == pytest.approx(expected.volatility, abs=1e-7, nan_ok=True)
    launched = {event for event, *_ in machine.log if event.startswith("launch lattice")}
    assert len(launched) == 3
    assert all(event.endswith("in_groups") for event in launched)


@pytest.mark.parametrize(("shared_bytes", "in_groups", "in_threads"), [(64 << 10, 2, 0), (8 << 10, 1, 1)])
def test_contracts_that_outgrow_the_room_run_again(machine, shared_bytes, in_groups, in_threads):
    machine.shared_bytes = shared_bytes
    terms = PUTS | {"strike": 100, "expiry": [0.35, 2.0], "tolerance": 1e-6}
    assert gp.price(**terms, backend="cupy").price == pytest.approx(gp.price(**terms, backend="numpy").price, abs=1e-7)
    assert machine.sizes("launch lattice_price_in_groups") == [64, 32][:in_groups]
    assert machine.count("launch lattice_price") == in_groups + in_threads


def test_a_batch_that_fills_the_device_keeps_to_threads(machine):
    machine.multiprocessors = 1
    gp.price(**PUTS, strike=np.linspace(80, 120, 300), tolerance=1e-3, backend="cupy")
    assert (machine.count("launch lattice_price"), machine.count("launch lattice_price_in_groups")) == (1, 0)


def test_groups_are_checked_even_after_threads_were(machine):
    machine.multiprocessors = 1
    machine.edit_source = lambda source: source.replace("__syncwarp();", "")
    terms = PUTS | {"tolerance": 1e-3, "backend": "cupy"}
    gp.price(**terms, strike=np.linspace(80, 120, 300))
    with pytest.raises(RuntimeError, match=r"differ from the CPU|diverged"):
        gp.price(**terms, strike=100)
