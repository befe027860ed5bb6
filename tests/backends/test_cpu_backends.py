"""A price depends on neither the backend, the threads nor the rest of the batch."""

import subprocess
import sys

import numpy as np
import pytest
from batches import KINDS, mixed_batch, part_of
from tables import error, table, terms_of

import gpupricer as gp
from gpupricer.backends.arrays.solvers import Complementarity, brennan_schwartz
from gpupricer.backends.arrays.tridiagonal import Tridiagonal

METHODS = [
    gp.CrankNicolson(60, 24),
    gp.CrankNicolson(200, 10, solver="projection"),
    gp.CrankNicolson(4, 1, smoothing_steps=0),
    gp.Implicit(50, 30, solver="penalty"),
    gp.Binomial(150),
    gp.Binomial(7, "forward"),
    gp.CrankNicolson(30, 12, solver="psor", grid="spot", max_iterations=100),
    gp.Implicit(41, 12, solver="reduced-psor", omega=1.2, stencil="central"),
    gp.Explicit(30, grid="heat"),
    gp.Serk(60, 40, time_grid="graded"),
    gp.Serk(60, 40, stages=30, spot_range=(20, 500)),
]


@pytest.mark.parametrize("method", METHODS, ids=repr)
@pytest.mark.parametrize(("count", "kinds"), [(1, ["put"]), (6, ["call", "put"]), (37, KINDS), (300, ["call", "put"])])
def test_numpy_and_numba_agree(method, count, kinds):
    terms = mixed_batch(count, count, kinds)
    fast, plain = (gp.price(**terms, method=method, backend=name, errors="coerce") for name in ("numba", "numpy"))
    assert (fast.backend, plain.backend) == ("numba", "numpy")
    assert fast.ok.mean() > 0.7
    assert (fast.status == plain.status).all()
    assert np.nanmax(error(fast.price, plain.price, terms)) < 1e-9


@pytest.mark.parametrize("method", [gp.CrankNicolson(100, 40), gp.Binomial(300, "forward")], ids=repr)
def test_they_agree_on_awkward_contracts(method):
    terms = terms_of(table("hard"))
    fast, plain = (gp.price(**terms, method=method, backend=name).price for name in ("numba", "numpy"))
    assert error(fast, plain, terms).max() < 1e-9


@pytest.mark.parametrize("method", ["auto", gp.CrankNicolson(60, 24), gp.Binomial(150)], ids=repr)
def test_threads_and_order_change_nothing(method):
    terms, order = mixed_batch(700), np.random.default_rng(1).permutation(700)
    alone = gp.price(**terms, method=method, threads=1).price
    shuffled = gp.price(**part_of(terms, order), method=method, threads=5).price
    assert shuffled == pytest.approx(alone[order], abs=1e-9)


@pytest.mark.parametrize(("kind", "rate", "dividend_yield"), [("straddle", 0.07, 0.02), ("put", -0.02, -0.06)])
def test_they_agree_where_a_second_boundary_moves_many_nodes_in_a_step(kind, rate, dividend_yield):
    terms = {"kind": kind, "spot": 100, "strike": 130, "expiry": 2, "volatility": 0.3, "rate": rate}
    terms |= {"dividend_yield": dividend_yield, "dividends": [(1, 1)], "method": gp.CrankNicolson(1000, 40)}
    assert gp.price(**terms, backend="numba").price == pytest.approx(gp.price(**terms, backend="numpy").price, abs=1e-7)


@pytest.mark.parametrize("count", [1, 200])
def test_a_zero_pivot_spoils_the_values_without_raising(count):
    zeros = np.zeros((3, count))
    problem = Complementarity(Tridiagonal(zeros, zeros, zeros), zeros + 1, zeros, zeros, None)
    with np.errstate(all="ignore"):
        values, _ = brennan_schwartz(problem, np, None)
    assert not np.isfinite(values).any()


def test_numpy_takes_over_without_numba():
    program = """
import sys
sys.modules["numba"] = None
import gpupricer as gp
terms = dict(kind="put", spot=10, strike=10, expiry=0.25, volatility=0.4, rate=0.1)
result = gp.price(**terms)
print(result.backend, result.price.round(3))
gp.price(**terms, backend="numba")
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.stdout.split() == ["numpy", "0.692"]
    assert "pip install numba" in run.stderr
