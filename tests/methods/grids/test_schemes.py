"""The textbook toolbox: published figures, and the mistakes that have been published beside them."""

import re

import numpy as np
import pytest
from tables import error, table, terms_of

import gpupricer as gp
from gpupricer.methods.grids.serk_weights import serk_scheme

# Wilmott, Dewynne and Howison's American puts, recomputed.
PUTS = {
    "kind": "put",
    "spot": [8, 10, 12, 14, 16],
    "strike": 10,
    "expiry": [[0.25], [0.5]],
    "volatility": 0.4,
    "rate": 0.1,
}
PUT_VALUES = [[2.020214, 0.692299, 0.171226, 0.033151, 0.005454], [2.095379, 0.921888, 0.362469, 0.132141, 0.046050]]
STOCKS = {
    "kind": ["call", "put"],
    "spot": [[104.7], [167.63]],
    "strike": [[105], [170]],
    "volatility": [[0.359], [0.326]],
    "rate": 0.03585,
    "dividend_yield": [[0], [0.055]],
    "expiry": 2,
}
STOCK_VALUES = [[23.94751, 17.8484], [25.45988, 32.52938]]
ONE_PUT = PUTS | {"spot": 10, "expiry": 0.5}
EUROPEAN = ONE_PUT | {"exercise": "european"}
SOLVERS = ("brennan-schwartz", "projection", "psor", "reduced-psor", "penalty")
GRIDS = ("log", "spot", "heat")


@pytest.mark.parametrize(
    "method",
    [
        *(gp.CrankNicolson(400, 400, solver=solver, grid=grid) for solver in SOLVERS for grid in GRIDS),
        *(gp.Serk(400, 400, grid=grid) for grid in GRIDS),
        *(gp.Explicit(400, grid=grid) for grid in GRIDS),
        gp.Implicit(400, 400),
        gp.Explicit(400, time_grid="graded"),
        gp.CrankNicolson(400, 400, time_grid="uniform", stencil="central", spot_range=(2, 50)),
        gp.CrankNicolson(400, 400, solver="psor", omega=1.35, tolerance=1e-9),
    ],
)
def test_american_puts(method):
    assert error(gp.price(**PUTS, method=method).price, PUT_VALUES, PUTS).max() < 1e-4


@pytest.mark.parametrize(
    ("method", "bound"),
    [
        (gp.Binomial(50_000), 2e-6),
        (gp.CrankNicolson(5000, 17_520, grid="spot", spot_range=(0, 500)), 2e-4),  # the range's own error
        (gp.Serk(500, 500, stages=20, grid="spot", spot_range=(0, 500)), 2e-4),
        (gp.Serk(500, 500, stages=20), 3e-5),
    ],
)
def test_large_sizes(method, bound):
    assert error(gp.price(**STOCKS, method=method).price, STOCK_VALUES, STOCKS).max() < bound


def test_the_exact_solvers_agree():
    terms = terms_of(table("dividends")[:48])
    exact = [gp.price(**terms, method=gp.CrankNicolson(100, 50, solver=s)).price for s in SOLVERS if s != "projection"]
    assert error(np.array(exact), exact[0], terms).max() < 1e-8


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_an_iteration_that_does_not_converge_says_so(backend):
    method = gp.CrankNicolson(400, 10, solver="psor", max_iterations=5)
    result = gp.price(**ONE_PUT, method=method, backend=backend, errors="coerce")
    assert result.status == gp.Status.NOT_CONVERGED
    assert np.isnan(result.price)


@pytest.mark.parametrize(
    ("make", "too_few", "spacing", "terms"),
    [
        (lambda steps: gp.Explicit(200, steps), 100, 1, ONE_PUT),
        (lambda stages: gp.Serk(800, 20, stages), 10, 10, ONE_PUT),
        (
            lambda steps: gp.Serk(400, steps),
            5,
            1,
            ONE_PUT | {"volatility": 0.02, "strike": 10.5, "exercise": "european"},
        ),
    ],
)
def test_an_unstable_choice_gets_the_number_needed(make, too_few, spacing, terms):
    refused = gp.price(**terms, method=make(too_few), errors="coerce")
    assert refused.status == gp.Status.UNSTABLE
    needed = int(re.search(r"at least (\d+)", refused.message.item())[1])
    assert gp.price(**terms, method=make(needed - spacing), errors="coerce").status == gp.Status.UNSTABLE
    assert gp.price(**terms, method=make(needed)).price == pytest.approx(gp.price(**terms).price, abs=0.01)


