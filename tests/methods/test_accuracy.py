"""Every method against values that come from elsewhere."""

import numpy as np
import pytest
from tables import error, table, terms_of, unit_of

import gpupricer as gp

CRANK_NICOLSON, IMPLICIT = gp.CrankNicolson(400, 400), gp.Implicit(400, 400)
CRR, FORWARD = gp.Binomial(1000), gp.Binomial(1000, lattice="forward")
# Wilmott, Dewynne and Howison's European puts, recomputed from the formula.
EUROPEAN = {"kind": "put", "exercise": "european", "strike": 10, "rate": 0.05, "volatility": 0.2, "expiry": 0.5}
EUROPEAN_VALUES = {8: 1.798715, 9: 0.988042, 10: 0.441972, 11: 0.160638, 12: 0.048344}


@pytest.mark.parametrize(
    ("method", "name", "bound"),
    [
        (CRANK_NICOLSON, "vanilla", 5e-5),
        (CRANK_NICOLSON, "dividends", 1e-4),
        (CRANK_NICOLSON, "hard", 1e-4),
        (CRANK_NICOLSON, "reported", 5e-5),
        (IMPLICIT, "vanilla", 1e-3),
        (IMPLICIT, "dividends", 1e-3),
        (CRR, "vanilla", 1.5e-4),
        (CRR, "dividends", 3e-4),
        (CRR, "reported", 3e-4),
        (FORWARD, "vanilla", 1.5e-4),
        (FORWARD, "dividends", 3e-4),
        (FORWARD, "hard", 3e-4),
    ],
)
def test_reference_tables(method, name, bound):
    terms = terms_of(table(name))
    assert error(gp.price(**terms, method=method).price, table(name).value, terms).max() < bound


@pytest.mark.parametrize(("method", "bound"), [(CRANK_NICOLSON, 5e-5), (IMPLICIT, 1e-3), (FORWARD, 3e-4)])
def test_published_calls_and_puts(method, bound):
    rows = table("published").query("kind in ('call', 'put')")
    terms = terms_of(rows)
    assert (abs(gp.price(**terms, method=method).price - rows.value) <= rows.tolerance + bound * unit_of(terms)).all()


def test_closed_form_gives_the_published_figures():
    rows = table("published").query("kind in ('call', 'put') and exercise == 'european' and dividends.isna()")
    assert (abs(gp.price(**terms_of(rows), method="analytic").price - rows.value) <= rows.tolerance).all()
    prices = gp.price(**EUROPEAN, spot=list(EUROPEAN_VALUES), method=gp.Analytic()).price
    assert prices == pytest.approx(list(EUROPEAN_VALUES.values()), abs=5e-7)


@pytest.mark.parametrize("method", ["auto", "analytic", "binomial", "crank-nicolson", "implicit"])
def test_zero_terms_give_exact_values(method):
    rows = table("published").query("spot == 0 or strike == 0 or volatility == 0")
    assert (abs(gp.price(**terms_of(rows), method=method).price - rows.value) <= rows.tolerance).all()
    expired = gp.price(kind=["call", "put"], spot=110, strike=100, expiry=0, volatility=0.2, rate=0.05, method=method)
    assert expired.price.tolist() == [10, 0]


def test_zero_volatility_with_dividends_and_dates():
    terms = {"spot": 100, "strike": 90, "expiry": 1, "volatility": 0, "rate": 0.05, "dividends": [(0.5, 20)]}
    styles = {"exercise": ["american", "bermudan", "bermudan", "european"], "exercise_times": [[1], [0.25], [0.5], [1]]}
    # The American takes the stock just before the drop; a Bermudan date at that very time comes after it.
    expected = [100 - 90 * np.exp(-0.025), 100 - 90 * np.exp(-0.0125), 0, 0]
    assert gp.price(kind="call", **terms, **styles).price == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("method", [CRANK_NICOLSON, CRR])
def test_exercise_on_a_dividend_date_comes_after_the_drop(method):
    terms = {"kind": "call", "spot": 100, "strike": 90, "expiry": 1, "volatility": 0.2, "rate": 0.03, "method": method}
    on, before = gp.price(**terms, dividends=[(0.5, 15)], exercise="bermudan", exercise_times=[[0.5], [0.4999]]).price
    european, american = gp.price(**terms, dividends=[(0.5, 15)], exercise=["european", "american"]).price
    assert on == pytest.approx(european, abs=2e-3)
    assert before == pytest.approx(american, abs=2e-3)
    assert american > european + 5


@pytest.mark.parametrize("method", [CRANK_NICOLSON, CRR])
def test_a_dividend_larger_than_the_spot_wipes_it_out(method):
    terms = {"spot": 10, "strike": 10, "expiry": 1, "volatility": 0.2, "rate": 0.05, "dividends": [(0.5, 100)]}
    prices = gp.price(kind=["put", "call"], exercise="european", **terms, method=method).price
    assert prices == pytest.approx([10 * np.exp(-0.05), 0], abs=1e-5)


@pytest.mark.parametrize(("scheme", "order"), [(gp.CrankNicolson, 2), (gp.Implicit, 1)])
def test_observed_order_of_the_grids(scheme, order):
    terms = EUROPEAN | {"spot": 10}
    exact = gp.price(**terms, method="analytic").price
    coarse, fine = (abs(gp.price(**terms, method=scheme(n, n // 4)).price - exact) for n in (400, 800))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)


def test_observed_order_of_the_tree():
    terms = EUROPEAN | {"spot": 10}
    coarse, fine = (abs(gp.price(**terms, method=gp.Binomial(n)).price - EUROPEAN_VALUES[10]) for n in (200, 800))
    assert np.log2(coarse / fine) / 2 == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("steps", [1, 2, 3, 50, 600])
@pytest.mark.parametrize("lattice", ["crr", "forward"])
def test_the_band_gives_the_whole_textbook_tree(steps, lattice):
    spot, strike, expiry, volatility, rate, dividend_yield = 100, 105, 2, 0.45, 0.06, 0.02
    step = expiry / steps
    growth = np.exp((rate - dividend_yield) * step)
    up, down = np.exp(np.array([1, -1]) * volatility * np.sqrt(step)) * (growth if lattice == "forward" else 1)
    probability, values = (growth - down) / (up - down), np.zeros(steps + 2)
    for level in range(steps, -1, -1):
        held = np.exp(-rate * step) * (probability * values[1:] + (1 - probability) * values[:-1])
        values = np.maximum(held, strike - spot * up ** np.arange(level + 1) * down ** np.arange(level, -1, -1))
    result = gp.price(
        kind="put",
        spot=spot,
        strike=strike,
        expiry=expiry,
        volatility=volatility,
        rate=rate,
        dividend_yield=dividend_yield,
        method=gp.Binomial(steps, lattice),
    )
    assert result.price == pytest.approx(values[0], abs=1e-9)


def test_projection_is_close_but_not_exact():
    terms = terms_of(table("vanilla")[:256])
    exact, projected = (gp.price(**terms, method=gp.CrankNicolson(solver=s)).price for s in (None, "projection"))
    assert 1e-6 < error(projected, exact, terms).max() < 3e-4


def test_two_boundaries_get_a_solver_that_holds():
    rows = table("hard").query("case == 'two boundaries'")
    terms = terms_of(rows)
    assert error(gp.price(**terms, method=CRANK_NICOLSON).price, rows.value, terms).max() < 5e-5
    with pytest.raises(ValueError, match="solver='penalty'"):
        gp.price(**terms, method=gp.CrankNicolson(solver="brennan-schwartz"))
