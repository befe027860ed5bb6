"""The studies find what theory says."""

import pytest

from gpupricer.studies import STUDIES


def found(study, part=0, **filters):
    return [row for row in STUDIES[study]()[part].rows if filters.items() <= row.items()]


def test_orders_on_a_uniform_spot_grid():
    orders = {row["method"]: row["order"] for row in found("convergence", size=1280)}
    expected = {"Crank–Nicolson": 2, "Implicit": 1.1, "Explicit": 2, "SERK": 2, "Binomial": 1}
    assert orders == pytest.approx(expected, abs=0.15)


def test_a_central_stencil_is_a_hundred_times_better():
    central, *one_sided = (row["mean squared error"] for row in found("stencils"))
    assert min(one_sided) > 100 * central


def test_each_solver_is_second_order_in_space():
    rows = {row["solver"]: row for row in found("solvers")}
    assert [row["ratio"] for row in rows.values()] == pytest.approx([4] * 5, abs=0.5)
    assert rows["penalty"]["iterations a step"] < 3 < rows["psor"]["iterations a step"]


def test_rannachers_start_stops_the_ringing():
    plain, smoothed = (row["largest error in gamma"] for row in found("stability", 1))
    assert plain > 100 * smoothed


def test_wangs_formula_is_not_the_american_put():
    (row,) = found("approximations", spot=100)
    assert (row["Wang"], row["American"]) == pytest.approx((6.027, 4.81628), abs=1e-3)