@pytest.mark.parametrize("stages", [10, 20, 60])
def test_serk_weights_are_second_order_and_stable(stages):
    scheme = serk_scheme(stages)

    def growth(z):
        x = 1 + z / (0.4 * stages**2)
        values = [np.ones_like(z)]
        for index in range(stages):
            values.append(2 * x * values[-1] - values[-2] if index % (stages // 10) else x * values[-1])
        return scheme.weights @ values

    near = np.array([-0.02, -0.01])
    local_error = abs(growth(near) - np.exp(near))
    assert np.log2(local_error[:, 0] / local_error[:, 1]) == pytest.approx([3, 2], abs=0.05)
    z = -0.8 * stages**2 * np.linspace(0, 1, 20_000) ** 2
    assert abs(growth(z)).max() <= 1 + 1e-11
    assert abs(growth(z[z < -1])[0]).max() < 0.98
    assert abs(growth(np.array([-0.85 * stages**2]))[0]) > 1


# Mistakes found in print


@pytest.mark.parametrize("method", ["crank-nicolson", "implicit", "explicit", "serk", "binomial"])
def test_exercise_pays_the_plain_payoff_not_a_discounted_one(method):
    # Just above the boundary, which is near 7.4, so that the value comes from exercise inside the lattice.
    terms = ONE_PUT | {"spot": 8}
    assert gp.price(**terms, method=method).price == pytest.approx(PUT_VALUES[1][0], abs=1e-3)


def test_serk_is_not_the_mean_of_its_stages_and_the_drift_in_s_is_the_rate():
    # A call struck at next to nothing is the share, which either mistake makes grow at the wrong rate.
    terms = EUROPEAN | {"kind": "call", "strike": 1e-6, "dividend_yield": 0.04}
    assert gp.price(**terms, method=gp.Serk(100, 100, grid="spot")).price == pytest.approx(10 * np.exp(-0.02), abs=1e-5)


def test_crank_nicolson_is_not_an_average_with_a_finished_explicit_solution():
    assert gp.price(**EUROPEAN, method=gp.Explicit(800, 40), errors="coerce").status == gp.Status.UNSTABLE
    assert gp.price(**EUROPEAN, method=gp.CrankNicolson(800, 40)).price == pytest.approx(
        gp.price(**EUROPEAN).price, abs=1e-4
    )


@pytest.mark.parametrize("kind", ["call", "put"])
def test_each_payoff_has_its_own_boundary_values(kind):
    terms = EUROPEAN | {"kind": kind, "volatility": 0.2}
    grid = gp.surface(**terms, method=gp.CrankNicolson(400, 100, spot_range=(10 / 3, 30)))
    assert grid.values[0] == pytest.approx(gp.price(**terms | {"spot": grid.spots}).price, abs=1e-4)


def test_crank_nicolson_is_stable_without_a_yield():
    terms = EUROPEAN | {"kind": "call", "dividend_yield": 0}
    assert gp.price(**terms, method=gp.CrankNicolson(5000, 30)).price == pytest.approx(
        gp.price(**terms).price, abs=1e-3
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"kind": "call_spread"}, "upper_strike is missing; give a finite amount above the strike"),
        ({"kind": "supershare", "upper_strike": 9}, "give an upper_strike above the strike"),
        ({"method": gp.Serk(spot_range=(11, 30))}, "spot is 10, outside spot_range.*widen"),
        ({"expiry": np.inf, "method": "binomial"}, "use 'auto' or 'analytic'"),
        ({"expiry": np.inf, "exercise": "european"}, "perpetual American call or put"),
        ({"expiry": np.inf, "rate": -0.01}, "unlimited"),
        ({"kind": "straddle", "method": gp.Implicit(solver="brennan-schwartz")}, "solver='penalty'"),
    ],
)
def test_what_cannot_be_priced_names_what_would_work(changes, words):
    with pytest.raises(ValueError, match=words):
        gp.price(**ONE_PUT | changes)
