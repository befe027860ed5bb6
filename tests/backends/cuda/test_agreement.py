"""The GPU backend, through the public call, against the numpy backend."""

import numpy as np
import pytest
from batches import KINDS, market_batch, mixed_batch, mixes_styles
from tables import error, table, terms_of

import gpupricer as gp

FUSED = [
    gp.CrankNicolson(70, 9),  # three nodes in a lane, and lanes to spare
    gp.CrankNicolson(63, 6, solver="penalty"),  # a full warp
    gp.Implicit(10, 5),
    gp.Binomial(120),
    gp.Binomial(5, "forward"),
    gp.Explicit(20),
    gp.Serk(70, 20, stages=20),
]


def assert_agrees(terms, method):
    found, expected = (gp.price(**terms, method=method, backend=name, errors="coerce") for name in ("cupy", "numpy"))
    assert found.backend == "cupy"
    assert (found.status == expected.status).all()
    assert found.ok.mean() > 0.5
    assert np.nanmax(error(found.price, expected.price, terms)) < 1e-9


@pytest.mark.parametrize("method", FUSED, ids=repr)
@pytest.mark.parametrize(("count", "kinds"), [(1, ["put"]), (23, ["call", "put"] * 4 + KINDS)])
def test_fused_kernels_on_mixed_schedules(cupy, method, count, kinds):
    assert_agrees(mixed_batch(count, count, kinds), method)


def test_a_grid_in_a_market_that_changes_in_time(cupy):
    assert_agrees(market_batch(9, seed=1, kinds=["call", "put", "put", "cash_call"]), gp.CrankNicolson(40, 12))


@pytest.mark.parametrize("method", [gp.CrankNicolson(400, 12), gp.Binomial(1000)], ids=repr)
def test_default_widths_on_awkward_contracts(cupy, method):
    assert_agrees(terms_of(table("hard")[::24]), method)


@pytest.mark.parametrize(
    ("method", "count"),
    [
        (gp.CrankNicolson(30, 8, solver="projection"), 1),
        (gp.CrankNicolson(30, 8, solver="projection"), 500),
        (gp.Implicit(1100, 4), 9),
        (gp.CrankNicolson(30, 8, solver="psor", grid="heat"), 9),
        (gp.CrankNicolson(30, 8, solver="reduced-psor", grid="spot", stencil="forward"), 9),
        (gp.Serk(1100, 30), 3),
        (gp.CrankNicolson(1100, 2, solver="brennan-schwartz"), 3),
    ],
    ids=repr,
)
@mixes_styles
def test_array_path(cupy, method, count):
    assert_agrees(mixed_batch(count, seed=4), method)


@pytest.mark.parametrize(
    "method", ["auto", gp.AndersenLake(5, 6, 5, 12), gp.Implicit(10, 5), gp.Binomial(120)], ids=repr
)
def test_greeks_and_the_boundary_method(cupy, method):
    terms = terms_of(table("vanilla")[: 70 if method == "auto" else 9])
    found, expected = (gp.price(**terms, method=method, greeks=True, backend=name) for name in ("cupy", "numpy"))
    assert error(found.price, expected.price, terms).max() < 1e-9
    for name in ("delta", "gamma", "vega", "theta", "rho"):
        assert getattr(found, name) == pytest.approx(getattr(expected, name), rel=1e-5, abs=1e-5)


def test_the_refined_grid(cupy):
    terms = {"kind": ["straddle", "cash_put"], "spot": 100, "strike": 95, "expiry": 0.5, "rate": 0.04}
    assert_agrees(terms | {"dividends": [(0.2, 2)], "volatility": 0.3, "tolerance": 1e-3}, "auto")


def test_a_tree_too_wide_for_a_kernel(cupy):
    terms = mixed_batch(3) | {"volatility": 0.02, "expiry": 1, "dividends": [(0.5, 90)]}
    assert_agrees(terms, gp.Binomial(700))


def test_cupy_inputs_give_cupy_outputs(cupy):
    terms = {"kind": "put", "spot": 10, "expiry": 0.25, "volatility": 0.4, "rate": 0.1, "method": gp.Binomial(120)}
    result = gp.price(**terms, strike=cupy.asarray([10.0, -1.0]), errors="coerce")
    assert all(isinstance(values, cupy.ndarray) for values in (result.price, result.status, result.ok))
    assert result.price.get()[0] == pytest.approx(gp.price(**terms, strike=10).price, abs=1e-9)
    assert result.to_frame().status.tolist() == ["ok", "invalid_input"]
